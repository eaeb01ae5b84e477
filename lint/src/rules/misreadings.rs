//! Fields and headers that a rule reads where they cannot have a value yet, or any more.

use super::IdleRule;
use crate::code::target;
use p4gate_model::Program;
use p4gate_model::program::*;
use p4gate_policy::{At, Bound, Condition, Kind, Number};
use std::cell::RefCell;

pub(super) fn find(program: &Program, bound: &Bound) -> Vec<IdleRule> {
    let asserted = bound.rules.iter().filter_map(|rule| match &rule.kind {
        Kind::Assert { at, condition } => Some((rule.name.as_str(), *at, condition)),
        _ => None,
    });
    let of_network = bound.membership.iter().flat_map(|member| member.network.rules().iter().zip(&member.when));
    let of_network = of_network.map(|(rule, when)| (rule.name.as_str(), None, when));
    let assumed = bound.assume.iter().map(|fact| ("assume", None, fact));
    let found = RefCell::new(Vec::new());
    for (name, at, condition) in asserted.chain(of_network).chain(assumed) {
        condition.mentions(&|part| {
            let idle = |(what, help)| IdleRule::new(name, "rule_misreads", format!("the rule `{name}` {what}"), help);
            found.borrow_mut().extend(Reading { program, at }.of_condition(part).into_iter().map(idle));
            false
        });
    }
    found.into_inner()
}

/// What is wrong, and what was probably meant.
type Misreading = (String, String);

struct Reading<'a> {
    program: &'a Program,
    at: Option<At>,
}

