//! A header that a woven program parses before the original's, on some ports.
//!
//! It moves every offset in the parser, and a solver finds two such parsers hard to compare. So the two states that
//! parse it are checked by their form, and the rest is proved twice: for a packet with the tag, and for one without.

use p4gate_model::Program;
use p4gate_model::program::*;
use p4gate_p4info::Bits;

/// The woven program may put it in front of any copy. The original gets the same packets without it.
#[derive(Clone, Copy)]
pub struct LinkTag<'a> {
    pub header: HeaderId,
    pub ports: &'a [u32],
}

impl LinkTag<'_> {
    /// The two cases, each an original and a woven program that are given the same bytes.
    /// `None` if the woven program may parse the tag in any other way.
    pub(super) fn cases(&self, original: &Program, woven: &Program) -> Option<[[Program; 2]; 2]> {
        let (start, own_states) = (self.start_behind(woven)?, original.parser.states.len());
        // These would take the tag for a part of the packet.
        let is_spoiling =
            |it: &Statement| matches!(it.effect, Effect::Resubmit(_) | Effect::Recirculate(_) | Effect::Truncate(_));
        let own = woven.parser.states.get(..own_states)?;
        let mut next = own.iter().flat_map(|state| &state.transitions).filter_map(|it| it.next).chain([start]);
        if woven.statements().any(is_spoiling) || next.any(|state| state.0 >= own_states) {
            return None;
        }
        let untagged = woven.edited(|woven| woven.parser = Parser { start, states: own.to_vec() });
        let declared = woven.header(self.header);
        let bytes = declared.fields.iter().map(|field| field.width as u64).sum::<u64>() / 8;
        let tagged = untagged.edited(|woven| {
            // What an invalid header holds is unknown, so this one gives the tag any value.
            let anything = HeaderId(woven.headers.len());
            woven.headers.push(declared.clone());
            let fill =
                |into: FieldId| Effect::Assign(into.into(), Expr::Field(FieldId { header: anything, ..into }.into()));
            let arrives = [Effect::SetValid(HeaderRef::Fixed(self.header)), resize(woven, BinaryOp::Add, bytes)];
            begin_with(woven, arrives.into_iter().chain(woven.fields_of(self.header).map(fill)));
        });
        // This changes nothing, but gives the lengths the very gates that they have once the woven program has taken
        // the tag off.
        let twin = original.edited(|original| {
            let spare = HeaderRef::Fixed(HeaderId(original.headers.len()));
            original.headers.push(declared.clone());
            let [more, less] = [BinaryOp::Add, BinaryOp::Subtract].map(|op| resize(original, op, bytes));
            begin_with(original, [Effect::SetValid(spare.clone()), more, Effect::SetInvalid(spare), less]);
        });
        Some([[original.clone(), untagged], [twin, tagged]])
    }

    /// Where the parser goes on, if it begins by extracting the tag on just its ports.
    fn start_behind(&self, woven: &Program) -> Option<StateId> {
        let first = &woven.parser.states[woven.parser.start.0];
        let (Transition { case: Case::Default, next: Some(start) }, cases) = first.transitions.split_last()? else {
            return None;
        };
        let extracts =
            |id: StateId| match (&woven.parser.states[id.0].steps[..], &woven.parser.states[id.0].transitions[..]) {
                (
                    [ParserStep::Extract { into: ExtractInto::Header(header), .. }],
                    [Transition { case: Case::Default, next }],
                ) => *header == self.header && *next == Some(*start),
                _ => false,
            };
        let is_for = |(transition, &port): (&Transition, &u32)| {
            let Case::Value { value, mask } = &transition.case else { return false };
            value.to_u64() == Some(port.into()) && *mask == Bits::ones(16) && transition.next.is_some_and(extracts)
        };
        let by_port = matches!(&first.key[..], [(Expr::Field(key), _)] if *key == woven.standard.ingress_port.into());
        let fits = cases.len() == self.ports.len() && cases.iter().zip(self.ports).all(is_for);
        (first.steps.is_empty() && by_port && fits).then_some(*start)
    }
}

fn resize(program: &Program, op: BinaryOp, bytes: u64) -> Effect {
    let length = FieldRef::from(program.standard.packet_length);
    Effect::Assign(length.clone(), Expr::Binary(op, Box::new([Expr::Field(length), Expr::Const(bytes.into())])))
}

/// Gives the parser a new first state.
fn begin_with(program: &mut Program, effects: impl IntoIterator<Item = Effect>) {
    let (parser, place) = (&mut program.parser, PlaceId::default());
    parser.states.push(ParserState {
        name: "the tag".into(),
        place,
        steps: effects.into_iter().map(|effect| ParserStep::Run(Statement { place, effect })).collect(),
        key: Vec::new(),
        transitions: vec![Transition { case: Case::Default, next: Some(parser.start) }],
    });
    parser.start = StateId(parser.states.len() - 1);
}
