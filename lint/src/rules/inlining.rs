//! Actions that a rule names, and that the compiler has also copied into other actions, where the rule cannot see them.

use super::IdleRule;
use p4gate_model::Program;
use p4gate_p4info::ActionId;
use p4gate_policy::{At, Bound, Condition, Kind};
use std::collections::{BTreeMap, BTreeSet};

/// File, line and text.
type Source<'a> = (&'a str, usize, &'a str);

pub(super) fn find(program: &Program, bound: &Bound) -> Vec<IdleRule> {
    if program.source.is_known() {
        return Vec::new();
    }
    let mut sources = BTreeMap::<usize, BTreeSet<Source>>::new();
    for action in program.tables.iter().flat_map(|table| &table.actions) {
        let places = action.body.iter().map(|statement| program.place(statement.place));
        let located = places.filter_map(|place| Some((place.file.as_deref()?, place.line, place.text.as_str())));
        sources.entry(action.id.0).or_default().extend(located);
    }
    let mut idle = Vec::new();
    for rule in &bound.rules {
        let Kind::Assert { at, condition } = &rule.kind else { continue };
        let is_named =
            |id: ActionId| *at == Some(At::Action(id)) || condition.mentions(&|part| *part == Condition::Ran(id));
        for (&id, own) in sources.iter().filter(|&(&id, _)| id < program.schema.actions.len() && is_named(ActionId(id)))
        {
            // The compiler may fold some of a copy away. An action with fewer statements is called, and does not call.
            let callers = sources.iter().filter(|&(&other, theirs)| {
                other != id
                    && own.intersection(theirs).count() * 2 > own.len()
                    && (theirs == own || !theirs.is_subset(own))
            });
            let callers: Vec<&str> = callers.map(|(&other, _)| program.action_name(ActionId(other))).collect();
            if !callers.is_empty() {
                let (action, callers) = (program.action_name(ActionId(id)), callers.join(", "));
                let message = format!(
                    "the rule `{}` does not see {action} where the compiler has inlined it: in {callers}",
                    rule.name
                );
                idle.push(IdleRule::new(
                    &rule.name,
                    "rule_misses_inlined_action",
                    message,
                    format!("say the same of {callers}"),
                ));
            }
        }
    }
    idle
}
