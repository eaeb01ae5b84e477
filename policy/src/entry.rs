//! Rules about an entry alone, in the p4-constraints language.

mod compile;
mod syntax;
mod test;

pub(crate) use syntax::Constraint;

use crate::annotation;
use crate::error::Result;
use crate::references::Links;
use crate::rule::{At, Mode};
use compile::Compiler;
use p4gate_p4info::{ActionId, Call, EntryKey, Schema, TableId, Target, Update};
use std::sync::Arc;
use test::{Subject, Test};

/// An entry rule that an update breaks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EntryBreach {
    pub rule: String,
    pub mode: Mode,
    /// The part of the rule that failed, as it was written.
    pub clause: String,
}

/// The `entry` rules of a policy, and the restrictions and references that a P4Info declares.
#[derive(Clone, Debug, Default)]
pub struct EntryRules {
    rules: Vec<(String, Mode)>,
    by_table: Vec<Vec<Clause>>,
    by_action: Vec<Vec<Clause>>,
    /// The tables of each action profile.
    profiles: Vec<Vec<TableId>>,
    pub(crate) links: Arc<Links>,
    /// By rule. They are here because the fields of [`crate::Bound`] and of its rules are fixed, and these are not.
    pub(crate) further_hazards: Vec<(String, crate::FurtherHazard)>,
}

#[derive(Clone, Debug)]
struct Clause {
    /// A position in [`EntryRules::rules`].
    rule: usize,
    text: String,
    test: Test,
    reads_keys: bool,
    reads_action: bool,
}

impl EntryRules {
    /// Adds a rule of the policy.
    pub(crate) fn add(&mut self, schema: &Schema, name: &str, mode: Mode, on: At, all: &[Constraint]) -> Result<()> {
        self.rules.push((name.into(), mode));
        all.iter().try_for_each(|constraint| self.extend_last_rule(schema, on, constraint, false))
    }

    /// Adds the rules of the program, each named after the table or action that it is on.
    pub(crate) fn add_annotated(&mut self, schema: &Schema, mode: Mode) -> Result<()> {
        let tables = schema.tables.iter().enumerate().map(|(id, table)| {
            (
                At::Table(TableId(id)),
                &table.name,
                annotation::find(&table.annotations, "entry_restriction", &table.name),
            )
        });
        let actions = schema.actions.iter().enumerate().map(|(id, action)| {
            let found = annotation::find(&action.annotations, "action_restriction", &action.name);
            (At::Action(ActionId(id)), &action.name, found)
        });
        for (on, name, restrictions) in tables.chain(actions).filter(|(_, _, found)| !found.is_empty()) {
            self.rules.push((name.clone(), mode));
            for node in restrictions {
                self.extend_last_rule(schema, on, &Constraint::parse(&node)?, true)?;
            }
        }
        self.links = Arc::new(Links::new(schema, mode)?);
        Ok(())
    }

    fn extend_last_rule(&mut self, schema: &Schema, on: At, constraint: &Constraint, wraps: bool) -> Result<()> {
        self.by_table.resize(schema.tables.len(), Vec::new());
        self.by_action.resize(schema.actions.len(), Vec::new());
        self.profiles = schema.profiles.iter().map(|profile| profile.tables.clone()).collect();
        for expr in constraint.clauses() {
            let mut compiler =
                Compiler { schema, on, node: &constraint.node, wraps, reads_keys: false, reads_action: false };
            let test = compiler.test(expr)?;
            let Compiler { reads_keys, reads_action, .. } = compiler;
            let clause =
                Clause { rule: self.rules.len() - 1, text: constraint.quote(expr)?, test, reads_keys, reads_action };
            match on {
                At::Table(table) => self.by_table[table.0].push(clause),
                At::Action(action) => self.by_action[action.0].push(clause),
            }
        }
        Ok(())
    }

    /// Each rule's name, once.
    pub fn names(&self) -> Vec<&str> {
        let mut seen = std::collections::HashSet::new();
        let all = self.rules.iter().map(|(name, _)| name.as_str()).chain(self.links.rule_names());
        all.filter(|name| seen.insert(*name)).collect()
    }

    /// The rules whose verdict does not depend on the entry, each with whether it always holds.
    pub fn foregone(&self) -> Vec<(&str, bool)> {
        let verdict = |rule: usize| {
            let clauses = self.by_table.iter().chain(&self.by_action).flatten().filter(|clause| clause.rule == rule);
            let verdicts: Vec<_> = clauses.map(|clause| clause.test.holds(Subject { key: None, call: None })).collect();
            if verdicts.contains(&Some(false)) { Some(false) } else { (!verdicts.contains(&None)).then_some(true) }
        };
        self.rules.iter().enumerate().filter_map(|(rule, (name, _))| Some((name.as_str(), verdict(rule)?))).collect()
    }

    /// The rules that the update breaks, each with its first failing clause. References are not among them.
    pub fn broken_by(&self, update: &Update) -> Vec<EntryBreach> {
        let mut breaches = Vec::new();
        if self.rules.is_empty() {
            return breaches;
        }
        match update {
            Update::Entry { key, op } => match op.value() {
                Some(Target::Call(call)) => self.check_call(Some(key), &[key.table], call, &mut breaches),
                Some(Target::OneShot(choices)) if !choices.is_empty() => {
                    for choice in choices {
                        self.check_call(Some(key), &[key.table], &choice.item, &mut breaches);
                    }
                }
                Some(_) => self.check_indirect(key, &mut breaches),
                None => {}
            },
            Update::Default { table, call: Some(call) } => self.check_call(None, &[*table], call, &mut breaches),
            Update::Member { profile, op, .. } => {
                if let Some(call) = op.value() {
                    self.check_call(None, &self.profiles[profile.0], call, &mut breaches);
                }
            }
            _ => {}
        }
        breaches
    }

    /// A default or a member has no key, so only the clauses about the action alone bind it.
    fn check_call(&self, key: Option<&EntryKey>, tables: &[TableId], call: &Call, breaches: &mut Vec<EntryBreach>) {
        let of_tables = tables.iter().flat_map(|table| &self.by_table[table.0]);
        let of_tables = of_tables.filter(|clause| key.is_some() || clause.reads_action && !clause.reads_keys);
        for clause in of_tables.chain(&self.by_action[call.action.0]) {
            if clause.test.holds(Subject { key, call: Some(call) }) != Some(true) {
                self.report(clause, "", breaches);
            }
        }
    }

    /// The members behind such an entry can change later, so its key must satisfy a clause whatever they are.
    fn check_indirect(&self, key: &EntryKey, breaches: &mut Vec<EntryBreach>) {
        for clause in self.by_table[key.table.0].iter().filter(|clause| clause.reads_keys || !clause.reads_action) {
            match clause.test.holds(Subject { key: Some(key), call: None }) {
                Some(true) => {}
                Some(false) => self.report(clause, "", breaches),
                None => self.report(
                    clause,
                    " (an entry that names a member or a group must meet this by its key)",
                    breaches,
                ),
            }
        }
    }

    #[cold]
    fn report(&self, clause: &Clause, remark: &str, breaches: &mut Vec<EntryBreach>) {
        let (rule, mode) = &self.rules[clause.rule];
        if breaches.iter().all(|breach| (&breach.rule, &breach.mode) != (rule, mode)) {
            breaches.push(EntryBreach { rule: rule.clone(), mode: *mode, clause: format!("{}{remark}", clause.text) });
        }
    }
}
