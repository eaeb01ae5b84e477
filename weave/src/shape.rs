//! Well-formedness by header validity: each header that leaves is one that the parser can find after the one before.

use p4gate_model::Program;
use p4gate_model::program::*;
use p4gate_p4info::Bits;
use p4gate_policy::{Arithmetic, Comparison, Condition, Number, Operator};
use std::collections::BTreeSet;

/// What every well-formed copy meets. It leaves out what depends on the payload or on metadata.
pub(crate) fn condition(program: &Program) -> Condition {
    let order = program.deparser.order.iter().copied().filter(|&header| !program.header(header).is_controller_header);
    let shape = Shape { program, order: order.collect() };
    let mut parts = vec![shape.next_fits(None)];
    for (position, &header) in shape.order.iter().enumerate() {
        parts.push(when(Condition::Emitted(header), shape.next_fits(Some(position)), Condition::Const(true)));
    }
    let no_error = program.errors.iter().find(|(name, _)| name == "NoError").map_or(0, |&(_, code)| code);
    let parsed =
        program.standard.parser_error.map(|field| equals(program, field, Number::Field(field), no_error.into()));
    let binds = Condition::All([Condition::Forward].into_iter().chain(parsed).collect());
    when(binds, Condition::All(parts), Condition::Const(true))
}

fn when(test: Condition, then: Condition, otherwise: Condition) -> Condition {
    Condition::If(Box::new([test, then, otherwise]))
}

fn equals(program: &Program, like: FieldId, left: Number, value: Bits) -> Condition {
    let arithmetic = Arithmetic { width: program.field(like).width, signed: false };
    Condition::Compare { op: Comparison::Equal, left, right: Number::Const(value), arithmetic }
}

struct Shape<'a> {
    program: &'a Program,
    /// The deparser's. Headers are known by their positions here.
    order: Vec<HeaderId>,
}

impl Shape<'_> {
    /// Whether the header that leaves next after this one, or first, can be parsed there.
    fn next_fits(&self, last: Option<usize>) -> Condition {
        let mut ways: Vec<Vec<Condition>> = vec![Vec::new(); self.order.len()];
        let mut add =
            |test: Condition, found: BTreeSet<usize>| found.iter().for_each(|&it| ways[it].push(test.clone()));
        match last {
            None => add(Condition::Const(true), self.reach(None, self.program.parser.start, 0)),
            Some(position) => self.ways_on(position, &mut add),
        }
        // With no header left, the parser may stop at a payload that is too short.
        let later = ways.into_iter().enumerate().skip(last.map_or(0, |last| last + 1)).rev();
        later.fold(Condition::Const(true), |otherwise, (next, tests)| {
            when(Condition::Emitted(self.order[next]), Condition::Any(tests), otherwise)
        })
    }

    /// For each way on from an extraction of this header: when it is taken, and the headers that can come next.
    fn ways_on(&self, last: usize, add: &mut impl FnMut(Condition, BTreeSet<usize>)) {
        for (id, state) in self.program.parser.states.iter().enumerate() {
            for (index, step) in state.steps.iter().enumerate() {
                if !self.extracted_by(step).contains(&self.order[last]) {
                    continue;
                }
                let rest = &state.steps[index + 1..];
                let keys = state.key.iter().map(|(key, _)| self.key_field(key, self.order[last], rest));
                let keys =
                    keys.collect::<Option<Vec<_>>>().filter(|_| rest.iter().all(|it| self.extracted_by(it).is_empty()));
                let Some(keys) = keys else {
                    add(Condition::Const(true), self.reach(Some(last), StateId(id), index + 1));
                    continue;
                };
                let mut earlier = Vec::new();
                for Transition { case, next } in &state.transitions {
                    let matches = self.case(case, &keys);
                    let missed = Condition::Not(Box::new(Condition::Any(earlier.clone())));
                    let taken = Condition::All(matches.iter().cloned().chain([missed]).collect());
                    next.iter().for_each(|&next| add(taken.clone(), self.reach(Some(last), next, 0)));
                    earlier.extend(matches);
                }
            }
        }
    }

    fn extracted_by(&self, step: &ParserStep) -> Vec<HeaderId> {
        match *step {
            ParserStep::Extract { into: ExtractInto::Header(header), .. } => vec![header],
            ParserStep::Extract { into: ExtractInto::Next { stack, member }, .. } => {
                self.program.stacks[stack.0].elements.iter().map(|element| element[member]).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The field of the header just extracted that a part of the `select` key reads, unless `rest` could change it.
    fn key_field(&self, key: &Expr, header: HeaderId, rest: &[ParserStep]) -> Option<FieldId> {
        let Expr::Field(FieldRef { header: read, index }) = key else { return None };
        let spares = |step: &ParserStep| match step {
            ParserStep::Run(Statement { effect: Effect::Assign(into, _), .. }) => {
                !self.program.headers_behind(&into.header).contains(&header)
            }
            ParserStep::Run(_) => false,
            _ => true,
        };
        // p4c gives a `select` no other element of a stack than the last.
        let reads_it = self.program.headers_behind(read).contains(&header);
        (reads_it && rest.iter().all(spares)).then_some(FieldId { header, index: *index })
    }

    /// `None` for a value set, which may or may not match.
    fn case(&self, case: &Case, keys: &[FieldId]) -> Option<Condition> {
        let (value, mask) = match case {
            Case::Default => return Some(Condition::Const(true)),
            Case::InSet { .. } => return None,
            Case::Value { value, mask } => (value & mask, mask),
        };
        let mut offset = 0;
        let part = |&field: &FieldId| {
            let width = self.program.field(field).width;
            let (value, mask) = (value.slice(offset, width), mask.slice(offset, width));
            offset += width.next_multiple_of(8);
            let masked = match mask == Bits::ones(width) {
                true => Number::Out(field),
                false => Number::Binary(Operator::And, Box::new([Number::Out(field), Number::Const(mask)])),
            };
            equals(self.program, field, masked, value)
        };
        Some(Condition::All(keys.iter().rev().map(part).collect()))
    }

    /// The headers after `last` that the parser can extract first, from this step of a state on.
    fn reach(&self, last: Option<usize>, state: StateId, step: usize) -> BTreeSet<usize> {
        let (mut found, mut seen, mut open) = (BTreeSet::new(), BTreeSet::new(), vec![(state, step)]);
        while let Some((id, first)) = open.pop() {
            let state = &self.program.parser.states[id.0];
            if !seen.insert((id, first)) {
                continue;
            }
            match state.steps[first..].iter().find_map(|step| self.filled_after(last, step)) {
                Some(position) => found.extend([position]),
                None => open.extend(state.transitions.iter().filter_map(|transition| Some((transition.next?, 0)))),
            }
        }
        found
    }

    /// The header after `last` that a step extracts. A stack is filled from the first element that lies wholly after.
    fn filled_after(&self, last: Option<usize>, step: &ParserStep) -> Option<usize> {
        let after =
            |header: &HeaderId| self.order.iter().position(|other| other == header).filter(|&it| Some(it) > last);
        match *step {
            ParserStep::Extract { into: ExtractInto::Header(header), .. } => after(&header),
            ParserStep::Extract { into: ExtractInto::Next { stack, member }, .. } => {
                let mut elements = self.program.stacks[stack.0].elements.iter();
                after(&elements.find(|element| element.iter().all(|header| after(header).is_some()))?[member])
            }
            _ => None,
        }
    }
}
