//! Which values of a copy make an assertion fail, in a run on constants.

use super::Output;
use super::assertion::{Judge, Spot};
use p4gate_model::circuit::Bit;
use p4gate_model::program::FieldId;
use p4gate_p4info::format_value;
use p4gate_policy::{Condition, Number};

impl Judge<'_> {
    /// Whether the condition fails where `guard` holds. If it surely does, the outputs at fault are added.
    pub(super) fn fails(&mut self, condition: &Condition, spot: Spot, guard: Bit, outputs: &mut Vec<Output>) -> Bit {
        let holds = self.holds(condition, spot);
        let fails = self.circuit.and(guard, !holds);
        if fails == Bit::TRUE && spot.outcome.exists == Bit::TRUE && spot.outcome.copy.is_some() && outputs.is_empty() {
            self.blame(condition, spot, outputs);
        }
        fails
    }

    /// Follows the parts that give the condition its value.
    fn blame(&mut self, condition: &Condition, spot: Spot, outputs: &mut Vec<Output>) {
        let value = self.holds(condition, spot);
        let mut fields = Vec::new();
        match condition {
            Condition::Not(inner) => self.blame(inner, spot, outputs),
            Condition::All(parts) | Condition::Any(parts) => {
                for part in parts {
                    if self.holds(part, spot) == value {
                        self.blame(part, spot, outputs);
                    }
                }
            }
            Condition::If(parts) => {
                let taken = if self.holds(&parts[0], spot) == Bit::TRUE { 1 } else { 2 };
                [taken, 0].into_iter().for_each(|part| self.blame(&parts[part], spot, outputs));
            }
            Condition::Compare { left, right, .. } => {
                [left, right].into_iter().for_each(|it| fields_out(it, &mut fields))
            }
            Condition::In { value, .. } => fields_out(value, &mut fields),
            Condition::Constant(field) if value == Bit::FALSE => fields.push(*field),
            Condition::Emitted(header) => {
                let name = self.program().header_name(*header).into();
                add(outputs, if value == Bit::TRUE { Output::With(name) } else { Output::Without(name) });
            }
            _ => {}
        }
        fields.into_iter().filter_map(|field| self.output(field, spot)).for_each(|output| add(outputs, output));
    }

    fn output(&self, field: FieldId, spot: Spot) -> Option<Output> {
        let program = self.program();
        if self.leaves_with(field, spot.outcome) != Bit::TRUE {
            return Some(Output::Without(program.header_name(field.header).into()));
        }
        let (name, value) = (program.field_name(field), spot.outcome.copy?.machine.field(program, field));
        Some(Output::With(match program.field(field).varbit {
            true => format!("another {name}"),
            false => format!("{name}={}", format_value(&name, value.len(), &value.constant()?)),
        }))
    }
}

fn add(outputs: &mut Vec<Output>, output: Output) {
    if !outputs.contains(&output) {
        outputs.push(output);
    }
}

fn fields_out(number: &Number, fields: &mut Vec<FieldId>) {
    match number {
        Number::Out(field) => fields.push(*field),
        Number::Binary(_, operands) => operands.iter().for_each(|operand| fields_out(operand, fields)),
        _ => {}
    }
}
