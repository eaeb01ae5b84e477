//! The fields that are known to hold a copy of another, as far as p4c knows it.
//!
//! p4c makes a table read the original in the place of such a copy. That shows on BMv2, where a key reads as 0 while
//! its header is invalid, and a copy holds whatever the header held. So this follows p4c's analysis, and no better
//! one: it learns only from a control's own statements, and forgets a copy that one way of a branch lacks, even if
//! that way never comes back.

use crate::Program;
use crate::program::*;

/// Beyond this many, the oldest is forgotten.
const MAX_COPIES: usize = 256;

#[derive(Clone, Copy, PartialEq)]
struct Copied {
    to: FieldId,
    /// `None` for the result of a computation, which is no copy of `to` when it is assigned on.
    from: Option<FieldId>,
    /// Tells apart the same assignment on two ways.
    place: PlaceId,
}

#[derive(Clone, Default)]
pub(super) struct Copies(Vec<Copied>);

fn fixed(field: &FieldRef) -> Option<FieldId> {
    if let HeaderRef::Fixed(header) = field.header { Some(FieldId { header, index: field.index }) } else { None }
}

impl Copies {
    pub(super) fn original_of(&self, field: FieldId) -> Option<FieldId> {
        self.0.iter().find(|copy| copy.to == field)?.from
    }

    /// Keeps what holds after both ways of a branch.
    pub(super) fn merge(&mut self, other: &Self) {
        self.0.retain(|copy| other.0.contains(copy));
    }

    /// `learns` is false inside an action.
    pub(super) fn note(&mut self, program: &Program, Statement { place, effect }: &Statement, learns: bool) {
        let learned = match effect {
            Effect::Assign(to, value) if learns => fixed(to).map(|to| {
                let from = if let Expr::Field(from) = value { fixed(from) } else { None };
                let from = from
                    .and_then(|from| self.0.iter().find(|copy| copy.to == from).map_or(Some(from), |copy| copy.from));
                Copied { to, from, place: *place }
            }),
            _ => None,
        };
        if !self.0.is_empty() {
            let (headers, index) = written(program, effect);
            let is_written =
                |field: FieldId| headers.contains(&field.header) && index.is_none_or(|index| index == field.index);
            self.0.retain(|copy| !is_written(copy.to) && !copy.from.is_some_and(is_written));
        }
        // What is computed into metadata reads the same either way.
        let matters =
            |copy: &Copied| copy.from.map_or(!program.header(copy.to.header).is_metadata, |from| from != copy.to);
        self.0.extend(learned.filter(matters));
        self.0.drain(..self.0.len().saturating_sub(MAX_COPIES));
    }
}

/// The headers that an effect may write, and in them the field if it is only one.
fn written(program: &Program, effect: &Effect) -> (Vec<HeaderId>, Option<usize>) {
    let with_siblings = |header: &HeaderRef| {
        let siblings = |header: HeaderId| {
            program.header(header).union.map_or(vec![header], |it| program.unions[it.0].members.clone())
        };
        program.headers_behind(header).into_iter().flat_map(siblings).collect()
    };
    match effect {
        Effect::Assign(into, _)
        | Effect::Hash { into, .. }
        | Effect::Random { into, .. }
        | Effect::Meter { into, .. }
        | Effect::ReadRegister { into, .. } => (program.headers_behind(&into.header), Some(into.index)),
        Effect::CopyVarbit(to, _) => (vec![to.header], Some(to.index)),
        Effect::CopyHeader(to, _) | Effect::SetValid(to) | Effect::SetInvalid(to) => (with_siblings(to), None),
        Effect::CopyUnion(to, _) => (program.unions[to.0].members.clone(), None),
        Effect::CopyStack(to, _) | Effect::Push(to, _) | Effect::Pop(to, _) => {
            (program.stacks[to.0].elements.concat(), None)
        }
        Effect::Drop => (vec![program.standard.egress_spec.header], None),
        Effect::Unknown { .. } => (program.header_ids().collect(), None),
        Effect::Exit
        | Effect::JumpUnless { .. }
        | Effect::Clone { .. }
        | Effect::Resubmit(_)
        | Effect::Recirculate(_)
        | Effect::Truncate(_)
        | Effect::WriteRegister { .. }
        | Effect::Digest { .. }
        | Effect::Assert(_)
        | Effect::Assume(_)
        | Effect::Count { .. }
        | Effect::Observe(_) => (Vec::new(), None),
    }
}