impl Reading<'_> {
    fn of_condition(&self, condition: &Condition) -> Vec<Misreading> {
        let program = self.program;
        match condition {
            Condition::Compare { left, right, .. } => [self.of_number(left), self.of_number(right)].concat(),
            Condition::In { value, .. } => self.of_number(value),
            Condition::Extracted(header) if !self.is_parsed(*header) => {
                let name = program.header_name(*header);
                vec![(
                    format!("asks whether {name} was extracted, and the parser never extracts it"),
                    format!("for the copy that leaves, write `emit_header({name})`"),
                )]
            }
            Condition::Emitted(header) if !program.deparser.order.contains(header) => {
                let name = program.header_name(*header);
                vec![(
                    format!("asks whether {name} leaves, and the deparser never emits it"),
                    format!("for the packet that arrives, write `extract_header({name})`"),
                )]
            }
            Condition::Constant(field)
                if self.at.is_none() && !self.is_metadata(*field) && !self.is_parsed(field.header) =>
            {
                let name = program.header_name(field.header);
                vec![(
                    format!("protects {name}, which the parser never extracts"),
                    "name the action or table that adds it in `at`".into(),
                )]
            }
            _ => Vec::new(),
        }
    }

    fn of_number(&self, number: &Number) -> Vec<Misreading> {
        match number {
            Number::Binary(_, operands) => operands.iter().flat_map(|operand| self.of_number(operand)).collect(),
            Number::Field(field) => Vec::from_iter(self.of_field(*field)),
            Number::Out(field) => Vec::from_iter(self.of_output(*field)),
            _ => Vec::new(),
        }
    }

    fn of_field(&self, field: FieldId) -> Option<Misreading> {
        let (standard, name) = (&self.program.standard, self.program.field_name(field));
        let help = match field {
            _ if field == standard.egress_port || field == standard.egress_spec => {
                "for the port on which a copy leaves, write `egress_port`, and for whether one does, `forward`".into()
            }
            _ => format!(
                "for its value in the copy that leaves, write `out({name})`; for that at an action or a table, add `at`"
            ),
        };
        let on_arrival = [standard.parser_error, standard.checksum_error, standard.ingress_timestamp];
        let is_given =
            [standard.ingress_port, standard.packet_length].contains(&field) || on_arrival.contains(&Some(field));
        let is_given_to_egress =
            field == standard.egress_port || Some(field) == standard.egress_rid || standard.queueing.contains(&field);
        let what = match self.at {
            None if !self.is_metadata(field) && !self.is_parsed(field.header) => {
                format!(
                    "reads {name} as the parser left it, where the header is never there and any comparison is false"
                )
            }
            None if self.is_metadata(field) && !is_given && !self.in_parser().any(|it| self.writes(it, field)) => {
                format!("reads {name} as the parser left it, where it is always 0")
            }
            Some(at)
                if is_given_to_egress
                    && !self.is_in_egress(at)
                    && !self.program.statements().any(|it| self.writes(it, field)) =>
            {
                format!("reads {name} in ingress, where it is always 0")
            }
            _ => return None,
        };
        Some((what, help))
    }

    fn of_output(&self, field: FieldId) -> Option<Misreading> {
        let name = self.program.field_name(field);
        if field == self.program.standard.egress_spec {
            let what = format!("reads out({name}), which BMv2 clears before egress");
            return Some((what, "for the port on which a copy leaves, write `egress_port`".into()));
        }
        (!self.is_metadata(field) && !self.program.deparser.order.contains(&field.header)).then(|| {
            let what =
                format!("reads out({name}), and the deparser never emits that header, so any comparison is false");
            (what, format!("for its value as parsed, write `{name}`"))
        })
    }

    fn is_metadata(&self, field: FieldId) -> bool {
        self.program.header(field.header).is_metadata
    }

    fn steps(&self) -> impl Iterator<Item = &ParserStep> {
        self.program.parser.states.iter().flat_map(|state| &state.steps)
    }

    fn in_parser(&self) -> impl Iterator<Item = &Statement> {
        self.steps().filter_map(|step| if let ParserStep::Run(statement) = step { Some(statement) } else { None })
    }

    /// Whether the parser can leave the header valid, by whatever means.
    fn is_parsed(&self, header: HeaderId) -> bool {
        let is_extracted = self.steps().any(|step| match *step {
            ParserStep::Extract { into: ExtractInto::Header(into), .. } => into == header,
            ParserStep::Extract { into: ExtractInto::Next { stack, .. }, .. } => self.is_in_stack(header, stack),
            _ => false,
        });
        is_extracted || self.in_parser().any(|statement| self.fills(&statement.effect, header))
    }

    fn is_in_stack(&self, header: HeaderId, stack: StackId) -> bool {
        self.program.stacks[stack.0].elements.iter().flatten().any(|&element| element == header)
    }

    fn fills(&self, effect: &Effect, header: HeaderId) -> bool {
        match effect {
            Effect::SetValid(into) | Effect::CopyHeader(into, _) => self.program.headers_behind(into).contains(&header),
            Effect::CopyUnion(into, _) => self.program.header(header).union == Some(*into),
            Effect::CopyStack(into, _) | Effect::Push(into, _) | Effect::Pop(into, _) => {
                self.is_in_stack(header, *into)
            }
            Effect::Unknown { .. } => true,
            _ => false,
        }
    }

    fn writes(&self, statement: &Statement, field: FieldId) -> bool {
        let is_drop = matches!(statement.effect, Effect::Drop) && field == self.program.standard.egress_spec;
        is_drop || self.fills(&statement.effect, field.header) || target(&statement.effect) == Some(&field.into())
    }

    fn is_in_egress(&self, at: At) -> bool {
        self.program.egress.nodes.iter().any(|node| match (node, at) {
            (Node::Apply(table), At::Table(wanted)) => *table == wanted,
            (Node::Apply(table), At::Action(wanted)) => {
                let calls = |it: &Statement| self.program.source.call_ends.get(&it.place) == Some(&wanted);
                self.program.table(*table).actions.iter().any(|it| it.id == wanted || it.body.iter().any(calls))
            }
            (Node::Branch { .. }, _) => false,
        })
    }
}
