//! The order in which parser states are executed, and how each loop is bounded.

use super::slots::{Slot, Slots, Uses};
use crate::Program;
use crate::program::{ExtractInto, HeaderId, ParserStep, StateId};

#[derive(Clone, Debug, Default)]
pub(crate) struct ParserPlan {
    /// Each state's position in reverse postorder. An edge to the same or an earlier position starts a new round.
    pub(crate) position: Vec<usize>,
    /// For each state, the first position among the states that share a cycle with it.
    pub(crate) component: Vec<usize>,
    /// The loops that no stack bounds.
    pub(crate) loops: Vec<Loop>,
    /// See [`Program::parser_reads_metadata`].
    pub(crate) reads_metadata: bool,
    /// About how many bytes the parser can consume without going round a loop.
    pub(crate) reach: usize,
}

/// A loop that a packet can go round any number of times.
///
/// What the loop leaves behind was written in the rounds that were the last to visit some state, or that filled a
/// stack, and there are only so many of those. So any run ends like one of at most `last_round + 1` rounds, provided
/// that between two rounds some may be skipped, which changes the cursor and the `carried` slots at will.
#[derive(Clone, Debug)]
pub(crate) struct Loop {
    pub(crate) component: usize,
    /// Where a round can start.
    pub(crate) heads: Vec<StateId>,
    /// What one round writes and a later one reads.
    pub(crate) carried: Vec<Slot>,
    pub(crate) last_round: usize,
    /// Whether there is a way round that may consume nothing, and so may never end.
    pub(crate) may_idle: bool,
}

impl Program {
    /// Whether parsing can depend on metadata other than the ingress port, or on what an earlier packet left in a
    /// header. The same bytes can then parse differently for a clone.
    pub fn parser_reads_metadata(&self) -> bool {
        self.plan().parser.reads_metadata
    }

    /// The first state of each parser loop that no stack bounds.
    pub fn unbounded_parser_loops(&self) -> impl Iterator<Item = StateId> {
        self.plan().parser.loops.iter().filter_map(|unbounded| unbounded.heads.first().copied())
    }
}

impl ParserPlan {
    pub(super) fn new(program: &Program) -> Self {
        let states = &program.parser.states;
        if states.is_empty() {
            return Self::default();
        }
        let edges: Vec<Vec<usize>> =
            states.iter().map(|state| state.transitions.iter().filter_map(|t| Some(t.next?.0)).collect()).collect();
        let uses: Vec<Uses> = states.iter().map(|state| Uses::of(program, state)).collect();
        let order = reverse_postorder(&edges, program.parser.start.0);
        let mut position = vec![usize::MAX; states.len()];
        order.iter().enumerate().for_each(|(at, &state)| position[state] = at);
        let reaches: Vec<Vec<bool>> = (0..states.len()).map(|state| reachable(&edges, state, |_| true)).collect();
        let together = |a: usize, b: usize| a == b || (reaches[a][b] && reaches[b][a]);
        let component: Vec<usize> =
            (0..states.len()).map(|a| order.iter().position(|&b| together(a, b)).unwrap_or(usize::MAX)).collect();

        let mut loops = Vec::new();
        for (first, _) in order.iter().enumerate().filter(|&(at, &state)| component[state] == at) {
            let members: Vec<usize> = order.iter().copied().filter(|&state| component[state] == first).collect();
            let has_cycle = |keep: &dyn Fn(usize) -> bool| {
                let inside = |state| component[state] == first && keep(state);
                members.iter().any(|&state| inside(state) && reachable(&edges, state, inside)[state])
            };
            if !has_cycle(&|state| uses[state].fills.is_empty()) {
                continue;
            }
            let is_head = |&head: &usize| {
                members.iter().any(|&from| edges[from].contains(&head) && position[head] <= position[from])
            };
            let heads: Vec<usize> = members.iter().copied().filter(is_head).collect();
            let live = live_slots(&members, &edges, &uses);
            let is_written = |slot: &Slot| members.iter().any(|&state| uses[state].writes.contains(slot));
            let carried: Slots = heads.iter().flat_map(|&head| live[head].iter().copied()).filter(is_written).collect();
            // The states that every round visits share their last round.
            let optional = |&&state: &&usize| {
                !uses[state].writes.is_empty() && (heads.len() > 1 || has_cycle(&|other| other != state))
            };
            let filled: usize = members
                .iter()
                .flat_map(|&state| &uses[state].fills)
                .map(|stack| program.stacks[stack.0].elements.len())
                .sum();
            let last_round = members.iter().filter(optional).count() + filled + 2;
            loops.push(Loop {
                component: first,
                heads: heads.into_iter().map(StateId).collect(),
                carried: carried.into_iter().collect(),
                last_round,
                may_idle: has_cycle(&|state| !uses[state].advances),
            });
        }

        let is_metadata = |slot: &Slot| matches!(*slot, Slot::Field(field) if program.header(field.header).is_metadata && field != program.standard.ingress_port);
        let is_leftover =
            |slot: &Slot| matches!(*slot, Slot::Field(field) if !program.header(field.header).is_metadata);
        let values: Vec<Uses> = states.iter().map(|state| Uses::of_values(program, state)).collect();
        let at_start = |uses: &[Uses]| live_slots(&order, &edges, uses).swap_remove(program.parser.start.0);
        let reads_metadata = at_start(&uses).iter().any(is_metadata) || at_start(&values).iter().any(is_leftover);

        Self { position, component, loops, reads_metadata, reach: reach(program) }
    }
}

