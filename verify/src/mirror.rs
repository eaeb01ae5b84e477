//! The switch's state, with the updates that it may or may not have applied yet, and the change being checked.

use crate::question::View;
use crate::results::{Fanout, Results};
use p4gate_model::State;
use p4gate_model::state::{Change, Content, Edit, Region, Relation, Row, RowId};
use p4gate_p4info::{Bits, MatchKind, ProfileId, TableId};
use p4gate_policy::{Bound, FurtherHazard};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::collections::BTreeSet;
use std::hash::BuildHasher;

/// Of the rows that match, those of the highest rank win.
pub(crate) type Rank = i64;
/// The rank of what a miss gives.
pub(crate) const MISS: Rank = -1;
/// Stands for rows of several ranks, and is hidden by none.
const ANY_RANK: Rank = Rank::MAX;
/// A removal that uncovers more different results than this is checked without naming them.
const MAX_UNCOVERED: usize = 8;
const MAX_LISTED_ROWS: usize = 32;
const MAX_SCANNED_ROWS: usize = 1024;

/// How the results of some keys change.
#[derive(Clone, Debug)]
pub(crate) struct Shift {
    pub(crate) relation: Relation,
    pub(crate) region: Region,
    pub(crate) rank: Rank,
    /// By [`View`]; `None` if the row is not there.
    results: [Option<Results>; 2],
    /// What other rows give for these keys where this one gives way. `None` if there is too much to list.
    pub(crate) uncovered: Option<Vec<Results>>,
}

impl Shift {
    #[inline]
    pub(crate) fn results(&self, view: View) -> Option<&Results> {
        self.results[view as usize].as_ref()
    }

    /// The results that only this view has.
    pub(crate) fn only_in(&self, view: View, fanout: &Fanout) -> Vec<Bits> {
        let [here, there] = [view as usize, 1 - view as usize]
            .map(|side| self.results[side].as_ref().map(|results| results.list(fanout)).unwrap_or_default());
        here.iter().filter(|result| !there.contains(result)).cloned().collect()
    }
}

/// Something that may give results for some keys: a row, a miss, or a row that a staged update removes.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub(crate) region: Region,
    pub(crate) rank: Rank,
    pub(crate) results: Results,
    /// Whether it is a row that is there whichever staged updates are applied, so that it hides lower ones.
    pub(crate) is_sure: bool,
}

/// The staged updates of one profile are all of one kind, so that none leans on another.
#[derive(Clone, Copy, PartialEq)]
enum ProfileWork {
    Entries,
    Members,
    Groups,
}

pub(crate) struct Mirror {
    /// With every staged update applied.
    state: State,
    staged: Vec<Change>,
    /// The hash of each entity that is staged, and whether it may be absent.
    staged_entities: FxHashMap<u64, bool>,
    staged_profiles: Vec<(ProfileId, ProfileWork)>,
    /// The shifts of staged updates that replace or remove results.
    ghosts: Vec<Shift>,
    current: Vec<Change>,
    pub(crate) shifts: Vec<Shift>,
    showing: View,
    /// Whether a result says which headers its entry looks at. That tells equal calls apart, so it is off unless needed.
    flags_keys: bool,
}

fn row_hash(relation: Relation, region: &Region, rank: u32) -> u64 {
    FxBuildHasher.hash_one((relation, region, rank))
}

fn entity_hash(edit: &Edit) -> u64 {
    match edit {
        Edit::Row { relation: relation @ Relation::ValueSet(_), .. } => FxBuildHasher.hash_one(relation),
        Edit::Row { relation, region, rank, .. } => row_hash(*relation, region, *rank),
        Edit::Default { table, .. } => FxBuildHasher.hash_one(("default", table)),
        Edit::Member { profile, id, .. } => FxBuildHasher.hash_one(("member", profile, id)),
        Edit::Group { profile, id, .. } => FxBuildHasher.hash_one(("group", profile, id)),
    }
}

impl Mirror {
    pub(crate) fn new(state: State) -> Self {
        let (staged, staged_entities, staged_profiles, ghosts, current, shifts) = Default::default();
        Self {
            state,
            staged,
            staged_entities,
            staged_profiles,
            ghosts,
            current,
            shifts,
            showing: View::After,
            flags_keys: false,
        }
    }

    pub(crate) fn under(mut self, policy: &Bound) -> Self {
        self.set_policy(policy);
        self
    }

    pub(crate) fn flagging_keys(self) -> Self {
        Self { flags_keys: true, ..self }
    }

