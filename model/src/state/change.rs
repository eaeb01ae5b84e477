//! From an update to the edits that it makes, with the checks that need the state.

use super::{Content, Copies, Cube, KeyLayout, Region, Relation, State};
use crate::{Dialect, PORT_WIDTH};
use p4gate_p4info::*;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::sync::Arc;

/// One thing that changes. `versions` holds its value before and after; `None` is absent.
#[derive(Clone, Debug)]
pub enum Edit {
    Row { relation: Relation, region: Region, rank: u32, versions: [Option<Arc<Content>>; 2] },
    Default { table: TableId, versions: [Option<Call>; 2] },
    Member { profile: ProfileId, id: u32, versions: [Option<Call>; 2] },
    Group { profile: ProfileId, id: u32, versions: [Option<Vec<Choice<u32>>>; 2] },
}

/// Edits in the order in which they are made.
pub type Change = SmallVec<[Edit; 1]>;

fn refuse<T>(code: Code, message: String) -> Result<T, Invalid> {
    Err(Invalid::new(code, message))
}

fn check_existence<T>(op: &Op<T>, exists: bool, what: impl FnOnce() -> String) -> Result<(), Invalid> {
    match (op, exists) {
        (Op::Insert(_), true) => refuse(Code::AlreadyExists, format!("{} already exists", what())),
        (Op::Modify(_) | Op::Delete, false) => refuse(Code::NotFound, format!("{} does not exist", what())),
        _ => Ok(()),
    }
}

fn assign<T: Clone>(map: &mut FxHashMap<u32, T>, id: u32, value: &Option<T>) {
    match value {
        Some(value) => map.insert(id, value.clone()),
        None => map.remove(&id),
    };
}

impl State {
    pub fn apply(&mut self, edits: &[Edit]) {
        edits.iter().for_each(|edit| self.switch_to(edit, 1));
    }

    /// Takes back the edits that were applied last.
    pub fn revert(&mut self, edits: &[Edit]) {
        edits.iter().rev().for_each(|edit| self.switch_to(edit, 0));
    }

    fn switch_to(&mut self, edit: &Edit, version: usize) {
        match edit {
            Edit::Row { relation, region, rank, versions } => {
                self.relations[self.program.position(*relation)].set(region, *rank, versions[version].as_ref());
            }
            Edit::Default { table, versions } => self.defaults[table.0].clone_from(&versions[version]),
            Edit::Member { profile, id, versions } => {
                assign(&mut self.profiles[profile.0].members, *id, &versions[version])
            }
            Edit::Group { profile, id, versions } => {
                assign(&mut self.profiles[profile.0].groups, *id, &versions[version])
            }
        }
    }

    /// What an update would change, or why a switch would not take it.
    pub fn plan(&self, update: &Update) -> Result<Change, Invalid> {
        match &self.strings {
            Some(strings) => self.plan_numbered(&strings.numbered(&self.program, update)?),
            None => self.plan_numbered(update),
        }
    }

    fn plan_numbered(&self, update: &Update) -> Result<Change, Invalid> {
        let edit = match update {
            Update::Entry { key, op } => self.plan_entry(key, op)?,
            Update::Default { table, call } => return self.plan_default(*table, call.as_ref()),
            Update::Member { profile, id, op } => self.plan_member(*profile, *id, op)?,
            Update::Group { profile, id, op } => self.plan_group(*profile, *id, op)?,
            Update::Replication { engine, id, op } => self.plan_replication(*engine, *id, op)?,
            Update::ValueSet { set, members } => return self.plan_value_set(*set, members),
            Update::Resource { .. } => return Ok(Change::new()),
        };
        Ok(Change::from_buf([edit]))
    }