fn reverse_postorder(edges: &[Vec<usize>], start: usize) -> Vec<usize> {
    let (mut order, mut seen, mut open) = (Vec::new(), vec![false; edges.len()], vec![(start, false)]);
    while let Some((state, leaving)) = open.pop() {
        if leaving {
            order.push(state);
        } else if !std::mem::replace(&mut seen[state], true) {
            open.push((state, true));
            open.extend(edges[state].iter().map(|&next| (next, false)));
        }
    }
    order.reverse();
    order
}

/// The states that one or more edges lead to from `from`, through states that pass the test.
fn reachable(edges: &[Vec<usize>], from: usize, passable: impl Fn(usize) -> bool) -> Vec<bool> {
    let (mut seen, mut open) = (vec![false; edges.len()], edges[from].clone());
    while let Some(state) = open.pop() {
        if passable(state) && !std::mem::replace(&mut seen[state], true) {
            open.extend(&edges[state]);
        }
    }
    seen
}

/// For each state, the slots that `members` can read from there on before they overwrite them.
fn live_slots(members: &[usize], edges: &[Vec<usize>], uses: &[Uses]) -> Vec<Slots> {
    let mut live = vec![Slots::new(); edges.len()];
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for &state in members.iter().rev() {
            let later =
                edges[state].iter().flat_map(|&next| &live[next]).filter(|slot| !uses[state].kills.contains(slot));
            let slots: Slots = later.chain(&uses[state].reads).copied().collect();
            changed |= slots.len() != live[state].len();
            live[state] = slots;
        }
    }
    live
}

fn reach(program: &Program) -> usize {
    const FOR_LOOKAHEAD: usize = 16;
    const LIMIT: usize = 512;
    let mut extracted = std::collections::BTreeSet::<HeaderId>::new();
    for step in program.parser.states.iter().flat_map(|state| &state.steps) {
        match step {
            ParserStep::Extract { into: ExtractInto::Header(header), .. } => extracted.extend([header]),
            ParserStep::Extract { into: ExtractInto::Next { stack, member }, .. } => {
                extracted.extend(program.stacks[stack.0].elements.iter().map(|element| element[*member]));
            }
            _ => {}
        }
    }
    let bits: usize =
        extracted.iter().flat_map(|&header| &program.header(header).fields).map(|field| field.width).sum();
    LIMIT.min(bits / 8 + FOR_LOOKAHEAD)
}