    pub(crate) fn set_policy(&mut self, policy: &Bound) {
        let mut hazards = policy.rules.iter().flat_map(|rule| policy.further_hazards(rule));
        self.flags_keys = hazards.any(|hazard| hazard == FurtherHazard::InvalidHeaderKey);
    }

    /// The bits that an entry with this match adds to its results.
    #[inline]
    pub(crate) fn key_flags(&self, relation: Relation, region: &Region) -> Bits {
        match (relation, self.flags_keys) {
            (Relation::Table(table), true) => {
                self.state.program().result_layout(table).key_flags_for(&region.looked_at())
            }
            _ => Bits::ZERO,
        }
    }

    pub(crate) fn results_of_row(&self, relation: Relation, id: RowId) -> Results {
        let rows = self.state.rows(relation);
        Results::of(&self.state, relation, rows.content(id)).flagged(&self.key_flags(relation, &rows.row(id).region))
    }

    /// The rows that hold some content, with their key flags: each by itself if they are few, else a region that covers
    /// them all.
    fn places_of(&self, relation: Relation, content: &Content) -> Vec<(Region, Rank, Bits)> {
        let rows = self.state.rows(relation);
        let Some(class) = rows.class_of(content) else { return Vec::new() };
        let (each, flags) =
            (class.rows.iter().map(|&id| rows.row(id)), |row: &Row| self.key_flags(relation, &row.region));
        if class.rows.len() <= MAX_LISTED_ROWS {
            return each.map(|row| (row.region.clone(), row.rank.into(), flags(row))).collect();
        }
        let distinct: BTreeSet<Bits> = each.take(if self.flags_keys { usize::MAX } else { 1 }).map(flags).collect();
        distinct.into_iter().map(|flags| (class.hull.clone().into(), ANY_RANK, flags)).collect()
    }

    pub(crate) fn state(&self) -> &State {
        &self.state
    }

    pub(crate) fn staged_count(&self) -> usize {
        self.staged.len()
    }

    /// Whether a staged update leaves the state in doubt.
    pub(crate) fn is_uncertain(&self) -> bool {
        !self.staged_entities.is_empty()
    }

    fn profile_work(&self, edit: &Edit) -> Option<(ProfileId, ProfileWork)> {
        match *edit {
            Edit::Row { relation: Relation::Table(table), .. } => {
                Some((self.state.program().table(table).profile?, ProfileWork::Entries))
            }
            Edit::Member { profile, .. } => Some((profile, ProfileWork::Members)),
            Edit::Group { profile, .. } => Some((profile, ProfileWork::Groups)),
            Edit::Row { .. } | Edit::Default { .. } => None,
        }
    }

    /// Whether what the change does depends on which staged updates the switch applies.
    pub(crate) fn clashes(&self, change: &Change) -> bool {
        let other_work =
            |(profile, work)| self.staged_profiles.iter().any(|&staged| staged.0 == profile && staged.1 != work);
        change.iter().any(|edit| {
            self.staged_entities.contains_key(&entity_hash(edit)) || self.profile_work(edit).is_some_and(other_work)
        })
    }

    /// Applies a change, as part of what is being checked.
    pub(crate) fn try_out(&mut self, change: Change) {
        for edit in &change {
            let edits = std::slice::from_ref(edit);
            let shift = |relation, region, rank, results| Shift {
                relation,
                region,
                rank,
                results,
                uncovered: Some(Vec::new()),
            };
            match edit {
                Edit::Row { relation, region, rank, versions } => {
                    let flags = self.key_flags(*relation, region);
                    let results = versions
                        .each_ref()
                        .map(|content| Some(Results::of(&self.state, *relation, content.as_ref()?).flagged(&flags)));
                    self.state.apply(edits);
                    self.shifts.push(shift(*relation, region.clone(), Rank::from(*rank), results));
                }
                Edit::Default { table, .. } => {
                    let relation = Relation::Table(*table);
                    let before = Results::of_miss(&self.state, relation);
                    self.state.apply(edits);
                    let results = [Some(before), Some(Results::of_miss(&self.state, relation))];
                    self.shifts.push(shift(relation, Region::default(), MISS, results));
                }
                Edit::Member { .. } | Edit::Group { .. } => {
                    let behind = self
                        .state
                        .targets_behind(edit)
                        .into_iter()
                        .map(|(table, target)| (Relation::Table(table), Content::Target(target)));
                    let behind: Vec<_> = behind
                        .map(|(relation, content)| (relation, Results::of(&self.state, relation, &content), content))
                        .collect();
                    self.state.apply(edits);
                    for (relation, before, content) in behind {
                        let results = [before, Results::of(&self.state, relation, &content)];
                        for (region, rank, flags) in self.places_of(relation, &content) {
                            self.shifts.push(shift(
                                relation,
                                region,
                                rank,
                                results.clone().map(|it| Some(it.flagged(&flags))),
                            ));
                        }
                    }
                }
            }
        }
        self.current.push(change);
    }

