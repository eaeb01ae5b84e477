//! `check` for a policy with a `network`: a checker for each switch, joined as in the gate.

use super::findings::{Report, RuleFinding, UpdateFinding};
use super::idle::Search;
use super::{Args, entry_rules, judge_update};
use crate::network::Switches;
use crate::outcome::Result;
use crate::progress;
use p4gate_model::State;
use p4gate_policy::{Policy, SwitchId};
use p4gate_verify::{Checker, NetworkChecker};
use std::sync::Arc;

impl Args {
    pub(super) fn judge_network(&self, policy: &Policy, switches: &Switches) -> Result<Report> {
        if self.any_entries || self.smtlib.is_some() {
            return Err("--any-entries and --smtlib are about one switch, and this policy has a `network`".into());
        }
        let (options, controller, names) =
            (self.solver.options(), self.controller(policy)?, switches.network.switches());
        let readers = &mut switches.readers();
        let (entries, updates) = (switches.read(&self.entries, readers)?, switches.read(&self.updates, readers)?);
        let (mut checkers, mut bounds, mut applied) = (Vec::new(), Vec::new(), vec![Vec::new(); names.len()]);
        for (switch, (_, program)) in switches.programs.iter().enumerate() {
            bounds.push(Arc::new(policy.bind_at(program, Some(SwitchId(switch)))?));
            checkers.push(Checker::new(State::new(program.clone()), bounds[switch].clone(), options));
        }
        let kind = |switch: usize| {
            let rules: Vec<_> = bounds[switch].rules.iter().map(|rule| &rule.name).collect();
            (&switches.programs[switch].0, rules, bounds[switch].membership.as_ref().map(|member| &member.when))
        };
        let unlike = (0..names.len()).filter(|&switch| (0..switch).all(|earlier| kind(earlier) != kind(switch)));
        let searches: Vec<_> =
            unlike.map(|switch| Search::start(&switches.programs[switch].1, &bounds[switch])).collect();
        for (switch, entry) in &entries {
            applied[switch.0].push(entry.install(|update| checkers[switch.0].install(update))?);
        }
        let network = NetworkChecker::new(switches.network.clone(), options.budget);
        checkers.iter_mut().zip(&switches.programs).for_each(|(checker, (model, _))| checker.join(&network, model));

        let (bar, mut judged) = (progress::over_updates(updates.len())?, Vec::new());
        for (SwitchId(switch), written) in &updates {
            let (finding, is_applied) = judge_update(&mut checkers[*switch], written, controller);
            applied[*switch].extend(written.update.iter().filter(|_| is_applied));
            let finding = UpdateFinding::new(&switches.programs[*switch].1.schema, written, finding);
            judged.push(UpdateFinding { switch: Some(names[*switch].clone()), ..finding });
            bar.inc(1);
        }
        drop(bar);
        bounds
            .iter()
            .zip(&switches.programs)
            .try_for_each(|(bound, (_, it))| super::require_known_numbers(bound, it))?;

        let _spinner = progress::over_rules()?;
        let mut rules: Vec<_> =
            network.standing().into_iter().map(|it| RuleFinding::new(it.rule, it.problem.as_ref())).collect();
        for (switch, checker) in checkers.iter_mut().enumerate() {
            let own = checker.standing().into_iter().take(bounds[switch].rules.len());
            let own = own.map(|it| RuleFinding::new(it.rule, it.problem.as_ref()));
            let of_entries =
                entry_rules::judge(&switches.programs[switch].1.schema, &bounds[switch].entry_rules, &applied[switch]);
            rules.extend(own.chain(of_entries).map(|rule| RuleFinding { switch: Some(names[switch].clone()), ..rule }));
        }
        let entries = checkers.iter().map(|checker| checker.state().entry_count()).sum();
        let mut warnings = Vec::new();
        for idle in searches.into_iter().flat_map(|search| search.finish(true)) {
            warnings.extend((!warnings.contains(&idle)).then_some(idle));
        }
        Ok(Report::new(policy.hash(), Some(entries), rules, (!self.updates.is_empty()).then_some(judged))
            .with_warnings(warnings))
    }
}
