//! What each parser state reads and writes.

use crate::Program;
use crate::program::*;
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Slot {
    Field(FieldId),
    Validity(HeaderId),
    VarbitLength(HeaderId),
    StackSize(StackId),
    /// What egress will find in `packet_length`.
    Bookkeeping,
}

pub(super) type Slots = BTreeSet<Slot>;

#[derive(Default)]
pub(super) struct Uses {
    /// Read before the state overwrites them.
    pub(super) reads: Slots,
    pub(super) writes: Slots,
    /// Overwritten on every visit.
    pub(super) kills: Slots,
    pub(super) fills: Vec<StackId>,
    /// Whether every visit moves on in the packet, or in a stack.
    pub(super) advances: bool,
}

impl Uses {
    pub(super) fn of(program: &Program, state: &ParserState) -> Self {
        let mut uses = Self::default();
        for step in &state.steps {
            match step {
                ParserStep::Extract { into, varbit_bits, .. } => {
                    varbit_bits.iter().for_each(|bits| uses.read(program, bits));
                    match *into {
                        ExtractInto::Header(header) => {
                            varbit_length(program, header).into_iter().for_each(|slot| uses.read_slot(slot));
                            uses.overwrite(whole(program, header));
                            uses.advances |= program.header(header).fields.iter().any(|it| !it.varbit && it.width > 0);
                        }
                        ExtractInto::Next { stack, .. } => {
                            uses.fills.push(stack);
                            uses.advances = true;
                        }
                    }
                }
                ParserStep::Advance { bits, .. } => {
                    uses.read(program, bits);
                    uses.advances |= matches!(bits, Expr::Const(bits) if !bits.is_zero());
                }
                ParserStep::Verify { condition, error, .. } => {
                    [condition, error].iter().for_each(|part| uses.read(program, part))
                }
                ParserStep::Run(statement) => uses.run(program, &statement.effect),
            }
        }
        state.key.iter().for_each(|(part, _)| uses.read(program, part));
        uses
    }

    /// Only the header fields whose values the state computes with, and those that it is sure to fill.
    pub(super) fn of_values(program: &Program, state: &ParserState) -> Self {
        let mut uses = Self::default();
        let read = |uses: &mut Self, expr: &Expr| {
            expr.walk(&mut |expr| match expr {
                Expr::Field(FieldRef { header, .. }) if !is_last(program, header) => uses.read(program, expr),
                _ => {}
            })
        };
        for step in &state.steps {
            match step {
                ParserStep::Extract { into, varbit_bits, .. } => {
                    varbit_bits.iter().for_each(|bits| read(&mut uses, bits));
                    if let ExtractInto::Header(header) = *into {
                        uses.overwrite(whole(program, header));
                    }
                }
                ParserStep::Advance { bits: expr, .. } | ParserStep::Verify { condition: expr, .. } => {
                    read(&mut uses, expr)
                }
                ParserStep::Run(statement) => match &statement.effect {
                    Effect::SetValid(HeaderRef::Fixed(header)) => uses.overwrite(whole(program, *header)),
                    Effect::Assume(condition) | Effect::Assert(condition) => read(&mut uses, condition),
                    &Effect::Assign(FieldRef { header: HeaderRef::Fixed(header), index }, ref value) => {
                        read(&mut uses, value);
                        uses.overwrite([Slot::Field(FieldId { header, index })]);
                    }
                    // A valid header can be copied with leftovers in it only if one of the above has read them.
                    // Anything else reads all metadata, as far as `Self::of` knows.
                    _ => {}
                },
            }
        }
        state.key.iter().for_each(|(part, _)| read(&mut uses, part));
        uses
    }

    fn run(&mut self, program: &Program, effect: &Effect) {
        let touched: Vec<Slot> = match effect {
            &Effect::Assign(FieldRef { header: HeaderRef::Fixed(header), index }, ref value) => {
                self.read(program, value);
                return self.overwrite([Slot::Field(FieldId { header, index })]);
            }
            Effect::SetValid(HeaderRef::Fixed(header)) | Effect::SetInvalid(HeaderRef::Fixed(header)) => {
                whole(program, *header).collect()
            }
            Effect::CopyHeader(HeaderRef::Fixed(to), HeaderRef::Fixed(from)) => {
                whole(program, *to).chain(whole(program, *from)).collect()
            }
            Effect::Observe(_) | Effect::Count { .. } => return,
            Effect::Assert(condition) | Effect::Assume(condition) => return self.read(program, condition),
            _ => {
                let sizes = (0..program.stacks.len()).map(|stack| Slot::StackSize(StackId(stack)));
                program.header_ids().flat_map(|header| whole(program, header)).chain(sizes).collect()
            }
        };
        for slot in touched.into_iter().chain([Slot::Bookkeeping]) {
            self.read_slot(slot);
            self.writes.insert(slot);
        }
    }

    fn overwrite(&mut self, slots: impl IntoIterator<Item = Slot>) {
        for slot in slots {
            self.writes.insert(slot);
            self.kills.insert(slot);
        }
    }

    fn read_slot(&mut self, slot: Slot) {
        if !self.kills.contains(&slot) {
            self.reads.insert(slot);
        }
    }

    fn read(&mut self, program: &Program, expr: &Expr) {
        expr.walk(&mut |expr| match expr {
            Expr::Field(FieldRef { header, index }) => {
                for header in program.headers_behind(header) {
                    self.read_slot(Slot::Field(FieldId { header, index: *index }));
                    varbit_length(program, header).into_iter().for_each(|slot| self.read_slot(slot));
                }
            }
            Expr::Valid(header) => {
                program.headers_behind(header).into_iter().for_each(|header| self.read_slot(Slot::Validity(header)))
            }
            _ => {}
        });
    }
}

/// Whether it is `stack.last`, which has been extracted. Of a union, another member may have been.
fn is_last(program: &Program, header: &HeaderRef) -> bool {
    let HeaderRef::Element { stack, index, .. } = header else { return false };
    let last = Expr::Binary(BinaryOp::Subtract, Box::new([Expr::StackSize(*stack), Expr::Const(1u64.into())]));
    **index == last && !program.stacks[stack.0].of_unions
}

fn whole(program: &Program, header: HeaderId) -> impl Iterator<Item = Slot> {
    let siblings =
        program.header(header).union.into_iter().flat_map(|union| program.unions[union.0].members.iter().copied());
    let fields = program.fields_of(header).map(Slot::Field).chain(varbit_length(program, header));
    fields.chain(siblings.chain([header]).map(Slot::Validity))
}

fn varbit_length(program: &Program, header: HeaderId) -> Option<Slot> {
    program.header(header).fields.iter().any(|field| field.varbit).then_some(Slot::VarbitLength(header))
}
