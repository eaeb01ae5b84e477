//! Judging around tables that the switch cannot read. The model takes such a table to hold any entries, which covers
//! what a packet can find there. This covers what else its entries may mean.

use crate::reader::UnreadTable;
use crate::report::undecided;
use p4gate_model::Program;
use p4gate_p4info::{ProfileId, Update};
use p4gate_verify::Refusal;

#[derive(Clone, Debug, Default)]
pub(crate) struct Unread {
    pub(crate) tables: Vec<UnreadTable>,
    /// Those whose members and groups an unread entry may use.
    profiles: Vec<ProfileId>,
    /// Whether an unread entry may refer to others.
    has_references: bool,
    /// Says which tables and why. `None` if there are none.
    pub(crate) summary: Option<String>,
}

impl Unread {
    pub(crate) fn new(tables: Vec<UnreadTable>, program: &Program, has_references: bool) -> Self {
        let named = tables.iter().map(|it| format!("{} ({})", program.table(it.table).name, it.cause));
        let summary =
            named.reduce(|all, next| format!("{all}, {next}")).map(|all| format!("the switch cannot read {all}"));
        let profiles = tables.iter().filter_map(|it| program.table(it.table).profile).collect();
        Self { has_references: has_references && !tables.is_empty(), tables, profiles, summary }
    }

    /// Whether the mirror must not keep the update once it is applied: an unread entry may outrank it.
    #[inline]
    pub(crate) fn swallows(&self, update: &Update) -> bool {
        matches!(update, Update::Entry { key, .. } if self.tables.iter().any(|it| it.table == key.table))
    }

    /// Why the checker's verdict on the update would not do.
    #[inline]
    pub(crate) fn objection(&self, update: &Update) -> Option<Refusal> {
        let summary = self.summary.as_ref()?;
        let may_be_used = match update {
            Update::Member { profile, .. } | Update::Group { profile, .. } if self.profiles.contains(profile) => true,
            Update::Default { .. } | Update::ValueSet { .. } | Update::Resource { .. } => false,
            _ => self.has_references && !self.swallows(update),
        };
        (may_be_used && !update.is_insert()).then(|| undecided(format!("{summary}, and an entry there may use this")))
    }

    /// The checker knows only that it has over-approximated.
    pub(crate) fn explain(&self, refusal: Refusal) -> Refusal {
        match (refusal, &self.summary) {
            (Refusal::Undecided { rule: rule @ Some(_), cause }, Some(summary)) => {
                Refusal::Undecided { rule, cause: format!("{summary}, so it may hold any entries; {cause}") }
            }
            (refusal, _) => refusal,
        }
    }
}