    fn plan_entry(&self, key: &EntryKey, op: &Op<Target>) -> Result<Edit, Invalid> {
        let (table, rows) = (self.program.table(key.table), &self.relations[key.table.0]);
        if !table.entries.is_empty() {
            return refuse(
                Code::PermissionDenied,
                format!("table {}: BMv2 locks a table that has entries in the program", table.name),
            );
        }
        if table.keys.is_empty() {
            return refuse(
                Code::InvalidArgument,
                format!("table {} has no key, so it holds only a default", table.name),
            );
        }
        let layout = self.program.key_layout(key.table);
        layout.check_prefixes(&key.matches)?;
        let (region, rank) = layout.place(&key.matches, key.priority)?;
        let before = rows.find(&region, rank).map(|id| rows.content(id).clone());
        let is_unread = self.program.schema.tables[key.table.0].is_unread;
        if !is_unread {
            check_existence(op, before.is_some(), || format!("table {}: the entry", table.name))?;
        }
        let profile = table.profile.map(|profile| &self.profiles[profile.0]);
        let missing = |kind, id| refuse(Code::NotFound, format!("table {}: {kind} {id} does not exist", table.name));
        match op.value() {
            Some(Target::Call(call)) => self.check_call(key.table, call)?,
            Some(Target::OneShot(choices)) => {
                choices.iter().try_for_each(|choice| self.check_call(key.table, &choice.item))?
            }
            Some(Target::Member(id)) if !profile.is_some_and(|profile| profile.members.contains_key(id)) => {
                missing("member", id)?
            }
            Some(Target::Group(id)) if !profile.is_some_and(|profile| profile.groups.contains_key(id)) => {
                missing("group", id)?
            }
            _ => {}
        }
        // In an unread table, a row with nothing to pick stands for whatever a DELETE uncovers.
        let uncovered = is_unread.then(|| Target::OneShot(Vec::new()));
        let after = op.value().or(uncovered.as_ref()).map(|target| rows.content_for(target));
        Ok(Edit::Row { relation: Relation::Table(key.table), region, rank, versions: [before, after] })
    }

    fn check_call(&self, table: TableId, call: &Call) -> Result<(), Invalid> {
        if self.program.dialect == Dialect::SchemaOnly {
            return Ok(());
        }
        let (table, name) = (self.program.table(table), &self.program.action_names[call.action.0]);
        let Some(action) =
            table.actions.iter().find(|action| action.id == call.action && action.params.len() == call.args.len())
        else {
            return refuse(
                Code::InvalidArgument,
                format!("table {} has no action {name} with these parameters", table.name),
            );
        };
        match action.params.iter().zip(&call.args).find(|((_, width), arg)| arg.width() > *width) {
            Some(((param, width), _)) => {
                refuse(Code::InvalidArgument, format!("action {name}: {param} does not fit the program's {width} bits"))
            }
            None => Ok(()),
        }
    }

    fn plan_default(&self, id: TableId, call: Option<&Call>) -> Result<Change, Invalid> {
        let (table, before) = (self.program.table(id), &self.defaults[id.0]);
        let after = call.or(table.default.as_ref());
        let does_nothing =
            |call: &Call| table.actions.iter().all(|action| action.id != call.action || action.body.is_empty());
        // A Read reports fixed defaults too, and reading them in changes nothing.
        if after == before.as_ref() || (table.profile.is_some() && before.is_none() && after.is_some_and(does_nothing))
        {
            return Ok(Change::new());
        }
        if table.default_is_const || table.profile.is_some() {
            return refuse(Code::PermissionDenied, format!("table {}: the default action is constant", table.name));
        }
        after.map(|call| self.check_call(id, call)).transpose()?;
        Ok(Change::from_buf([Edit::Default { table: id, versions: [before.clone(), after.cloned()] }]))
    }

    fn plan_member(&self, profile: ProfileId, id: u32, op: &Op<Call>) -> Result<Edit, Invalid> {
        let (declared, known) = (&self.program.schema.profiles[profile.0], &self.profiles[profile.0]);
        let (before, what) = (known.members.get(&id), || format!("profile {}: member {id}", declared.name));
        check_existence(op, before.is_some(), what)?;
        let edit = Edit::Member { profile, id, versions: [before.cloned(), op.value().cloned()] };
        match op.value() {
            Some(call) => declared.tables.iter().try_for_each(|&table| self.check_call(table, call))?,
            None if known.groups_with(id).next().is_some() || !self.targets_behind(&edit).is_empty() => {
                return refuse(Code::FailedPrecondition, format!("{} is in use", what()));
            }
            None => {}
        }
        Ok(edit)
    }

