//! A switch's forwarding state, indexed for lookups, with changes that can be taken back.

mod change;
mod compare;
mod key;
mod paged;
mod region;
mod result;
mod rows;
mod strings;

pub use change::{Change, Edit};
pub use compare::EntryCursor;
pub use key::KeyLayout;
pub use region::{Cube, Range, Region};
pub use result::{Decoded, Pick, ResultLayout};
pub use rows::{Class, Row, RowId, Rows};
pub use strings::StringTypes;

use crate::{Dialect, Program};
use p4gate_p4info::{
    Bits, Call, Choice, Code, Destination, Engine, Invalid, Op, Replica, Replication, TableId, Target, Update,
    ValueSetId,
};
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};
use std::sync::Arc;

/// Something that a packet looks up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Relation {
    Table(TableId),
    ValueSet(ValueSetId),
    /// Multicast groups and clone sessions. BMv2 keeps both in one engine; see [`Program::session_bit`].
    Replicas,
}

/// What a row holds.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Content {
    Target(Target),
    InSet,
    Copies(Copies),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Copies {
    /// `None` if no controller knows of this group or session.
    declared: Option<Vec<Replica>>,
    /// Replicas from before a pipeline push, which BMv2 keeps although no Read shows them.
    leftover: Vec<Destination>,
}

impl Copies {
    /// For each replica, where it may go, the likeliest first. `None` is nowhere.
    pub fn alternatives(&self) -> impl Iterator<Item = Vec<Option<Destination>>> {
        let declared = self.declared.iter().flatten();
        let is_declared =
            |&leftover: &Destination| self.declared.iter().flatten().any(|replica| replica.primary == leftover);
        declared
            .map(|replica| [&replica.primary].into_iter().chain(&replica.backups).copied().map(Some).collect())
            .chain(
                self.leftover
                    .iter()
                    .filter(move |leftover| !is_declared(leftover))
                    .map(|&leftover| vec![None, Some(leftover)]),
            )
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Profile {
    members: FxHashMap<u32, Call>,
    groups: FxHashMap<u32, Vec<Choice<u32>>>,
}

impl Profile {
    fn groups_with(&self, member: u32) -> impl Iterator<Item = u32> {
        self.groups
            .iter()
            .filter(move |(_, choices)| choices.iter().any(|choice| choice.item == member))
            .map(|(&id, _)| id)
    }
}

#[derive(Clone, Debug)]
pub struct State {
    program: Arc<Program>,
    /// By [`Program::position`].
    relations: Vec<Rows>,
    defaults: Vec<Option<Call>>,
    profiles: Vec<Profile>,
    /// Present if the program has code, and controllers write strings to it. The state holds their numbers.
    strings: Option<Arc<StringTypes>>,
}

impl Program {
    pub fn relations(&self) -> impl Iterator<Item = Relation> + use<> {
        let tables = (0..self.tables.len()).map(|id| Relation::Table(TableId(id)));
        tables
            .chain((0..self.value_sets.len()).map(|id| Relation::ValueSet(ValueSetId(id))))
            .chain([Relation::Replicas])
    }

    /// Where a relation stands in [`Self::relations`].
    #[inline]
    pub fn position(&self, relation: Relation) -> usize {
        match relation {
            Relation::Table(table) => table.0,
            Relation::ValueSet(set) => self.tables.len() + set.0,
            Relation::Replicas => self.tables.len() + self.value_sets.len(),
        }
    }

    pub fn relation_name(&self, relation: Relation) -> &str {
        match relation {
            Relation::Table(table) => &self.table(table).name,
            Relation::ValueSet(set) => &self.value_sets[set.0].name,
            Relation::Replicas => "the replication engine",
        }
    }

    /// The bit that marks a key of [`Relation::Replicas`] as a clone session's. BMv2 builds session `n` on multicast
    /// group `32768 + n`, so a packet that names that group reaches the session's ports.
    pub fn session_bit(&self) -> usize {
        if self.dialect == Dialect::Bmv2 { 15 } else { 32 }
    }

    /// The INSERT that gives a key of [`Relation::Replicas`] these replicas.
    pub fn replication_insert(&self, key: &Bits, replicas: Vec<Replica>) -> Update {
        let engine = if key.bit(self.session_bit()) { Engine::Clone } else { Engine::Multicast };
        let id = key.slice(0, self.session_bit()).word(0) as u32;
        Update::Replication { engine, id, op: Op::Insert(Replication { replicas, truncate_to: 0 }) }
    }
}

impl State {
    /// The state right after a push: the program's own entries and defaults.
    pub fn new(program: Arc<Program>) -> Self {
        let mut relations = vec![Rows::default(); program.relations().count()];
        for (id, table) in program.tables.iter().enumerate() {
            let layout = program.key_layout(TableId(id));
            // The loader has checked that every entry fits.
            for (entry, (region, rank)) in table
                .entries
                .iter()
                .filter_map(|entry| Some((entry, layout.place(&entry.matches, entry.priority).ok()?)))
            {
                relations[id].set(&region, rank, Some(&Arc::new(Content::Target(Target::Call(entry.call.clone())))));
            }
        }
        let defaults = program.tables.iter().map(|table| table.default.clone()).collect();
        let has_strings = program.dialect != Dialect::SchemaOnly && program.schema.has_strings();
        let strings = has_strings.then(|| Arc::new(StringTypes::of(&program)));
        let profiles = vec![Profile::default(); program.schema.profiles.len()];
        Self { relations, defaults, profiles, strings, program }
    }

    pub(crate) fn check_const_entries(program: &Program) -> Result<(), Invalid> {
        for table in &program.tables {
            let (layout, mut seen) = (KeyLayout::new(table, program.dialect), rustc_hash::FxHashSet::default());
            for entry in &table.entries {
                if !seen.insert(layout.place(&entry.matches, entry.priority)?) {
                    return Err(Invalid::new(
                        Code::AlreadyExists,
                        format!("table `{}` has the same entry twice", table.name),
                    ));
                }
            }
        }
        Ok(())
    }

    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    #[inline]
    pub fn rows(&self, relation: Relation) -> &Rows {
        &self.relations[self.program.position(relation)]
    }

    /// Entries of tables and value sets, multicast groups and clone sessions.
    pub fn entry_count(&self) -> usize {
        self.relations.iter().map(Rows::count).sum()
    }

    /// Applies an update, or says why a switch would not. Table sizes are not enforced.
    pub fn update(&mut self, update: &Update) -> Result<(), Invalid> {
        let change = self.plan(update)?;
        self.apply(&change);
        Ok(())
    }

    /// From now on the table may hold any entries, since the switch cannot tell which. An update of it is judged
    /// against all of them, and has to be settled as not applied.
    #[doc(hidden)]
    pub fn leave_unread(&mut self, table: TableId) {
        self.relations[table.0] = Rows::default();
        let mark = |program: &mut Program| Arc::make_mut(&mut program.schema).tables[table.0].is_unread = true;
        self.program = Arc::new(self.program.edited(mark));
    }

    /// What a miss runs.
    pub fn default_pick(&self, table: TableId) -> Pick<'_> {
        self.defaults[table.0].as_ref().into()
    }

    /// Everything that an entry with this target may run. A weight of 2 counts twice only in [`Self::spread`].
    pub fn picks<'s>(&'s self, table: TableId, target: &'s Target) -> SmallVec<[Pick<'s>; 2]> {
        if let Target::Call(call) = target {
            return smallvec![Pick::Call(call)];
        }
        let choices = self.choices(table, target);
        let mut picks: SmallVec<_> = choices.iter().map(|choice| choice.item).collect();
        if choices.is_empty() {
            picks.push(Pick::Undefined);
        } else if choices.iter().all(|choice| choice.watch_port.is_some()) {
            picks.push(Pick::Lost);
        }
        picks
    }

