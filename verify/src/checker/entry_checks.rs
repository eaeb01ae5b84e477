//! What is judged on an update alone: a controller's tables, entry rules, and references.

use super::Objections;
use crate::question::Setting;
use crate::verdict::{Refusal, Violation};
use p4gate_p4info::{Op, Update};
use p4gate_policy::{ControllerId, EntryBreach, References};
use std::sync::Arc;

pub(super) struct EntryChecks {
    setting: Setting,
    /// As of the updates that the switch has confirmed.
    references: References,
    /// The staged updates that references are involved in, each with its position among all that are staged.
    staged: Vec<(usize, Update)>,
    has_staged_removal: bool,
}

fn is_insert(update: &Update) -> bool {
    matches!(
        update,
        Update::Entry { op: Op::Insert(_), .. }
            | Update::Member { op: Op::Insert(_), .. }
            | Update::Group { op: Op::Insert(_), .. }
            | Update::Replication { op: Op::Insert(_), .. }
    )
}

fn violated(rule: String, summary: String) -> Refusal {
    Refusal::Violated(Arc::new(Violation { rule, summary, witness: None }))
}

impl EntryChecks {
    pub(super) fn new(setting: &Setting) -> Self {
        Self {
            references: References::new(&setting.policy.entry_rules),
            setting: setting.clone(),
            staged: Vec::new(),
            has_staged_removal: false,
        }
    }

    /// References come from the P4Info, so what is known of them outlasts a policy.
    pub(super) fn set_policy(&mut self, setting: &Setting) {
        self.setting = setting.clone();
    }

    /// `None` if the answer depends on staged updates.
    pub(super) fn judge(
        &self,
        updates: &[Update],
        controller: Option<ControllerId>,
        objections: &mut Objections,
    ) -> Option<()> {
        let policy = &self.setting.policy;
        // In an atomic batch, each update finds the references as those before it leave them.
        let mut ahead = (updates.len() > 1 && !self.references.is_empty()).then(|| self.references.clone());
        for update in updates {
            if let Some(controller) = controller.map(|id| &policy.controllers[id.0])
                && let Err(why) = controller.may_write(&self.setting.program.schema, update)
            {
                objections.add(policy.mode, violated(controller.name.clone(), why));
            }
            for EntryBreach { rule, mode, clause } in policy.entry_rules.broken_by(update) {
                objections.add(mode, violated(rule, format!("`{clause}` does not hold")));
            }
            if objections.is_final() || !self.references.involves(update) {
                continue;
            }
            let dangling = ahead.as_ref().unwrap_or(&self.references).check(update);
            if self.has_staged_removal || (!self.staged.is_empty() && (dangling.is_some() || self.removes(update))) {
                return None;
            }
            dangling.into_iter().for_each(|breach| objections.add(policy.mode, violated(breach.rule, breach.clause)));
            ahead.iter_mut().for_each(|references| references.apply(update));
        }
        Some(())
    }

    /// A delete or a change can take away what another update refers to, or the last but one entry that satisfies a
    /// reference.
    fn removes(&self, update: &Update) -> bool {
        !is_insert(update) && self.references.can_be_referred_to(update)
    }

    pub(super) fn stage(&mut self, updates: &[Update], first_position: usize) {
        self.has_staged_removal |= !self.references.is_empty() && updates.iter().any(|update| self.removes(update));
        let involved = (first_position..).zip(updates).filter(|(_, update)| self.references.involves(update));
        self.staged.extend(involved.map(|(position, update)| (position, update.clone())));
    }

    pub(super) fn settle(&mut self, applied: &[bool]) {
        self.has_staged_removal = false;
        for (_, update) in self.staged.drain(..).filter(|(position, _)| applied.get(*position) == Some(&true)) {
            self.references.apply(&update);
        }
    }
}
