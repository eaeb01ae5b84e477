//! Follows secrets through the parser. Once one has steered it, all that it does later depends on that secret.

use super::Check;
use super::statement::Frame;
use super::taint::{Cell, Store, Taint};
use p4gate_model::program::{ExtractInto, HeaderId, ParserStep};
use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

impl Check<'_> {
    /// The state in which ingress starts. The parser can stop at any step, if the packet ends there.
    pub(super) fn parse(&mut self, mut arriving: Store) -> Store {
        let parser = &self.program.parser;
        arriving.add(Cell::Payload, &arriving.get(Cell::Bytes));
        let mut stopped = arriving.clone();
        let mut entering = vec![None; parser.states.len()];
        entering[parser.start.0] = Some(arriving);
        let mut pending = BTreeSet::from([parser.start.0]);
        while let Some(id) = pending.pop_first() {
            let (state, mut store): (_, Store) = (&parser.states[id], entering[id].clone().unwrap_or_default());
            for (index, step) in state.steps.iter().enumerate() {
                self.parser_step(step, (id, index), &mut store);
                stopped.absorb(&store);
            }
            let frame = Frame { parser_step: Some((id, state.steps.len())), ..Frame::at(state.place) };
            let key = self.values(state.key.iter().map(|(part, _)| part), &store, &frame);
            store.add(Cell::ParserPath, &key.deciding(state.place));
            stopped.absorb(&store);
            for next in state.transitions.iter().filter_map(|transition| transition.next) {
                let is_new = entering[next.0].is_none();
                if entering[next.0].get_or_insert_default().absorb(&store) || is_new {
                    pending.insert(next.0);
                }
            }
        }
        let path = stopped.take(Cell::ParserPath);
        if self.program.unbounded_parser_loops().next().is_some() {
            self.observe_publicly(&path, "whether the parser ends");
        }
        let (standard, length) = (&self.program.standard, stopped.get(Cell::Payload));
        standard.parser_error.into_iter().for_each(|error| stopped.add(Cell::Field(error), &path));
        stopped.add(Cell::Field(standard.packet_length), &length);
        stopped.add(Cell::Length, &length);
        stopped
    }

    fn parser_step(&mut self, step: &ParserStep, position: (usize, usize), store: &mut Store) {
        let (place, steering) = match step {
            ParserStep::Run(statement) => (statement.place, Vec::new()),
            ParserStep::Extract { varbit_bits, place, .. } => (*place, varbit_bits.iter().collect()),
            ParserStep::Advance { bits, place } => (*place, vec![bits]),
            ParserStep::Verify { condition, error, place } => (*place, vec![condition, error]),
        };
        let frame = Frame { pc: store.get(Cell::ParserPath), parser_step: Some(position), ..Frame::at(place) };
        let decision = self.values(steering, store, &frame).deciding(place);
        store.add(Cell::ParserPath, &decision);
        let mut path = store.get(Cell::ParserPath);
        match step {
            ParserStep::Run(statement) => drop(self.statement(&statement.effect, store, &frame)),
            ParserStep::Verify { .. } => {}
            ParserStep::Advance { .. } => store.add(Cell::Payload, &path),
            ParserStep::Extract { into, .. } => {
                if let ExtractInto::Next { stack, .. } = *into {
                    path.absorb(&store.get(Cell::Size(stack)));
                    store.add(Cell::Size(stack), &path);
                    store.add(Cell::ParserPath, &path);
                }
                store.add(Cell::Payload, &path);
                let content = store.get(Cell::Bytes).union(&path);
                for header in self.extracted(*into) {
                    self.change_validity(header, &path, store);
                    for field in self.program.fields_of(header) {
                        store.add(Cell::Field(field), &self.declared(field).union(&content));
                    }
                }
            }
        }
    }

    fn extracted(&self, into: ExtractInto) -> Vec<HeaderId> {
        match into {
            ExtractInto::Header(header) => vec![header],
            ExtractInto::Next { stack, member } => {
                self.program.stacks[stack.0].elements.iter().map(|element| element[member]).collect()
            }
        }
    }

    /// Bits ahead of the cursor are as secret as any field that they may be extracted into.
    pub(super) fn lookahead(&self, bits: Range<usize>, store: &Store, frame: &Frame) -> Taint {
        let mut taint = store.get(Cell::Bytes).union(&store.get(Cell::ParserPath));
        // A step, and how many bits are consumed before it; `None` once that varies.
        let mut pending = Vec::from_iter(frame.parser_step.map(|(state, step)| (state, step, Some(0))));
        let mut seen = HashSet::new();
        while let Some(position @ (id, index, mut consumed)) = pending.pop() {
            if consumed.is_some_and(|consumed| consumed >= bits.end) || !seen.insert(position) {
                continue;
            }
            let state = &self.program.parser.states[id];
            match state.steps.get(index) {
                None => {
                    pending.extend(
                        state.transitions.iter().filter_map(|transition| Some((transition.next?.0, 0, consumed))),
                    );
                    continue;
                }
                Some(ParserStep::Advance { .. }) => consumed = None,
                Some(ParserStep::Extract { into, .. }) => {
                    let start = consumed;
                    for header in self.extracted(*into) {
                        consumed = start;
                        for field in self.program.fields_of(header) {
                            let declared = self.program.field(field);
                            if consumed.is_none_or(|offset| offset < bits.end && bits.start < offset + declared.width) {
                                taint.absorb(&self.declared(field));
                            }
                            consumed = consumed.filter(|_| !declared.varbit).map(|offset| offset + declared.width);
                        }
                    }
                }
                Some(ParserStep::Run(_) | ParserStep::Verify { .. }) => {}
            }
            pending.push((id, index + 1, consumed));
        }
        taint
    }
}
