//! `extract` and `advance`, with BMv2's checks on their lengths in BMv2's order.

use super::{Parsing, Scan};
use crate::circuit::{Bit, Word};
use crate::exec::machine::{Extra, Note, choose};
use crate::exec::packet::{LENGTH_WIDTH, first_bits, in_bits};
use crate::exec::value::unsigned;
use crate::exec::{Event, Executor, Noted, Scope};
use crate::program::*;

/// BMv2 clamps a varbit's length in bits to the largest `int`, which is not whole bytes.
const VARBIT_LENGTH_WIDTH: usize = 31;

impl Executor<'_> {
    pub(super) fn advance(&mut self, parsing: &mut Parsing, scan: &mut Scan, bits: &Expr) -> Option<()> {
        let bytes = self.byte_count(parsing, scan, bits, usize::MAX)?;
        self.require_bytes(parsing, scan, &bytes)?;
        self.take(parsing, scan, &bytes, 0);
        Some(())
    }

    /// A number of bits as whole bytes. It has to fit in `width` bits.
    fn byte_count(&mut self, parsing: &mut Parsing, scan: &mut Scan, bits: &Expr, width: usize) -> Option<Word> {
        let bits = self.scanned(parsing, scan, parsing.place, bits);
        let [is_ragged, is_huge] =
            [bits.sign_extended(3), bits.iter().skip(width).copied().chain([bits.sign()]).collect()]
                .map(|part| self.circuit.non_zero(&part));
        if self.notes_corners {
            let (is_zero, is_just_huge) = (!self.circuit.non_zero(&bits), self.circuit.and(is_huge, !is_ragged));
            for (condition, name) in [(is_zero, "a length of 0"), (is_just_huge, "a huge length")] {
                self.corner(&scan.path, Scope::at(parsing.place), condition, Noted::Boundary(name));
            }
        }
        let is_invalid = self.circuit.or(is_ragged, is_huge);
        self.fail(parsing, scan, is_invalid, "ParserInvalidArgument")?;
        Some(bits.slice(3, bits.len().saturating_sub(1).min(width).saturating_sub(3)))
    }

    pub(super) fn extract(
        &mut self,
        parsing: &mut Parsing,
        scan: &mut Scan,
        into: ExtractInto,
        varbit_bits: Option<&Expr>,
    ) -> Option<()> {
        let targets: Vec<(Bit, HeaderId)> = match into {
            ExtractInto::Header(header) => vec![(Bit::TRUE, header)],
            ExtractInto::Next { stack, member } => {
                let size = scan.path.machine.get(Note::StackSize(stack)).clone();
                let is_full = !self.circuit.any(size[..size.len() - 1].iter().copied());
                self.fail(parsing, scan, is_full, "StackOutOfBounds")?;
                size.iter()
                    .copied()
                    .zip(self.program.stacks[stack.0].elements.iter().map(|element| element[member]))
                    .collect()
            }
        };
        let header = self.program.header(targets[0].1);
        let declared = &header.fields;
        let (mut varbit_bytes, mut checked) = (Word::default(), Word::default());
        if let Some(bits) = varbit_bits {
            varbit_bytes = self.byte_count(parsing, scan, bits, VARBIT_LENGTH_WIDTH)?;
            // BMv2 checks as if the varbit that the header already has were to be extracted again too.
            let held = targets.iter().map(|&(when, header)| (when, scan.path.machine.varbit_bytes(header)));
            let held = choose(self.circuit, held.filter(|&(when, _)| when != Bit::FALSE));
            checked = self.circuit.add(&varbit_bytes.resized(VARBIT_LENGTH_WIDTH), &held);
        }
        let fixed: usize = declared.iter().filter(|field| !field.varbit).map(|field| field.width).sum();
        let total = self.circuit.add(&Word::number(fixed as u64 / 8, LENGTH_WIDTH), &checked);
        self.require_bytes(parsing, scan, &total)?;
        let room = unsigned(&Word::number(header.varbit_room() as u64, LENGTH_WIDTH));
        if varbit_bits.is_some() {
            let names = ["one byte more than the varbit holds", "all that the varbit holds"];
            self.boundary(&scan.path, Scope::at(parsing.place), [&room, &unsigned(&checked)], names);
        }
        let too_long = self.circuit.less(&room, &checked);
        self.fail(parsing, scan, too_long, "HeaderTooShort")?;
        let varbit_bytes = varbit_bytes.resized(room.len() - 1).resized(LENGTH_WIDTH);

        let fields = self.take_fields(parsing, scan, declared, &varbit_bytes);
        let end = scan.cursor.offset.clone();
        for (when, header) in targets {
            self.only_if(&mut scan.path, when, |executor, path| {
                executor.mark_valid(&mut path.machine, header);
                path.machine.set_extra(header, Extra::Extracted, Bit::TRUE.into());
                for ((field, bits), declared) in executor.program.fields_of(header).zip(&fields).zip(declared) {
                    path.machine
                        .store(field, if declared.signed { bits.sign_extended(bits.len() + 1) } else { bits.clone() });
                }
                if varbit_bits.is_some() {
                    path.machine.set_extra(header, Extra::VarbitBytes, varbit_bytes.clone());
                }
                if executor.watch.extractions {
                    executor.record(path.guard, Event::Extracted { header, fields: fields.clone(), end: end.clone() });
                }
            });
        }
        if let ExtractInto::Next { stack, .. } = into {
            self.resize_stack(&mut scan.path.machine, stack, |size| size + 1);
        }
        Some(())
    }

    fn take_fields(&mut self, parsing: &Parsing, scan: &mut Scan, fields: &[Field], varbit_bytes: &Word) -> Vec<Word> {
        let before_varbit: usize = fields.iter().take_while(|field| !field.varbit).map(|field| field.width).sum();
        let fixed: usize = fields.iter().filter(|field| !field.varbit).map(|field| field.width).sum();
        let mut take_fixed = |executor: &mut Self, bits: usize| {
            executor.take(parsing, scan, &Word::number(bits as u64 / 8, LENGTH_WIDTH), bits / 8)
        };
        let mut bits = take_fixed(self, before_varbit);
        if let Some(varbit) = fields.iter().find(|field| field.varbit) {
            let taken = self.take(parsing, scan, varbit_bytes, varbit.width / 8);
            bits.extend(first_bits(self.circuit, &taken, varbit.width, &in_bits(varbit_bytes)).wire_order());
            bits.extend(self.take(
                parsing,
                scan,
                &Word::number((fixed - before_varbit) as u64 / 8, LENGTH_WIDTH),
                fixed / 8,
            ));
        }
        let mut rest = bits.as_slice();
        fields
            .iter()
            .map(|field| Word::from_wire(rest.split_off(..field.width).unwrap_or_default()).resized(field.width))
            .collect()
    }
}
