//! What a run notes beside its events: hazards that a policy can forbid, and corners that a test can aim at.

use super::{Executor, Path, Scope};
use crate::circuit::{Bit, Word};
use crate::program::{PlaceId, StateId};

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Remark {
    pub pass: usize,
    pub guard: Bit,
    pub place: PlaceId,
    pub noted: Noted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Noted {
    /// The entry that hits looks at a field of an invalid header.
    InvalidHeaderKey,
    /// A push loses a valid element, or a pop takes one that is not there.
    StackOverflow,
    /// By its position among the state's transitions. One past the last is "no case matches".
    Transition(StateId, usize),
    ParserError(u64),
    /// A condition inside an action, and whether it holds.
    Jump(bool),
    /// A value is at, or just past, the limit that this describes.
    Boundary(&'static str),
}

impl Executor<'_> {
    pub(super) fn remark(&mut self, path: &Path, scope: Scope, condition: Bit, noted: Noted) {
        let condition = self.circuit.and(scope.meant, condition);
        let guard = self.alive_and(path, condition);
        if guard != Bit::FALSE {
            self.remarks.push(Remark { pass: self.pass, guard, place: scope.place, noted });
        }
    }

    /// Notes a corner, if the run is for tests.
    pub(super) fn corner(&mut self, path: &Path, scope: Scope, condition: Bit, noted: Noted) {
        if self.notes_corners {
            self.remark(path, scope, condition, noted);
        }
    }

    /// Notes the corners `value + 1 == limit` and `value == limit`, under these two names. Both are integers.
    pub(super) fn boundary(&mut self, path: &Path, scope: Scope, [value, limit]: [&Word; 2], names: [&'static str; 2]) {
        if !self.notes_corners {
            return;
        }
        let width = value.len().max(limit.len()) + 1;
        let gap = self.circuit.subtract(&limit.sign_extended(width), &value.sign_extended(width));
        for (distance, name) in [1, 0].into_iter().zip(names) {
            let is_there = self.circuit.equal(&gap, &Word::number(distance, 1));
            self.remark(path, scope, is_there, Noted::Boundary(name));
        }
    }
}
