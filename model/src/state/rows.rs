//! The rows of one relation, indexed by match and by content.

use super::paged::Paged;
use super::{Content, Cube, Region};
use hashbrown::HashTable;
use p4gate_p4info::{Bits, Target};
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;
use std::hash::BuildHasher;
use std::sync::Arc;

/// Valid until the row is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RowId(u32);

#[derive(Clone, Debug)]
pub struct Row {
    pub region: Region,
    /// Of the rows that match a key, those of the highest rank win.
    pub rank: u32,
    /// `VACANT` in a slot that holds no row.
    class: u32,
    position_in_class: u32,
}

const VACANT: u32 = u32::MAX;
/// A hash probe costs about as much as scanning this many rows.
const ROWS_PER_PROBE: usize = 8;

/// The rows that have one content. A million routes fall into a few hundred classes.
#[derive(Clone, Debug)]
pub struct Class {
    pub content: Arc<Content>,
    /// Covers every row of the class. It does not shrink when rows go.
    pub hull: Cube,
    pub rows: Vec<RowId>,
}

#[derive(Clone, Debug, Default)]
pub struct Rows {
    slots: Paged<Row>,
    vacant_slots: Vec<RowId>,
    /// Each with its cube's hash, so that growing the table need not visit the rows.
    by_cube: HashTable<(RowId, CubeHash)>,
    /// How many rows have each mask.
    masks: FxHashMap<Bits, usize>,
    /// A class without rows is vacant.
    classes: Vec<Class>,
    vacant_classes: Vec<u32>,
    by_content: HashTable<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct CubeHash(u32);

impl CubeHash {
    fn of(cube: &Cube) -> Self {
        Self(FxBuildHasher.hash_one(cube) as u32)
    }

    /// The table takes its tags from the top bits, and its places from the bottom ones.
    fn spread(self) -> u64 {
        u64::from(self.0).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }
}

/// That of a target is the target's own, so that its class can be found without making a copy.
fn hash_of(content: &Content) -> u64 {
    match content {
        Content::Target(target) => hash_of_target(target),
        other => FxBuildHasher.hash_one(other),
    }
}

fn hash_of_target(target: &Target) -> u64 {
    FxBuildHasher.hash_one(target)
}

impl Rows {
    pub fn count(&self) -> usize {
        self.by_cube.len()
    }

    #[inline]
    pub fn row(&self, id: RowId) -> &Row {
        &self.slots[id.0 as usize]
    }

    #[inline]
    pub fn content(&self, id: RowId) -> &Arc<Content> {
        &self.classes[self.row(id).class as usize].content
    }

    /// The position of a row's class in [`Self::classes`].
    #[inline]
    pub fn class_position(&self, id: RowId) -> usize {
        self.row(id).class as usize
    }

    pub fn iter(&self) -> impl Iterator<Item = (RowId, &Row)> {
        (0..).map(RowId).zip(self.slots.iter()).filter(|(_, row)| row.class != VACANT)
    }

    /// Some have no rows.
    pub fn classes(&self) -> &[Class] {
        &self.classes
    }

    pub fn class_of(&self, content: &Content) -> Option<&Class> {
        self.find_class(hash_of(content), |other| **other == *content).map(|class| &self.classes[class as usize])
    }

    fn find_class(&self, hash: u64, is_wanted: impl Fn(&Arc<Content>) -> bool) -> Option<u32> {
        self.by_content.find(hash, |&class| is_wanted(&self.classes[class as usize].content)).copied()
    }

    /// The content that rows with this target share, or a new one.
    pub(super) fn content_for(&self, target: &Target) -> Arc<Content> {
        let is_wanted = |content: &Arc<Content>| matches!(&**content, Content::Target(other) if other == target);
        match self.find_class(hash_of_target(target), is_wanted) {
            Some(class) => self.classes[class as usize].content.clone(),
            None => Arc::new(Content::Target(target.clone())),
        }
    }

    pub fn find(&self, region: &Region, rank: u32) -> Option<RowId> {
        self.with_hash_of(&region.cube).find(|&id| self.row(id).rank == rank && self.row(id).region == *region)
    }

    fn with_hash_of(&self, cube: &Cube) -> impl Iterator<Item = RowId> + use<'_> {
        let hash = CubeHash::of(cube);
        self.by_cube.iter_hash(hash.spread()).filter(move |(_, other)| *other == hash).map(|&(id, _)| id)
    }

