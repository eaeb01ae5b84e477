//! Strings in assertions. Each stands for the number that the model has for it.

use crate::Bound;
use crate::rule::{Comparison, Condition, Kind, Number};
use p4gate_model::Program;
use p4gate_model::state::StringTypes;
use p4gate_p4info::{Bits, Numbering, Origin};
use std::cell::OnceCell;

/// The strings that one value can be tested against.
pub(super) struct Strings<'a> {
    program: &'a Program,
    subject: Option<&'a Number>,
    types: OnceCell<StringTypes>,
}

fn type_of<'t>(types: &'t StringTypes, program: &Program, number: &Number) -> Option<&'t str> {
    let standard = &program.standard;
    let fields = match number {
        Number::Field(field) | Number::Out(field) => &[*field][..],
        Number::IngressPort | Number::EgressPort | Number::OriginalPort => {
            &[standard.egress_spec, standard.ingress_port, standard.egress_port]
        }
        Number::Const(_) | Number::PacketLength | Number::Binary(..) => &[],
    };
    fields.iter().find_map(|&field| types.type_of(program, field))
}

impl<'a> Strings<'a> {
    pub(super) fn of(program: &'a Program, subject: Option<&'a Number>) -> Self {
        Self { program, subject, types: OnceCell::new() }
    }

    pub(super) fn number(&self, text: &str) -> Result<Bits, String> {
        let types = self.types.get_or_init(|| StringTypes::of(self.program));
        let type_name = self.subject.and_then(|subject| type_of(types, self.program, subject));
        let type_name = type_name.ok_or("a string can only be tested against a field or port that holds strings")?;
        let number = types.number(self.program, type_name, &Numbering::string(text.as_bytes()), Origin::Rule);
        number.map_err(|invalid| invalid.message)
    }
}

impl Bound {
    /// A rule that takes a string for a number which only the switch knows, so that no verdict on it would be right.
    /// It is told with what to do.
    #[doc(hidden)]
    pub fn rule_on_hidden_numbers(&self, program: &Program) -> Option<String> {
        let types = program.schema.has_strings().then(|| StringTypes::of(program))?;
        let picked = |number: &Number| type_of(&types, program, number).filter(|name| types.picks_numbers(name));
        let is_named = |name, value: &Bits| {
            let string = value.to_u64().and_then(|number| program.schema.numbering.string_of(name, number));
            value.is_zero() || string.is_some_and(|(_, origin)| origin > Origin::Entry)
        };
        fn any_part(number: &Number, test: &impl Fn(&Number) -> bool) -> bool {
            test(number) || matches!(number, Number::Binary(_, parts) if parts.iter().any(|part| any_part(part, test)))
        }
        let is_picked = |number: &Number| any_part(number, &|part| picked(part).is_some());
        let misreads = |condition: &Condition| match condition {
            Condition::Compare { op: Comparison::Equal | Comparison::NotEqual, left, right, .. } => {
                match ((picked(left), left), (picked(right), right)) {
                    ((Some(name), _), (_, Number::Const(value))) | ((_, Number::Const(value)), (Some(name), _)) => {
                        !is_named(name, value)
                    }
                    ((Some(ours), _), (Some(theirs), _)) => ours != theirs,
                    _ => is_picked(left) || is_picked(right),
                }
            }
            Condition::Compare { left, right, .. } => is_picked(left) || is_picked(right),
            Condition::In { value, ranges, .. } => match picked(value) {
                Some(name) => ranges.iter().any(|(low, high)| low != high || !is_named(name, low)),
                None => is_picked(value),
            },
            _ => false,
        };
        let is_wrong = |kind: &Kind| matches!(kind, Kind::Assert { condition, .. } if condition.mentions(&misreads));
        let rule = &self.rules.iter().find(|rule| is_wrong(&rule.kind))?.name;
        Some(format!(
            "rule `{rule}` takes a string for a number, which only the switch knows: \
             name the string in quotes, or give the switch's numbers under `translate`"
        ))
    }
}
