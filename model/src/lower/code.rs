//! Code as a graph of basic blocks.

use super::{Lowering, Stage};
use crate::program::{Case, Effect, Expr, ParserStep, PlaceId, Statement};
use p4gate_p4info::TableId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Label(pub(super) usize);

impl Label {
    /// The end of the parser, control or action.
    pub(super) const END: Self = Self(0);
    pub(super) const ENTRY: Self = Self(1);
}

pub(super) enum Step {
    Plain(ParserStep),
    /// In a control, statements that run as one action and may jump among themselves.
    Action(Vec<Statement>),
}

#[derive(Default)]
pub(super) enum Exit {
    #[default]
    End,
    Jump(Label),
    /// Then, else.
    Branch(Expr, PlaceId, [Label; 2]),
    /// The key, the cases, and where each leads.
    Select(Vec<(Expr, usize)>, Vec<Case>, Vec<Label>),
    Apply(Application, Vec<Label>),
}

#[derive(Clone, Copy)]
pub(super) struct Application {
    pub(super) table: TableId,
    /// What decides among the ways on.
    pub(super) decider: Decider,
    /// How many applications of the table come before this one.
    pub(super) site: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Decider {
    /// There is one way on.
    Nothing,
    /// A way for a hit and one for a miss.
    Hit,
    /// A way for each action, and a last one for when none runs.
    Action,
}

impl Exit {
    pub(super) fn targets(&mut self) -> &mut [Label] {
        match self {
            Self::End => &mut [],
            Self::Jump(to) => std::slice::from_mut(to),
            Self::Branch(_, _, ways) => ways,
            Self::Select(_, _, ways) | Self::Apply(_, ways) => ways,
        }
    }
}

#[derive(Default)]
pub(super) struct Block {
    /// The parser state that starts here.
    pub(super) state: Option<PlaceId>,
    /// The state that goes on here, after a parser that it called.
    pub(super) resumes: Option<PlaceId>,
    pub(super) steps: Vec<Step>,
    pub(super) exit: Exit,
}

pub(super) struct Code {
    pub(super) blocks: Vec<Block>,
    /// In the order of the source. The last is being written.
    pub(super) order: Vec<Label>,
    /// Whether this is the body of one action, which can hold no table.
    pub(super) is_action: bool,
    /// How many of the calls that are being inlined began outside this code.
    pub(super) outer_frames: usize,
    /// Where `break` and `continue` lead.
    pub(super) loops: Vec<[Label; 2]>,
}

impl Default for Code {
    fn default() -> Self {
        let blocks = vec![Block::default(), Block::default()];
        Self { blocks, order: vec![Label::ENTRY], is_action: false, outer_frames: 0, loops: Vec::new() }
    }
}

impl Code {
    pub(super) fn label(&mut self) -> Label {
        self.blocks.push(Block::default());
        Label(self.blocks.len() - 1)
    }

    pub(super) fn current(&mut self) -> &mut Block {
        &mut self.blocks[self.order[self.order.len() - 1].0]
    }

    /// Ends the current block, and goes on writing at `next`.
    pub(super) fn end(&mut self, exit: Exit, next: Label) {
        self.current().exit = exit;
        self.order.push(next);
    }

    pub(super) fn fall_into(&mut self, next: Label) {
        self.end(Exit::Jump(next), next);
    }

    /// What is written next cannot be reached, until it falls into a label.
    pub(super) fn jump(&mut self, to: Label) {
        let unreachable = self.label();
        self.end(Exit::Jump(to), unreachable);
    }

    /// Skips empty blocks, drops those that cannot be reached, and joins each to its only predecessor where it can.
    /// Returns the entry.
    pub(super) fn simplify(&mut self) -> Label {
        let mut leads_to: Vec<Label> = (0..self.blocks.len()).map(Label).collect();
        for &label in self.order.iter().rev() {
            let block = &mut self.blocks[label.0];
            let first = block.exit.targets().first().map_or(Label::END, |to| leads_to[to.0]);
            let is_plain = matches!(block.exit, Exit::End | Exit::Jump(_));
            if is_plain && block.steps.is_empty() && block.state.is_none() {
                leads_to[label.0] = first;
            }
        }
        let entry = leads_to[Label::ENTRY.0];
        let (mut arrivals, mut open) = (vec![0_usize; self.blocks.len()], vec![entry]);
        while let Some(label) = open.pop() {
            arrivals[label.0] += 1;
            for target in self.blocks[label.0].exit.targets().iter_mut().filter(|_| arrivals[label.0] == 1) {
                *target = leads_to[target.0];
                open.push(*target);
            }
        }
        for &label in &self.order {
            while let Exit::Jump(next) = self.blocks[label.0].exit
                && arrivals[label.0] > 0
                && (arrivals[next.0] == 1 && next != Label::END && self.blocks[next.0].state.is_none())
            {
                let Block { steps, exit, .. } = std::mem::take(&mut self.blocks[next.0]);
                self.blocks[label.0].steps.extend(steps);
                (self.blocks[label.0].exit, arrivals[next.0]) = (exit, 0);
            }
        }
        self.order.retain(|label| arrivals[label.0] > 0);
        entry
    }
}

impl Lowering<'_> {
    pub(crate) fn run(&mut self, effect: Effect) {
        let place = self.place();
        self.run_at(place, effect);
    }

    pub(crate) fn run_at(&mut self, place: PlaceId, effect: Effect) {
        let statement = Statement { place, effect };
        self.copies.note(&self.program, &statement, self.stage == Stage::Control && !self.code.is_action);
        self.step(ParserStep::Run(statement));
    }

    pub(super) fn step(&mut self, step: ParserStep) {
        self.code.current().steps.push(Step::Plain(step));
    }

    /// Goes on writing at `next`.
    pub(super) fn branch(&mut self, condition: Expr, [then, otherwise]: [Label; 2], next: Label) {
        let exit = match condition {
            Expr::Const(known) => Exit::Jump(if known.is_zero() { otherwise } else { then }),
            _ => Exit::Branch(condition, self.place(), [then, otherwise]),
        };
        self.code.end(exit, next);
    }

    /// Whether every packet that enters the block gets here, as far as can be told without looking ahead.
    pub(crate) fn is_unconditional(&self) -> bool {
        let mut pairs = self.code.order.windows(2);
        pairs.all(|pair| matches!(self.code.blocks[pair[0].0].exit, Exit::Jump(to) if to == pair[1]))
    }
}