    /// The rows whose cube covers this one.
    pub fn covering(&self, cube: &Cube) -> Vec<RowId> {
        if self.masks.len() * ROWS_PER_PROBE > self.slots.len() {
            return self.iter().filter(|(_, row)| row.region.cube.covers(cube)).map(|(id, _)| id).collect();
        }
        let mut found = Vec::new();
        for mask in self.masks.keys().filter(|mask| mask.is_within(&cube.mask)) {
            let wanted = Cube::new(&cube.value, mask.clone());
            found.extend(self.with_hash_of(&wanted).filter(|&id| self.row(id).region.cube == wanted));
        }
        found
    }

    /// The rows that match a key.
    pub fn matching(&self, key: &Bits) -> Vec<RowId> {
        let width = self.masks.keys().map(Bits::width).max().unwrap_or(0);
        let mut found = self.covering(&Cube::new(key, Bits::ones(width)));
        found.retain(|&id| self.row(id).region.contains(key));
        found
    }

    /// The matching rows of the highest rank, the oldest slot first.
    pub fn winners(&self, key: &Bits) -> SmallVec<[RowId; 2]> {
        let matching = self.matching(key);
        let best = matching.iter().map(|&id| self.row(id).rank).max();
        let mut winners: SmallVec<_> = matching.into_iter().filter(|&id| Some(self.row(id).rank) == best).collect();
        winners.sort_unstable();
        winners
    }

    /// Inserts, changes or removes a row.
    pub(super) fn set(&mut self, region: &Region, rank: u32, content: Option<&Arc<Content>>) {
        match (self.find(region, rank), content) {
            (None, None) => {}
            (None, Some(content)) => {
                let id = self.occupy(Row { region: region.clone(), rank, class: VACANT, position_in_class: 0 });
                self.join_class(id, content);
            }
            (Some(id), Some(content)) => {
                self.leave_class(id);
                self.join_class(id, content);
            }
            (Some(id), None) => {
                self.leave_class(id);
                self.vacate(id);
            }
        }
    }

    fn occupy(&mut self, row: Row) -> RowId {
        let hash = CubeHash::of(&row.region.cube);
        match self.masks.get_mut(&row.region.cube.mask) {
            Some(count) => *count += 1,
            None => drop(self.masks.insert(row.region.cube.mask.clone(), 1)),
        }
        let id = match self.vacant_slots.pop() {
            Some(id) => {
                self.slots[id.0 as usize] = row;
                id
            }
            None => {
                self.slots.push(row);
                RowId(self.slots.len() as u32 - 1)
            }
        };
        self.by_cube.insert_unique(hash.spread(), (id, hash), |(_, hash)| hash.spread());
        id
    }

    fn vacate(&mut self, id: RowId) {
        let cube = std::mem::take(&mut self.slots[id.0 as usize].region).cube;
        if let Ok(entry) = self.by_cube.find_entry(CubeHash::of(&cube).spread(), |&(other, _)| other == id) {
            entry.remove();
        }
        match self.masks.get_mut(&cube.mask) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(self.masks.remove(&cube.mask)),
        }
        self.vacant_slots.push(id);
    }

    fn join_class(&mut self, id: RowId, content: &Arc<Content>) {
        let hash = hash_of(content);
        let (known, row) = (self.find_class(hash, |other| other == content), &mut self.slots[id.0 as usize]);
        row.class = known.unwrap_or_else(|| {
            let class = Class { content: content.clone(), hull: row.region.cube.clone(), rows: Vec::new() };
            let position = self.vacant_classes.pop().unwrap_or(self.classes.len() as u32);
            match self.classes.get_mut(position as usize) {
                Some(vacant) => *vacant = class,
                None => self.classes.push(class),
            }
            self.by_content.insert_unique(hash, position, |&class| hash_of(&self.classes[class as usize].content));
            position
        });
        let class = &mut self.classes[row.class as usize];
        if !class.hull.covers(&row.region.cube) {
            class.hull = class.hull.hull(&row.region.cube);
        }
        row.position_in_class = class.rows.len() as u32;
        class.rows.push(id);
    }

    fn leave_class(&mut self, id: RowId) {
        let row = &mut self.slots[id.0 as usize];
        let (class_position, position) = (std::mem::replace(&mut row.class, VACANT), row.position_in_class);
        let class = &mut self.classes[class_position as usize];
        class.rows.swap_remove(position as usize);
        if let Some(moved) = class.rows.get(position as usize) {
            self.slots[moved.0 as usize].position_in_class = position;
        }
        if class.rows.is_empty() {
            class.rows = Vec::new();
            if let Ok(entry) = self.by_content.find_entry(hash_of(&class.content), |&other| other == class_position) {
                entry.remove();
            }
            self.vacant_classes.push(class_position);
        }
    }
}
