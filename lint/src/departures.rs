//! Places where the program runs into something that BMv2 does differently from the specifications.

use crate::code::{expressions_of, operands, reads_of, statements_of, target};
use crate::{Finding, Severity};
use p4gate_model::Program;
use p4gate_model::program::*;
use p4gate_p4info::MatchKind;

struct Departures<'a> {
    program: &'a Program,
    found: Vec<Finding>,
}

pub(crate) fn find(program: &Program) -> Vec<Finding> {
    let mut departures = Departures { program, found: Vec::new() };
    program.tables.iter().for_each(|table| departures.keys(table));
    program.parser.states.iter().for_each(|state| departures.select(state));
    program.statements().for_each(|statement| departures.statement(statement));
    for checksum in &program.deparser.checksums {
        departures.hash_input(checksum.calculation, checksum.place);
    }
    program.tables.iter().flat_map(|table| &table.actions).for_each(|action| departures.signed_params(action));
    departures.run_time_validity(&program.ingress);
    departures.run_time_validity(&program.egress);
    departures.copies();
    departures.egress();
    departures.found
}

impl Departures<'_> {
    fn warn(&mut self, place: PlaceId, message: impl Into<String>) {
        self.found.push(Finding::new(Severity::Warning, "bmv2_departure", message).at(self.program.place(place)));
    }

    fn cannot_load(&mut self, place: PlaceId, what: &str) {
        let message = format!("p4c compiles {what}, but BMv2 cannot load it");
        self.found.push(Finding::new(Severity::Error, "bmv2_cannot_load", message).at(self.program.place(place)));
    }

    fn keys(&mut self, table: &Table) {
        for TableKey { name, kind, width, mask, .. } in &table.keys {
            let padded = width.next_multiple_of(8);
            if *kind == MatchKind::Lpm && padded != *width {
                self.warn(
                    table.place,
                    format!("BMv2 counts a prefix on the {width}-bit key `{name}` from the top of {padded} bits"),
                );
            }
            if let Some(mask) = mask {
                self.warn(
                    table.place,
                    format!(
                        "BMv2 masks an entry's `{name}` with {mask:#x} too, so one with other bits set still matches"
                    ),
                );
            }
        }
    }

    fn select(&mut self, state: &ParserState) {
        let width: usize = state.key.iter().map(|(_, width)| width).sum();
        let mut values = Vec::new();
        for transition in &state.transitions {
            match &transition.case {
                Case::Default => return,
                Case::Value { mask, .. } if mask.is_zero() => return,
                Case::Value { value, mask } => values.push((value, mask)),
                Case::InSet { .. } => {}
            }
        }
        values.sort();
        values.dedup();
        let lists_every_value = width < 16 && values.len() >= 1 << width;
        if !state.key.is_empty() && !lists_every_value {
            self.warn(
                state.place,
                "when no case of this `select` matches, BMv2 accepts the packet with `NoError`, not `NoMatch`",
            );
        }
    }

    fn statement(&mut self, &Statement { place, ref effect }: &Statement) {
        let program = self.program;
        let signed_target =
            target(effect).map(|into| program.field(program.field_behind(into))).filter(|field| field.signed);
        match effect {
            Effect::Pop(stack, _) | Effect::Push(stack, _) if program.stacks[stack.0].of_unions => {
                self.warn(place, "BMv2 rotates a stack of unions: the elements that should become invalid stay valid");
            }
            Effect::ReadRegister { .. } if signed_target.is_some() => {
                self.warn(place, "BMv2 does not sign-extend a negative value that it reads from a register");
            }
            Effect::Hash { calculation, .. } => self.hash_input(*calculation, place),
            Effect::CopyHeader(HeaderRef::Element { .. }, _) => {
                self.cannot_load(place, "an assignment to a stack element with a run-time index")
            }
            _ => {}
        }
    }

    fn hash_input(&mut self, calculation: CalculationId, place: PlaceId) {
        let Calculation { algorithm, inputs, .. } = &self.program.calculations[calculation.0];
        let width = |input: &HashInput| match input {
            HashInput::Field(field) => self.program.field(*field).width,
            HashInput::Const { width, .. } => *width,
        };
        let bits: usize = inputs.iter().map(width).sum();
        if *algorithm == Algorithm::Identity && bits > 64 {
            self.warn(place, format!("BMv2's `identity` hash takes only the first 64 of these {bits} bits"));
        } else if !bits.is_multiple_of(8) {
            self.warn(place, format!("BMv2 pads these {bits} bits of hash input with zeros on the right"));
        }
    }

    /// The JSON gives a parameter no sign, so a signed one shows only in what is done with it.
    fn signed_params(&mut self, action: &TableAction) {
        let program = self.program;
        let is_param = |expr: &Expr| matches!(expr, Expr::Param(_));
        let is_signed =
            |expr: &Expr| matches!(expr, Expr::Field(field) if program.field(program.field_behind(field)).signed);
        let needs_sign = |expr: &Expr| match expr {
            Expr::Unary(UnaryOp::WrapSigned(width), inner) => {
                matches!(**inner, Expr::Param(index) if action.params[index].1 < *width)
            }
            Expr::Unary(UnaryOp::SaturateSigned(_), inner) => {
                matches!(&**inner, Expr::Binary(_, sides) if sides.iter().any(is_param))
            }
            Expr::Binary(BinaryOp::Less | BinaryOp::Equal, sides) => {
                sides.iter().any(is_param) && sides.iter().any(is_signed)
            }
            _ => false,
        };
        for Statement { place, effect } in action.body.iter() {
            let mut found = false;
            operands(effect).into_iter().for_each(|operand| operand.walk(&mut |part| found |= needs_sign(part)));
            if found {
                self.warn(
                    *place,
                    "BMv2 takes a signed action parameter as unsigned when it widens, compares or saturates it",
                );
            }
        }
    }

    fn run_time_validity(&mut self, control: &Control) {
        for (place, expr) in expressions_of(self.program, control) {
            if matches!(expr, Expr::Valid(HeaderRef::Element { .. })) {
                self.cannot_load(place, "`isValid()` of a stack element with a run-time index");
            }
        }
    }

    /// What clones, replicas and repeated passes lose.
    fn copies(&mut self) {
        let (program, standard) = (self.program, &self.program.standard);
        let (mut clones, mut repeats, mut multicasts) = (false, false, false);
        let loses_port = |keep: &Option<FieldListId>| {
            !keep.is_some_and(|list| program.field_lists[list.0].contains(&standard.ingress_port))
        };
        let mut losing_port = Vec::new();
        for Statement { effect, .. } in program.statements() {
            match effect {
                Effect::Clone { keep, .. } => {
                    clones = true;
                    losing_port.extend(loses_port(keep).then_some(&program.egress));
                }
                Effect::Resubmit(keep) | Effect::Recirculate(keep) => {
                    repeats = true;
                    losing_port.extend([&program.ingress, &program.egress].into_iter().filter(|_| loses_port(keep)));
                }
                _ => {
                    multicasts |=
                        target(effect).is_some_and(|into| Some(program.field_behind(into)) == standard.mcast_grp)
                }
            }
        }
        for place in losing_port.into_iter().flat_map(|control| reads_of(program, control, standard.ingress_port)) {
            self.warn(
                place,
                "on BMv2 `ingress_port` is 0 here for a packet that was cloned, resubmitted or recirculated",
            );
        }
        for statement in statements_of(program, &program.ingress).filter(|_| clones || repeats || multicasts) {
            if matches!(statement.effect, Effect::Truncate(_)) {
                self.warn(
                    statement.place,
                    "BMv2 forgets this `truncate` for multicast copies, clones and recirculated packets",
                );
            }
        }
    }

    fn egress(&mut self) {
        let (program, standard) = (self.program, &self.program.standard);
        let writes_port =
            |it: &&Statement| target(&it.effect).is_some_and(|into| program.field_behind(into) == standard.egress_spec);
        for statement in statements_of(program, &program.egress).filter(writes_port) {
            if !matches!(&statement.effect, Effect::Assign(_, Expr::Const(port)) if port.to_u64() == Some(DROP_PORT.into()))
            {
                self.warn(
                    statement.place,
                    "in egress, BMv2 lets a write to `egress_spec` undo a drop, but not redirect the packet",
                );
            }
        }
        for place in reads_of(program, &program.egress, standard.egress_spec) {
            self.warn(place, "on BMv2 `egress_spec` starts at 0 in egress; the port is in `egress_port`");
        }
        let moves_headers = |it: &Statement| {
            matches!(
                it.effect,
                Effect::Push(..)
                    | Effect::Pop(..)
                    | Effect::CopyHeader(..)
                    | Effect::CopyUnion(..)
                    | Effect::CopyStack(..)
            )
        };
        if statements_of(program, &program.ingress).any(moves_headers) {
            for place in reads_of(program, &program.egress, standard.packet_length) {
                self.warn(place, "on BMv2 `packet_length` has followed ingress's `setValid` and `setInvalid`, but not its pushes, pops or header copies");
            }
        }
    }
}
