//! Resolves a policy against one program, and adds the rules that the program carries itself.

use crate::FurtherHazard;
use crate::assertion::{Assertion, Lowering, Scope};
use crate::controller::Controller;
use crate::document::rules::{Protected, WrittenKind, WrittenRule};
use crate::entry::EntryRules;
use crate::error::{PolicyError, Result};
use crate::names::{Name, Names};
use crate::network::{Membership, SwitchId};
use crate::rule::{Arithmetic, At, Condition, Kind, Mode, Number, Rule};
use crate::yaml::Node;
use crate::{Labels, Monitor, Policy, annotation};
use p4gate_model::program::{Effect, PlaceId};
use p4gate_model::{Dialect, Program};
use p4gate_p4info::{ActionId, TableId};

/// A policy with every name resolved in one program.
#[derive(Clone, Debug, Default)]
pub struct Bound {
    pub mode: Mode,
    pub assume: Vec<Condition>,
    /// The policy's rules about packets, then the program's own.
    pub rules: Vec<Rule>,
    pub labels: Labels,
    pub controllers: Vec<Controller>,
    pub entry_rules: EntryRules,
    pub monitors: Vec<Monitor>,
    /// Present if the policy has rules about the network.
    pub membership: Option<Membership>,
}

impl Bound {
    /// What a `safety` rule checks besides the hazards of its [`Kind::Safety`].
    pub fn further_hazards(&self, rule: &Rule) -> impl Iterator<Item = FurtherHazard> {
        let all = self.entry_rules.further_hazards.iter();
        all.filter(|(name, _)| *name == rule.name && matches!(rule.kind, Kind::Safety(_))).map(|&(_, hazard)| hazard)
    }
}

struct Binder<'a> {
    policy: &'a Policy,
    names: Names<'a>,
    switch: Option<SwitchId>,
}

impl Policy {
    /// A policy that tells switches apart binds only after [`Self::for_switch`].
    pub fn bind(&self, program: &Program) -> std::result::Result<Bound, PolicyError> {
        self.bind_at(program, self.switch)
    }

    /// For one switch of the policy's network.
    pub fn bind_at(&self, program: &Program, switch: Option<SwitchId>) -> std::result::Result<Bound, PolicyError> {
        let binder = Binder { policy: self, names: Names::new(program), switch };
        let mut bound = Bound { mode: self.mode(), ..Bound::default() };
        for rule in &self.rules {
            if let Some((switches, node)) = &rule.switches
                && !switches.contains(&binder.switch(node).map_err(|error| error.in_rule(&rule.name))?)
            {
                continue;
            }
            binder.add_rule(rule, &mut bound).map_err(|error| error.in_rule(&rule.name))?;
            bound.monitors.extend(rule.monitor.map(|reaction| Monitor { rule: rule.name.clone(), reaction }));
        }
        bound.entry_rules.add_annotated(&program.schema, bound.mode)?;
        bound.rules.extend(binder.program_rules()?);
        for controller in self.controllers() {
            if let Some((_, clearance)) = &controller.clearance {
                binder.needs_model(clearance, "a clearance")?;
            }
            bound.controllers.push(controller.bind(&program.schema)?);
        }
        // With no model there is no rule that could depend on these.
        if program.dialect != Dialect::SchemaOnly {
            bound.assume = self.assume.iter().map(|fact| binder.lower(fact, Scope::Input)).collect::<Result<_>>()?;
            bound.labels =
                self.labels.as_ref().map(|labels| labels.bind(&binder.names)).transpose()?.unwrap_or_default();
        }
        Ok(bound)
    }
}

