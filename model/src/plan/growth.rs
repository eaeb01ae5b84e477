//! How much longer a program can make a packet.

use crate::Program;
use crate::program::{Effect, HeaderId};
use rustc_hash::FxHashSet;

/// In bytes. A header that only the parser fills gives back what it took, so just the others count.
pub(super) fn most(program: &Program) -> usize {
    let mut made = FxHashSet::<HeaderId>::default();
    for statement in program.statements() {
        match &statement.effect {
            Effect::SetValid(to) | Effect::CopyHeader(to, _) => made.extend(program.headers_behind(to)),
            Effect::CopyVarbit(to, _) => made.extend([to.header]),
            Effect::CopyUnion(to, _) => made.extend(&program.unions[to.0].members),
            Effect::CopyStack(to, _) | Effect::Push(to, _) | Effect::Pop(to, _) => {
                made.extend(program.stacks[to.0].elements.iter().flatten())
            }
            Effect::Unknown { changes: None, .. } => made.extend(program.header_ids()),
            _ => {}
        }
    }
    let mut emitted = FxHashSet::default();
    let gained = program.deparser.order.iter().filter(|&header| !emitted.insert(*header) || made.contains(header));
    gained.flat_map(|&header| &program.header(header).fields).map(|field| field.width).sum::<usize>() / 8
}