    /// What a selector picks for this hash while all ports are up.
    pub(crate) fn spread<'s>(&'s self, table: TableId, target: &'s Target, hash: u64) -> Pick<'s> {
        let choices = self.choices(table, target);
        let weight = |choice: &Choice<Pick>| u64::from(choice.weight.max(1));
        let mut rest = hash.checked_rem(choices.iter().map(weight).sum()).unwrap_or(0);
        let chosen = choices.iter().find(|choice| rest.checked_sub(weight(choice)).map(|less| rest = less).is_none());
        chosen.map_or(Pick::Undefined, |choice| choice.item)
    }

    fn choices<'s>(&'s self, table: TableId, target: &'s Target) -> Vec<Choice<Pick<'s>>> {
        fn like<'s, T>(choice: &Choice<T>, item: Pick<'s>) -> Choice<Pick<'s>> {
            Choice { item, weight: choice.weight, watch_port: choice.watch_port }
        }
        let profile = self.program.table(table).profile.map(|profile| &self.profiles[profile.0]);
        let member = |id| profile.and_then(|profile| profile.members.get(id)).map_or(Pick::Undefined, Pick::Call);
        let only = |item| vec![Choice { item, weight: 1, watch_port: None }];
        match target {
            Target::Call(call) => only(Pick::Call(call)),
            Target::Member(id) => only(member(id)),
            Target::OneShot(choices) => choices.iter().map(|choice| like(choice, Pick::Call(&choice.item))).collect(),
            Target::Group(id) => {
                let choices = profile.and_then(|profile| profile.groups.get(id)).into_iter().flatten();
                choices.map(|choice| like(choice, member(&choice.item))).collect()
            }
        }
    }

    /// The targets of table entries whose picks an edit of a member or a group changes.
    pub fn targets_behind(&self, edit: &Edit) -> Vec<(TableId, Target)> {
        let (profile, targets) = match *edit {
            Edit::Group { profile, id, .. } => (profile, vec![Target::Group(id)]),
            Edit::Member { profile, id, .. } => (
                profile,
                self.profiles[profile.0].groups_with(id).map(Target::Group).chain([Target::Member(id)]).collect(),
            ),
            Edit::Row { .. } | Edit::Default { .. } => return Vec::new(),
        };
        let tables = (0..self.program.tables.len())
            .map(TableId)
            .filter(|&table| self.program.table(table).profile == Some(profile));
        let pairs = tables.flat_map(|table| targets.iter().map(move |target| (table, target.clone())));
        pairs
            .filter(|(table, target)| self.relations[table.0].class_of(&Content::Target(target.clone())).is_some())
            .collect()
    }

    /// The replicas of the group or session with this key.
    pub fn copies(&self, key: &Bits) -> Option<&Copies> {
        let rows = self.rows(Relation::Replicas);
        match rows.content(*rows.winners(key).first()?).as_ref() {
            Content::Copies(copies) => Some(copies),
            _ => None,
        }
    }

    /// The INSERT of the group or session with this key, if a controller knows of it.
    pub(crate) fn replication(&self, key: &Bits) -> Option<Update> {
        Some(self.program.replication_insert(key, self.copies(key)?.declared.clone()?))
    }

    /// The INSERTs of the group that a target names, and of the member through which it gives this call.
    pub(crate) fn profile_parts(&self, table: TableId, target: &Target, call: Option<&Call>) -> Vec<Update> {
        let Some(profile) = self.program.table(table).profile else { return Vec::new() };
        let Profile { members, groups } = &self.profiles[profile.0];
        let (group, ids) = match *target {
            Target::Member(id) => (None, vec![id]),
            Target::Group(id) => {
                let choices = groups.get(&id).cloned().unwrap_or_default();
                let ids = choices.iter().map(|choice| choice.item).collect();
                (Some(Update::Group { profile, id, op: Op::Insert(choices) }), ids)
            }
            Target::Call(_) | Target::OneShot(_) => (None, Vec::new()),
        };
        let member = ids.into_iter().find(|id| members.get(id) == call).zip(call);
        let member = member.map(|(id, call)| Update::Member { profile, id, op: Op::Insert(call.clone()) });
        group.into_iter().chain(member).collect()
    }

    /// Takes over the replicas that `old` suspected BMv2 of keeping unseen. For a state that was read again.
    pub fn inherit_replication(&mut self, old: &Self) {
        self.keep_as_leftovers(old, |copies| copies.leftover.clone());
    }

    /// Takes every replica of `old` as possibly still there: a push does not clear BMv2's replication engine.
    pub fn pushed_over(&mut self, old: &Self) {
        self.keep_as_leftovers(old, |copies| copies.alternatives().flatten().flatten().collect());
    }

    /// Takes the replicas from before and after an update of `old` as possibly there, since it failed halfway.
    #[doc(hidden)]
    pub fn half_replicated(&mut self, old: &Self, update: &Update) {
        let (mut one_group, change) = (Self::new(old.program.clone()), old.plan(update).unwrap_or_default());
        one_group.apply(&change);
        self.pushed_over(&one_group);
        one_group.revert(&change);
        self.pushed_over(&one_group);
    }

    fn keep_as_leftovers(&mut self, old: &Self, kept: impl Fn(&Copies) -> Vec<Destination>) {
        if (self.program.dialect, old.program.dialect) != (Dialect::Bmv2, Dialect::Bmv2) {
            return;
        }
        let old_rows = old.rows(Relation::Replicas);
        for (id, row) in old_rows.iter() {
            let Content::Copies(old_copies) = old_rows.content(id).as_ref() else { continue };
            let mut copies = self.copies(&row.region.cube.value).cloned().unwrap_or_default();
            copies.leftover.extend(kept(old_copies));
            copies.leftover.sort_unstable();
            copies.leftover.dedup();
            if !copies.leftover.is_empty() {
                let position = self.program.position(Relation::Replicas);
                self.relations[position].set(&row.region, row.rank, Some(&Arc::new(Content::Copies(copies))));
            }
        }
    }
}
