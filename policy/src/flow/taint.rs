//! Which secrets each value depends on.

use crate::Label;
use p4gate_model::program::{FieldId, HeaderId, PlaceId, RegisterId, StackId};
use p4gate_p4info::ActionId;
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug)]
pub(super) enum Origin {
    Field(FieldId),
    Param(ActionId, usize),
    Register(RegisterId),
    Party,
}

/// A dependence on something labelled. Of those with the same label and place, one stands for all.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    pub(super) label: Label,
    pub(super) origin: Origin,
    /// The statement that put it here.
    pub(super) place: Option<PlaceId>,
    /// The last branch or table that it decided.
    pub(super) via: Option<PlaceId>,
}

/// The marks on one value. Its label is their join.
#[derive(Clone, Debug, Default)]
pub(super) struct Taint(Vec<Mark>);

impl FromIterator<Mark> for Taint {
    fn from_iter<I: IntoIterator<Item = Mark>>(marks: I) -> Self {
        let mut taint = Self::default();
        marks.into_iter().for_each(|mark| taint.insert(mark));
        taint
    }
}

impl Taint {
    fn insert(&mut self, mark: Mark) {
        if !self.0.iter().any(|known| (known.label, known.place) == (mark.label, mark.place)) {
            self.0.push(mark);
        }
    }

    pub(super) fn marks(&self) -> impl Iterator<Item = Mark> {
        self.0.iter().copied()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns whether it grew.
    pub(super) fn absorb(&mut self, other: &Self) -> bool {
        let before = self.0.len();
        other.marks().for_each(|mark| self.insert(mark));
        self.0.len() > before
    }

    pub(super) fn union(mut self, other: &Self) -> Self {
        self.absorb(other);
        self
    }

    /// The same, as written by the statement at `place`.
    pub(super) fn at(&self, place: PlaceId) -> Self {
        self.marks().map(|mark| Mark { place: Some(place), ..mark }).collect()
    }

    /// The same, as the decision of the branch at `place`.
    pub(super) fn deciding(&self, place: PlaceId) -> Self {
        self.marks().map(|mark| Mark { place: Some(place), via: Some(place), ..mark }).collect()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Cell {
    Field(FieldId),
    Valid(HeaderId),
    Size(StackId),
    /// The switch's own count of the packet's bytes, which egress finds in `packet_length`.
    Length,
    /// The bytes that the parser leaves unread.
    Payload,
    /// Any of the bytes before the parser, beyond the label of the field that each lands in.
    Bytes,
    /// What has steered the parser so far.
    ParserPath,
    /// Whether the action under way has called `exit`.
    Exit,
}

/// Only the cells that are tainted.
#[derive(Clone, Debug, Default)]
pub(super) struct Store(BTreeMap<Cell, Taint>);

impl Store {
    pub(super) fn get(&self, cell: Cell) -> Taint {
        self.0.get(&cell).cloned().unwrap_or_default()
    }

    /// What a field reads as depends on whether its header is valid.
    pub(super) fn read(&self, field: FieldId) -> Taint {
        self.get(Cell::Field(field)).union(&self.get(Cell::Valid(field.header)))
    }

    pub(super) fn take(&mut self, cell: Cell) -> Taint {
        self.0.remove(&cell).unwrap_or_default()
    }

    /// For a write that is sure to happen.
    pub(super) fn set(&mut self, cell: Cell, taint: Taint) {
        self.take(cell);
        self.add(cell, &taint);
    }

    /// For a write that may leave the old value.
    pub(super) fn add(&mut self, cell: Cell, taint: &Taint) {
        if !taint.is_empty() {
            self.0.entry(cell).or_default().absorb(taint);
        }
    }

    /// Returns whether it grew.
    pub(super) fn absorb(&mut self, other: &Self) -> bool {
        other.0.iter().fold(false, |grew, (&cell, taint)| self.0.entry(cell).or_default().absorb(taint) | grew)
    }
}
