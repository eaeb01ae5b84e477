//! A parser's states. A condition within a state of the source splits it into several.

use crate::lower::Lowering;
use crate::lower::code::{Code, Exit, Label, Step};
use crate::program::*;
use p4gate_frontend::{Result, Span, unsupported};
use p4gate_p4info::Bits;
use rustc_hash::FxHashMap;

impl Lowering<'_> {
    pub(in crate::lower) fn assemble_parser(&mut self, mut code: Code, span: Span) -> Result<Parser> {
        let mut places = vec![PlaceId::default(); code.blocks.len()];
        let mut place = code.order.iter().find_map(|label| code.blocks[label.0].state).unwrap_or_default();
        for &Label(at) in &code.order {
            place = code.blocks[at].state.or(code.blocks[at].resumes).unwrap_or(place);
            places[at] = place;
        }
        let entry = code.simplify();
        if code.order.len() > crate::bmv2::MAX_STATES {
            return unsupported(span, format!("a parser with more than {} states", crate::bmv2::MAX_STATES));
        }
        let mut ids = vec![None; code.blocks.len()];
        code.order.iter().enumerate().for_each(|(position, label)| ids[label.0] = Some(StateId(position)));
        let (mut states, mut uses) = (Vec::new(), FxHashMap::<String, usize>::default());
        for label in &code.order {
            let (block, place) = (std::mem::take(&mut code.blocks[label.0]), places[label.0]);
            let (key, cases, ways) = match block.exit {
                Exit::Select(key, cases, ways) => (key, cases, ways),
                Exit::Branch(condition, _, ways) => {
                    let holds = Case::Value { value: Bits::from(1), mask: Bits::from(1) };
                    (vec![(condition, 1)], vec![holds, Case::Default], ways.into())
                }
                mut plain => {
                    (Vec::new(), vec![Case::Default], vec![plain.targets().first().copied().unwrap_or(Label::END)])
                }
            };
            let transitions =
                cases.into_iter().zip(ways).map(|(case, way)| Transition { case, next: ids[way.0] }).collect();
            let steps =
                block.steps.into_iter().filter_map(|step| if let Step::Plain(step) = step { Some(step) } else { None });
            let name = &self.program.place(place).owner;
            let name = match *uses.entry(name.clone()).and_modify(|count| *count += 1).or_insert(1) {
                1 => name.clone(),
                count => format!("{name}#{count}"),
            };
            states.push(ParserState { name, place, steps: steps.collect(), key, transitions });
        }
        Ok(Parser { start: ids[entry.0].unwrap_or_default(), states })
    }
}