    /// The table and the match of the entry being checked, if the change is to one entry and nothing else.
    pub(crate) fn changed_entry(&self) -> Option<(TableId, &Region)> {
        let mut edits = self.current.iter().flatten();
        match (edits.next()?, edits.next()) {
            (Edit::Row { relation: Relation::Table(table), region, .. }, None) => Some((*table, region)),
            _ => None,
        }
    }

    /// Works out what the changes uncover, once all are tried out.
    pub(crate) fn uncover(&mut self) {
        self.shifts.retain(|shift| shift.results[0] != shift.results[1]);
        for position in 0..self.shifts.len() {
            if self.shifts[position].results(View::Before).is_some() {
                self.shifts[position].uncovered = self.uncovered_by(&self.shifts[position]);
            }
        }
    }

    /// Whether rows of one rank can overlap, and a lower row can match part of a higher one.
    pub(crate) fn is_ternary(&self, relation: Relation) -> bool {
        match relation {
            Relation::Table(table) => {
                let program = self.state.program();
                program.key_layout(table).has_priorities()
                    || program.table(table).keys.iter().filter(|key| key.kind == MatchKind::Lpm).count() > 1
            }
            Relation::ValueSet(_) => true,
            Relation::Replicas => false,
        }
    }

    fn uncovered_by(&self, shift: &Shift) -> Option<Vec<Results>> {
        let (relation, rows, is_removal) =
            (shift.relation, self.state.rows(shift.relation), shift.results(View::After).is_none());
        if !is_removal && (shift.rank == MISS || !self.is_ternary(relation)) {
            return Some(Vec::new());
        }
        // A row that stays can still give way to its equals, for inputs that preferred what it gave before.
        let lowest = if is_removal || shift.rank == ANY_RANK { MISS } else { shift.rank };
        let mut below: Vec<RowId> = match self.is_ternary(relation) {
            true => rows.iter().filter(|(_, row)| row.region.may_overlap(&shift.region)).map(|(id, _)| id).collect(),
            false => rows.covering(&shift.region.cube),
        };
        let rank = |id: RowId| Rank::from(rows.row(id).rank);
        below.retain(|&id| rank(id) <= shift.rank);
        let hides = |&&id: &&RowId| rows.row(id).region.covers(&shift.region) && self.is_sure(relation, id);
        let floor = below.iter().filter(hides).map(|&id| rank(id)).fold(lowest, Rank::max);
        below.retain(|&id| rank(id) >= floor);
        let kind = |id: RowId| (rows.class_position(id), self.key_flags(relation, &rows.row(id).region));
        below.sort_unstable_by_key(|&id| kind(id));
        below.dedup_by_key(|id| kind(*id));
        if below.len() > MAX_UNCOVERED {
            return None;
        }
        let mut uncovered: Vec<Results> = below.iter().map(|&id| self.results_of_row(relation, id)).collect();
        uncovered.extend((floor == MISS).then(|| Results::of_miss(&self.state, relation)));
        for (ghost, results) in
            self.ghosts(relation).filter(|(ghost, _)| ghost.rank >= floor && ghost.region.may_overlap(&shift.region))
        {
            if (ghost.rank <= shift.rank || ghost.rank == ANY_RANK) && !uncovered.contains(results) {
                uncovered.push(results.clone());
            }
        }
        (uncovered.len() <= MAX_UNCOVERED).then_some(uncovered)
    }

    pub(crate) fn show(&mut self, view: View) {
        match (std::mem::replace(&mut self.showing, view), view) {
            (View::After, View::Before) => self.current.iter().rev().for_each(|change| self.state.revert(change)),
            (View::Before, View::After) => self.current.iter().for_each(|change| self.state.apply(change)),
            _ => {}
        }
    }

    /// Ends the check, and either stages what was tried out or takes it back.
    pub(crate) fn conclude(&mut self, stages: bool) {
        self.show(if stages { View::After } else { View::Before });
        self.showing = View::After;
        if stages {
            for edit in self.current.iter().flatten() {
                let may_be_absent = matches!(edit, Edit::Row { versions: [None, _] | [_, None], .. });
                self.staged_entities.insert(entity_hash(edit), may_be_absent);
                let work = self.profile_work(edit).filter(|work| !self.staged_profiles.contains(work));
                self.staged_profiles.extend(work);
            }
            self.ghosts.extend(self.shifts.drain(..).filter(|shift| shift.results(View::Before).is_some()));
            self.staged.append(&mut self.current);
        }
        self.shifts.clear();
        self.current.clear();
    }