impl Binder<'_> {
    fn needs_model(&self, node: &Node, what: &str) -> Result<()> {
        if self.names.program.dialect == Dialect::SchemaOnly {
            let error = node.error(format!("{what} needs a model of the program, and only its P4Info is known"));
            return Err(error.with_help(
                "give the source or the BMv2 JSON of a v1model program, or keep to `entry` rules and `tables`",
            ));
        }
        Ok(())
    }

    fn switch(&self, node: &Node) -> Result<SwitchId> {
        self.switch.ok_or_else(|| {
            let error = node.error("it is not known which switch of the network this one is");
            error.with_help("give the switches in a config file, under their names in `network`")
        })
    }

    fn lower(&self, assertion: &Assertion, scope: Scope) -> Result<Condition> {
        Lowering { names: &self.names, sets: &self.policy.sets, assertion, scope }.lower()
    }

    fn add_rule(&self, rule: &WrittenRule, bound: &mut Bound) -> Result<()> {
        let (names, schema) = (&self.names, &self.names.program.schema);
        let place = |at: &Option<Node>| at.as_ref().map(|node| names.place(&Name::of(node)?)).transpose();
        if !matches!(rule.kind, WrittenKind::TableEntry { .. } | WrittenKind::ActionEntry { .. }) {
            self.needs_model(&rule.key, "a rule about packets")?;
        }
        let kind = match &rule.kind {
            WrittenKind::TableEntry { table, require } => {
                let at = At::Table(names.table(&Name::of(table)?)?);
                return bound.entry_rules.add(schema, &rule.name, rule.mode, at, require);
            }
            WrittenKind::ActionEntry { action, require } => {
                let at = At::Action(names.action(&Name::of(action)?)?);
                return bound.entry_rules.add(schema, &rule.name, rule.mode, at, require);
            }
            WrittenKind::Assert { at, assertion } => {
                let scope = if at.is_some() { Scope::RuleWithPlace } else { Scope::Rule };
                Kind::Assert { at: place(at)?, condition: self.lower(assertion, scope)? }
            }
            WrittenKind::Protect { at, fields } => Kind::Assert { at: place(at)?, condition: self.protection(fields)? },
            WrittenKind::Network { from, when, .. } => {
                let switch = self.switch(&rule.key)?;
                // Another switch may run a program that lacks the fields.
                let when = match when {
                    Some(when) if from.has_switch(switch) => self.lower(when, Scope::Input)?,
                    _ => Condition::Const(from.has_switch(switch)),
                };
                let network = self.policy.network().cloned().unwrap_or_default();
                bound.membership.get_or_insert(Membership { network, switch, when: Vec::new() }).when.push(when);
                return Ok(());
            }
            WrittenKind::WellFormed => Kind::WellFormed,
            WrittenKind::Safety(hazards, further) => {
                bound.entry_rules.further_hazards.extend(further.iter().map(|&hazard| (rule.name.clone(), hazard)));
                Kind::Safety(hazards.clone())
            }
            WrittenKind::Noninterference => Kind::Noninterference,
        };
        bound.rules.push(Rule {
            name: rule.name.clone(),
            description: rule.description.clone(),
            mode: rule.mode,
            kind,
        });
        Ok(())
    }

    fn protection(&self, protected: &[Protected]) -> Result<Condition> {
        let mut parts = Vec::new();
        for Protected { name, may_become } in protected {
            for field in self.names.fields(&Name::of(name)?)? {
                let Some(values) = may_become else {
                    parts.push(Condition::Constant(field));
                    continue;
                };
                let arithmetic = Arithmetic { width: self.names.program.field(field).width, signed: false };
                let ranges = self.policy.sets.ranges_of_list(values, arithmetic.width)?;
                let allowed = Condition::In { value: Number::Out(field), ranges, arithmetic };
                parts.push(Condition::Any(vec![Condition::Constant(field), allowed]));
            }
        }
        Ok(Condition::All(parts))
    }

    /// The rules of `@assert` and of v1model's `assert()`.
    fn program_rules(&self) -> Result<Vec<Rule>> {
        let (program, mode) = (self.names.program, self.policy.mode());
        let tables = program.schema.tables.iter().enumerate();
        let tables = tables.map(|(id, table)| (At::Table(TableId(id)), &table.name, &table.annotations));
        let actions = program.schema.actions.iter().enumerate();
        let actions = actions.map(|(id, action)| (At::Action(ActionId(id)), &action.name, &action.annotations));
        let called = program.source.called_actions.iter();
        let called = called.map(|(&id, annotations)| (At::Action(id), &program.action_names[id.0], annotations));
        let mut rules = Vec::new();
        for (at, name, annotations) in tables.chain(actions).chain(called) {
            for node in annotation::find(annotations, "assert", name) {
                self.needs_model(&node, "`@assert`")?;
                let condition = self.lower(&Assertion::parse(&node)?, Scope::RuleWithPlace)?;
                let (description, kind) = (Some(node.text()?.into()), Kind::Assert { at: Some(at), condition });
                rules.push(Rule { name: name.clone(), description, mode, kind });
            }
        }
        rules.extend(assert_calls(program).map(|id| {
            let place = program.place(id);
            Rule { name: place.to_string(), description: Some(place.text.clone()), mode, kind: Kind::ProgramAssert(id) }
        }));
        Ok(rules)
    }
}

fn assert_calls(program: &Program) -> impl Iterator<Item = PlaceId> {
    program
        .statements()
        .filter(|statement| matches!(statement.effect, Effect::Assert(_)))
        .map(|statement| statement.place)
}
