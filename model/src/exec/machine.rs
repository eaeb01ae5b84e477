//! The headers, metadata and bookkeeping of one packet. Copies share every block that neither has written.

use super::packet::LENGTH_WIDTH;
use crate::Program;
use crate::circuit::{Bit, Circuit, Word};
use crate::program::{FieldId, HeaderId, StackId};
use std::sync::Arc;

type Block = Arc<Vec<Word>>;

/// A block for each header, then one of [`Note`]s.
#[derive(Clone, Debug, Default)]
pub struct Machine {
    blocks: Vec<Block>,
}

/// What follows the fields in a header's block.
#[derive(Clone, Copy)]
pub(super) enum Extra {
    /// Whether the parser took it from the packet, whatever became of it then.
    Extracted = 4,
    Valid = 3,
    VarbitBytes = 2,
    /// For metadata, a bit per field.
    Written = 1,
}

#[derive(Clone, Copy)]
pub(super) enum Note {
    Exited,
    Aborted,
    /// What egress will find in `packet_length`.
    Length,
    TruncateTo,
    CloneSession,
    /// A request has a bit for each field list and one for none. At most one is set.
    CloneRequest,
    ResubmitRequest,
    RecirculateRequest,
    /// A stack's size has a bit for each value, so that counting in a loop folds to constants.
    StackSize(StackId),
}

impl Note {
    fn position(self) -> usize {
        match self {
            Self::Exited => 0,
            Self::Aborted => 1,
            Self::Length => 2,
            Self::TruncateTo => 3,
            Self::CloneSession => 4,
            Self::CloneRequest => 5,
            Self::ResubmitRequest => 6,
            Self::RecirculateRequest => 7,
            Self::StackSize(stack) => 8 + stack.0,
        }
    }
}

impl Machine {
    /// Invalid headers that hold what `stale` gives, and metadata of zeros.
    pub(super) fn new(program: &Program, mut stale: impl FnMut(HeaderId) -> Word) -> Self {
        let block = |id| {
            let header = program.header(id);
            let content = if header.is_metadata { Word::default() } else { stale(id) };
            header_block(program, id, &content, Bit::from(header.is_metadata))
        };
        let mut blocks: Vec<_> = program.header_ids().map(block).collect();
        let request = Word::zeros(program.field_lists.len() + 1);
        let notes =
            [Word::zeros(1), Word::zeros(1), Word::zeros(32), no_truncation(), Word::zeros(program.session_bit())];
        let sizes = program.stacks.iter().map(|stack| Word::number(1, stack.elements.len() + 1));
        blocks.push(Arc::new(
            notes.into_iter().chain([request.clone(), request.clone(), request]).chain(sizes).collect(),
        ));
        Self { blocks }
    }

    /// A machine whose headers and metadata hold whatever `any` gives.
    pub fn arbitrary(&self, mut any: impl FnMut(usize) -> Word) -> Self {
        let mut machine = self.clone();
        for block in machine.blocks.iter_mut().rev().skip(1) {
            *block = Arc::new(block.iter().map(|word| any(word.len())).collect());
        }
        machine
    }

    /// A field's bits. A varbit's are at the top, followed by zeros. One that this packet never had is empty, and yet
    /// holds an earlier packet's value.
    pub fn field(&self, program: &Program, field: FieldId) -> Word {
        self.stored(field).resized(program.field(field).width)
    }

    pub fn is_valid(&self, header: HeaderId) -> Bit {
        self.extra(header, Extra::Valid).bit(0)
    }

    #[doc(hidden)]
    pub fn was_extracted(&self, header: HeaderId) -> Bit {
        self.extra(header, Extra::Extracted).bit(0)
    }

    pub fn varbit_bytes(&self, header: HeaderId) -> &Word {
        self.extra(header, Extra::VarbitBytes)
    }

    /// A signed field has one more bit than its width: BMv2 keeps a positive number that fits the width as it is.
    pub(super) fn stored(&self, field: FieldId) -> &Word {
        &self.blocks[field.header.0][field.index]
    }

    pub(super) fn store(&mut self, field: FieldId, value: Word) {
        self.put(field.header.0, field.index, value);
    }

    pub(super) fn extra(&self, header: HeaderId, extra: Extra) -> &Word {
        let block = &self.blocks[header.0];
        &block[block.len() - extra as usize]
    }

    pub(super) fn set_extra(&mut self, header: HeaderId, extra: Extra, value: Word) {
        self.put(header.0, self.blocks[header.0].len() - extra as usize, value);
    }

    pub(super) fn get(&self, note: Note) -> &Word {
        &self.blocks[self.blocks.len() - 1][note.position()]
    }

