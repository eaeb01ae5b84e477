//! Gives [`Code`] the forms of the IR: an action's list of statements, a control's graph, a parser's states.

mod control;
mod parser;

use super::code::{Code, Exit, Label, Step};
use super::number;
use crate::program::{Effect, ParserStep, PlaceId, Statement};

/// The statements of a step. The checker keeps a parser's own steps out of everything else.
fn statement(step: ParserStep) -> Statement {
    match step {
        ParserStep::Run(statement) => statement,
        ParserStep::Extract { place, .. } | ParserStep::Advance { place, .. } | ParserStep::Verify { place, .. } => {
            Statement { place, effect: Effect::Unknown { name: "parsing outside a parser".into(), changes: None } }
        }
    }
}

/// For code that is one action, and so holds neither tables nor other actions.
pub(super) fn body(mut code: Code) -> Vec<Statement> {
    let entry = code.simplify();
    let (mut body, mut starts) = (Vec::<Statement>::new(), vec![usize::MAX; code.blocks.len()]);
    let jump = |place, condition, Label(to)| Statement { place, effect: Effect::JumpUnless { condition, to } };
    let following = |position: usize| code.order.get(position).copied().unwrap_or(Label::END);
    body.extend((entry != following(0)).then(|| jump(PlaceId::default(), number(0), entry)));
    for (position, &label) in code.order.iter().enumerate() {
        starts[label.0] = body.len();
        let block = std::mem::take(&mut code.blocks[label.0]);
        body.extend(
            block.steps.into_iter().filter_map(|it| if let Step::Plain(it) = it { Some(statement(it)) } else { None }),
        );
        let onward = match block.exit {
            Exit::Branch(condition, place, [then, otherwise]) => {
                body.push(jump(place, condition, otherwise));
                then
            }
            mut plain => plain.targets().first().copied().unwrap_or(Label::END),
        };
        if onward != following(position + 1) {
            body.push(jump(body.last().map(|last| last.place).unwrap_or_default(), number(0), onward));
        }
    }
    let end = body.len();
    for statement in &mut body {
        if let Effect::JumpUnless { to, .. } = &mut statement.effect {
            *to = starts[*to].min(end);
        }
    }
    body
}