    /// Keeps the staged updates that the switch applied. One without a result counts as not applied.
    pub(crate) fn settle(&mut self, applied: &[bool]) {
        let was_applied = |position: usize| applied.get(position) == Some(&true);
        let first_failure =
            (0..self.staged.len()).find(|&position| !was_applied(position)).unwrap_or(self.staged.len());
        self.staged[first_failure..].iter().rev().for_each(|change| self.state.revert(change));
        for (_, change) in
            self.staged.iter().enumerate().skip(first_failure).filter(|&(position, _)| was_applied(position))
        {
            self.state.apply(change);
        }
        self.staged.clear();
        self.staged_entities.clear();
        self.staged_profiles.clear();
        self.ghosts.clear();
    }

    fn is_sure(&self, relation: Relation, id: RowId) -> bool {
        let row = self.state.rows(relation).row(id);
        let hash = if let Relation::ValueSet(_) = relation {
            FxBuildHasher.hash_one(relation)
        } else {
            row_hash(relation, &row.region, row.rank)
        };
        self.staged_entities.get(&hash) != Some(&true)
    }

    /// What staged updates replace or remove, which the switch may still hold.
    pub(crate) fn ghosts(&self, relation: Relation) -> impl Iterator<Item = (&Shift, &Results)> {
        self.ghosts
            .iter()
            .filter(move |ghost| ghost.relation == relation)
            .filter_map(|ghost| Some((ghost, ghost.results(View::Before)?)))
    }

    /// The bits of a key that have a say in what it matches, if there are few enough rows to look.
    pub(crate) fn looked_at(&self, relation: Relation) -> Option<Bits> {
        let rows = Some(self.state.rows(relation)).filter(|rows| rows.count() <= MAX_SCANNED_ROWS)?;
        let regions = rows.iter().map(|(_, row)| &row.region).chain(self.ghosts(relation).map(|(it, _)| &it.region));
        Some(regions.fold(Bits::ZERO, |bits, region| &bits | &region.looked_at()))
    }

    /// A few bits of `key` that keep it out of the rows which win for `other`.
    pub(crate) fn separating_bits(&self, relation: Relation, key: &Bits, other: &Bits) -> Bits {
        let matching = self.matching(relation, other);
        let separating = |region: &Region| match (&(&region.cube.value ^ key) & &region.cube.mask).width() {
            0 => region.looked_at(),
            highest => &Bits::from(1) << (highest - 1),
        };
        let avoided = visible(&matching).filter(|source| !source.region.contains(key));
        avoided.fold(Bits::ZERO, |bits, source| &bits | &separating(&source.region))
    }

    /// Everything that matches a key, hidden or not.
    pub(crate) fn matching(&self, relation: Relation, key: &Bits) -> Vec<Source> {
        let rows = self.state.rows(relation);
        let row = |id| {
            let (row, results) = (rows.row(id), self.results_of_row(relation, id));
            Source { region: row.region.clone(), rank: row.rank.into(), results, is_sure: self.is_sure(relation, id) }
        };
        let ghosts = self.ghosts(relation).filter(|(ghost, _)| ghost.region.contains(key));
        let ghosts = ghosts.map(|(ghost, results)| Source {
            region: ghost.region.clone(),
            rank: ghost.rank,
            results: results.clone(),
            is_sure: false,
        });
        let miss = Source {
            region: Region::default(),
            rank: MISS,
            results: Results::of_miss(&self.state, relation),
            is_sure: false,
        };
        let mut matching = rows.matching(key);
        matching.sort_unstable();
        matching.into_iter().map(row).chain(ghosts).chain([miss]).collect()
    }
}

/// Those of the sources that match a key which nothing surely hides.
pub(crate) fn visible(matching: &[Source]) -> impl Iterator<Item = &Source> + Clone {
    let floor = matching.iter().filter(|source| source.is_sure).map(|source| source.rank).fold(MISS, Rank::max);
    matching.iter().filter(move |source| source.rank >= floor)
}

/// The results that a key may give, each once.
pub(crate) fn candidates(matching: &[Source], fanout: &Fanout) -> Vec<Bits> {
    let mut candidates = Vec::new();
    for result in visible(matching).flat_map(|source| source.results.list(fanout).into_owned()) {
        if !candidates.contains(&result) {
            candidates.push(result);
        }
    }
    candidates
}