    pub(super) fn set(&mut self, note: Note, value: &Word) {
        self.put(self.blocks.len() - 1, note.position(), value.resized(self.get(note).len()));
    }

    pub(super) fn raise(&mut self, circuit: &mut Circuit, flag: Note, condition: Bit) {
        if condition != Bit::FALSE {
            let raised = circuit.or(self.get(flag).bit(0), condition);
            self.set(flag, &raised.into());
        }
    }

    /// Forgets what the program asked for, as BMv2 does for each copy that it makes.
    pub(super) fn clear_requests(&mut self) {
        for request in [Note::CloneRequest, Note::ResubmitRequest, Note::RecirculateRequest, Note::Exited] {
            self.set(request, &Word::default());
        }
        self.set(Note::TruncateTo, &no_truncation());
    }

    /// Gives a header these [stored](Self::stored) bits, the first field at the bottom.
    pub(super) fn fill(&mut self, program: &Program, header: HeaderId, content: &Word) {
        self.blocks[header.0] = header_block(program, header, content, self.is_valid(header));
    }

    pub(super) fn swap(&mut self, a: HeaderId, b: HeaderId) {
        self.blocks.swap(a.0, b.0);
    }

    fn put(&mut self, block: usize, index: usize, value: Word) {
        if !self.blocks[block][index].same_as(&value) {
            Arc::make_mut(&mut self.blocks[block])[index] = value;
        }
    }

    /// The machine that equals whichever of these has a true condition. `None` if there are none.
    pub(super) fn merge(circuit: &mut Circuit, mut machines: Vec<(Bit, Self)>) -> Option<Self> {
        machines.retain(|(condition, _)| *condition != Bit::FALSE);
        if machines.len() <= 1 {
            return machines.pop().map(|(_, machine)| machine);
        }
        let block = |position: usize| {
            let blocks =
                group(machines.iter().map(|(condition, machine)| (*condition, &machine.blocks[position])), Arc::ptr_eq);
            if let [(_, only)] = blocks.as_slice() {
                return Arc::clone(only);
            }
            let word = |index: usize| {
                choose(
                    circuit,
                    blocks.iter().flat_map(|(conditions, block)| conditions.iter().map(move |&c| (c, &block[index]))),
                )
            };
            Arc::new((0..blocks[0].1.len()).map(word).collect())
        };
        Some(Self { blocks: (0..machines[0].1.blocks.len()).map(block).collect() })
    }
}

/// Each distinct value, with the conditions under which it is taken.
fn group<'v, T>(options: impl Iterator<Item = (Bit, &'v T)>, same: impl Fn(&T, &T) -> bool) -> Vec<(Vec<Bit>, &'v T)> {
    let mut groups: Vec<(Vec<Bit>, &T)> = Vec::new();
    for (condition, value) in options {
        match groups.iter_mut().rfind(|(_, other)| same(other, value)) {
            Some((conditions, _)) => conditions.push(condition),
            None => groups.push((vec![condition], value)),
        }
    }
    groups
}

/// The word whose condition is true. The commonest is the fallback, so its conditions stay out of the formula.
pub(super) fn choose<'v>(circuit: &mut Circuit, options: impl Iterator<Item = (Bit, &'v Word)>) -> Word {
    let mut groups = group(options, Word::same_as);
    groups.sort_by_key(|(conditions, _)| std::cmp::Reverse(conditions.len()));
    let mut groups = groups.into_iter();
    let fallback = groups.next().map(|(_, word)| word.clone()).unwrap_or_default();
    groups.fold(fallback, |otherwise, (mut conditions, word)| {
        conditions.sort_unstable();
        let condition = circuit.any(conditions);
        circuit.select_word(condition, word, &otherwise)
    })
}

fn no_truncation() -> Word {
    Word::zeros(LENGTH_WIDTH).complement()
}

fn header_block(program: &Program, header: HeaderId, content: &Word, valid: Bit) -> Block {
    let (header, mut offset) = (program.header(header), 0);
    let field = |field: &crate::program::Field| {
        let width = field.width + usize::from(field.signed);
        offset += width;
        content.slice(offset - width, width)
    };
    let varbit_bytes = if header.fields.iter().any(|field| field.varbit) { LENGTH_WIDTH } else { 0 };
    let written = if header.is_metadata { header.fields.len() } else { 0 };
    Arc::new(
        header
            .fields
            .iter()
            .map(field)
            .chain([Word::zeros(1), valid.into(), Word::zeros(varbit_bytes), Word::zeros(written)])
            .collect(),
    )
}
