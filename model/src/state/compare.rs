//! Holds a state against another, or against what a Read gave for one entity.

use super::{Content, Copies, Edit, Profile, Relation, Row, Rows, State};
use p4gate_p4info::{Choice, Code, EntryKey, TableId, Target, Update};

/// A place among the entries of a table. While they change, a walk may pass some by.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default)]
pub struct EntryCursor {
    class: usize,
    row: usize,
}

impl State {
    /// Whether the entity is already as this update would leave it, as far as a Read can show.
    #[doc(hidden)]
    pub fn holds(&self, update: &Update) -> bool {
        match self.plan(&update.clone().into_modify()) {
            Ok(change) => change.iter().all(Edit::changes_nothing),
            Err(invalid) => invalid.code == Code::NotFound && update.is_delete(),
        }
    }

    /// How many members and groups there are.
    #[doc(hidden)]
    pub fn profile_entity_count(&self) -> usize {
        self.profiles.iter().map(|profile| profile.members.len() + profile.groups.len()).sum()
    }

    /// How many multicast groups and clone sessions a controller knows of.
    #[doc(hidden)]
    pub fn replication_count(&self) -> usize {
        let is_declared = |content: &Content| matches!(content, Content::Copies(Copies { declared: Some(_), .. }));
        let classes = self.rows(Relation::Replicas).classes().iter();
        classes.filter(|class| is_declared(&class.content)).map(|class| class.rows.len()).sum()
    }

    /// The key of the entry at the cursor, which moves on.
    #[doc(hidden)]
    pub fn next_key(&self, table: TableId, cursor: &mut EntryCursor) -> Option<EntryKey> {
        let (rows, layout) = (self.rows(Relation::Table(table)), self.program.key_layout(table));
        let row = loop {
            match rows.classes().get(cursor.class)?.rows.get(cursor.row) {
                Some(&id) => break rows.row(id),
                None => *cursor = EntryCursor { class: cursor.class + 1, row: 0 },
            }
        };
        cursor.row += 1;
        let matches = layout.matches(&row.region, &self.program.table(table).keys);
        Some(EntryKey { table, matches, priority: if layout.has_priorities() { row.rank } else { 0 } })
    }

    /// Where two states of one program differ, a line for each table, profile or engine.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let mut lines = Vec::new();
        for ((relation, ours), theirs) in self.program.relations().zip(&self.relations).zip(&other.relations) {
            let lacking = |a: &Rows, b: &Rows| {
                let same = |id, row: &Row| {
                    b.find(&row.region, row.rank).is_some_and(|twin| b.content(twin).is_like(a.content(id)))
                };
                let is_shown = |id| !matches!(**a.content(id), Content::Copies(Copies { declared: None, .. }));
                a.iter().filter(|&(id, row)| is_shown(id) && !same(id, row)).count()
            };
            match (lacking(ours, theirs), lacking(theirs, ours)) {
                (0, 0) => {}
                (here, there) => lines.push(format!(
                    "{}: {here} entries are missing or changed, {there} are new or changed",
                    self.program.relation_name(relation)
                )),
            }
        }
        let defaults = self.program.tables.iter().zip(self.defaults.iter().zip(&other.defaults));
        lines.extend(
            defaults.filter(|(_, (a, b))| a != b).map(|(table, _)| format!("{}: the default differs", table.name)),
        );
        let profiles = self.program.schema.profiles.iter().zip(self.profiles.iter().zip(&other.profiles));
        lines.extend(
            profiles
                .filter(|(_, (a, b))| !a.is_like(b))
                .map(|(profile, _)| format!("{}: members or groups differ", profile.name)),
        );
        lines
    }
}

/// Whether two lists hold the same items. A Read may return them in any order.
fn same_items<T: PartialEq>(a: impl Iterator<Item = T>, b: impl Iterator<Item = T>) -> bool {
    let (a, b): (Vec<T>, Vec<T>) = (a.collect(), b.collect());
    a.len() == b.len() && a.iter().all(|item| b.contains(item)) && b.iter().all(|item| a.contains(item))
}

/// Leaves watch ports out, which BMv2 does not read back faithfully.
fn same_members(a: &[Choice<u32>], b: &[Choice<u32>]) -> bool {
    same_items(a.iter().map(|choice| choice.item), b.iter().map(|choice| choice.item))
}

impl Edit {
    fn changes_nothing(&self) -> bool {
        match self {
            Self::Row { versions: [Some(before), Some(after)], .. } => before.is_like(after),
            Self::Group { versions: [Some(before), Some(after)], .. } => same_members(before, after),
            Self::Default { versions, .. } | Self::Member { versions, .. } => versions[0] == versions[1],
            Self::Row { .. } | Self::Group { .. } => false,
        }
    }
}

impl Content {
    fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Copies(a), Self::Copies(b)) => {
                let primaries =
                    |copies: &Copies| copies.declared.clone().into_iter().flatten().map(|replica| replica.primary);
                a.declared.is_some() == b.declared.is_some() && same_items(primaries(a), primaries(b))
            }
            (Self::Target(Target::OneShot(a)), Self::Target(Target::OneShot(b))) => {
                same_items(a.iter().map(|choice| &choice.item), b.iter().map(|choice| &choice.item))
            }
            _ => self == other,
        }
    }
}

impl Profile {
    fn is_like(&self, other: &Self) -> bool {
        let same_group =
            |(id, ours): (&u32, &Vec<_>)| other.groups.get(id).is_some_and(|theirs| same_members(ours, theirs));
        self.members == other.members && self.groups.len() == other.groups.len() && self.groups.iter().all(same_group)
    }
}