    fn plan_group(&self, profile: ProfileId, id: u32, op: &Op<Vec<Choice<u32>>>) -> Result<Edit, Invalid> {
        let known = &self.profiles[profile.0];
        let (before, what) =
            (known.groups.get(&id), || format!("profile {}: group {id}", self.program.schema.profiles[profile.0].name));
        check_existence(op, before.is_some(), what)?;
        if let Some(missing) = op.value().into_iter().flatten().find(|choice| !known.members.contains_key(&choice.item))
        {
            return refuse(Code::NotFound, format!("{} has member {}, which does not exist", what(), missing.item));
        }
        let edit = Edit::Group { profile, id, versions: [before.cloned(), op.value().cloned()] };
        if op.value().is_none() && !self.targets_behind(&edit).is_empty() {
            return refuse(Code::FailedPrecondition, format!("{} is in use", what()));
        }
        Ok(edit)
    }

    fn plan_replication(&self, engine: Engine, id: u32, op: &Op<Replication>) -> Result<Edit, Invalid> {
        let what = || format!("{} {id}", if engine == Engine::Clone { "clone session" } else { "multicast group" });
        let session_bit = self.program.session_bit();
        if u64::from(id) >> session_bit != 0 {
            return refuse(Code::OutOfRange, format!("{}: BMv2's ids end at 32767", what()));
        }
        if let Some(replication) = op.value().filter(|_| self.program.dialect != Dialect::SchemaOnly) {
            if replication.truncate_to != 0 {
                let code = if self.program.dialect == Dialect::Bmv2 { Code::Unimplemented } else { Code::Unavailable };
                return refuse(
                    code,
                    format!("{}: packet_length_bytes is not supported by BMv2, and not modelled", what()),
                );
            }
            let mut all =
                replication.replicas.iter().flat_map(|replica| replica.backups.iter().chain([&replica.primary]));
            if let Some(wide) = all.find(|to| to.port >> PORT_WIDTH != 0 || to.instance >> 16 != 0) {
                return refuse(
                    Code::InvalidArgument,
                    format!("{}: port {} or instance {} is out of range", what(), wide.port, wide.instance),
                );
            }
        }
        let key = Bits::from(u64::from(engine == Engine::Clone) << session_bit | u64::from(id));
        let before = self.copies(&key);
        check_existence(op, before.is_some_and(|copies| copies.declared.is_some()), what)?;
        // BMv2 destroys the whole group, with the replicas that its server has forgotten (`mc_mgrp_destroy`).
        let leftover = before.filter(|_| op.value().is_some()).map(|it| it.leftover.clone()).unwrap_or_default();
        let after = Copies { declared: op.value().map(|replication| replication.replicas.clone()), leftover };
        let after = (after != Copies::default()).then_some(after);
        let versions = [before.cloned(), after].map(|copies| copies.map(|copies| Arc::new(Content::Copies(copies))));
        Ok(Edit::Row {
            relation: Relation::Replicas,
            region: Cube::new(&key, Bits::ones(session_bit + 1)).into(),
            rank: 0,
            versions,
        })
    }

    fn plan_value_set(&self, set: ValueSetId, members: &[Vec<Match>]) -> Result<Change, Invalid> {
        let (relation, layout) =
            (Relation::ValueSet(set), KeyLayout::of_value_set(&self.program.schema.value_sets[set.0]));
        let (rows, mut wanted) = (self.rows(relation), Vec::new());
        for member in members {
            let (region, _) = layout.place(member, 0)?;
            if !wanted.contains(&region) {
                wanted.push(region);
            }
        }
        let edit = |region: &Region, present: [bool; 2]| Edit::Row {
            relation,
            region: region.clone(),
            rank: 0,
            versions: present.map(|there| there.then(|| Arc::new(Content::InSet))),
        };
        let removed = rows
            .iter()
            .filter(|(_, row)| !wanted.contains(&row.region))
            .map(|(_, row)| edit(&row.region, [true, false]));
        let added =
            wanted.iter().filter(|region| rows.find(region, 0).is_none()).map(|region| edit(region, [false, true]));
        Ok(removed.chain(added).collect())
    }
}
