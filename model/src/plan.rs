//! What the executor works out about a program once, before any packet.

mod growth;
mod loops;
mod slots;

pub(crate) use loops::{Loop, ParserPlan};
pub(crate) use slots::Slot;

use crate::Program;
use crate::program::{Control, Effect, Node, NodeId};
use crate::state::{KeyLayout, ResultLayout};
use p4gate_p4info::TableId;

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    keys: Vec<KeyLayout>,
    results: Vec<ResultLayout>,
    pub(crate) parser: ParserPlan,
    /// For ingress and egress: for each node, and last the end, an earlier node that exactly the same packets pass.
    pub(crate) twins: [Vec<Option<usize>>; 2],
    /// Whether some packet's bytes can be parsed a second time.
    pub(crate) parses_again: bool,
    /// A bound on the bytes that a packet gains from one parser to the next deparser.
    pub(crate) most_growth: usize,
}

impl Plan {
    pub(crate) fn new(program: &Program) -> Self {
        let parser = ParserPlan::new(program);
        let parses_again = program.statements().any(|statement| match statement.effect {
            Effect::Resubmit(_) | Effect::Recirculate(_) => true,
            Effect::Clone { .. } | Effect::Unknown { changes: None, .. } => parser.reads_metadata,
            _ => false,
        });
        let keys: Vec<_> = program.tables.iter().map(|table| KeyLayout::new(table, program.dialect)).collect();
        Self {
            results: program
                .tables
                .iter()
                .zip(&keys)
                .map(|(table, key)| ResultLayout::new(program, table, key))
                .collect(),
            keys,
            twins: [&program.ingress, &program.egress].map(|control| twins(program, control)),
            most_growth: growth::most(program),
            parser,
            parses_again,
        }
    }
}

impl Program {
    pub fn key_layout(&self, table: TableId) -> &KeyLayout {
        &self.plan().keys[table.0]
    }

    pub fn result_layout(&self, table: TableId) -> &ResultLayout {
        &self.plan().results[table.0]
    }
}

/// A node's twin is its immediate dominator, if every way on from there passes the node. Reusing the twin's condition
/// keeps the branches in between out of every later formula.
fn twins(program: &Program, control: &Control) -> Vec<Option<usize>> {
    let end = control.nodes.len();
    let successors = |node: &Node| {
        let next = match node {
            Node::Apply(table) => program.table(*table).successors(),
            Node::Branch { then, otherwise, .. } => vec![*then, *otherwise],
        };
        next.into_iter().map(|next| next.map_or(end, |NodeId(next)| next)).collect::<Vec<_>>()
    };
    let successors: Vec<_> = control.nodes.iter().map(successors).collect();
    let mut dominator: Vec<Option<usize>> = vec![None; end + 1];
    for (node, successors) in successors.iter().enumerate() {
        if node > 0 && dominator[node].is_none() {
            continue;
        }
        for &next in successors {
            let (mut a, mut b) = (node, dominator[next].unwrap_or(node));
            while a != b {
                (a, b) = (a.min(b), dominator[a.max(b)].unwrap_or(0));
            }
            dominator[next] = Some(a);
        }
    }
    let mut rejoin = vec![end; end + 1];
    for (node, successors) in successors.iter().enumerate().rev() {
        let meet = |mut a: usize, mut b: usize| {
            while a != b {
                (a, b) = (a.max(b), rejoin[a.min(b)]);
            }
            a
        };
        rejoin[node] = successors.iter().copied().reduce(meet).unwrap_or(end);
    }
    (0..=end).map(|node| dominator[node].filter(|&above| rejoin[above] == node)).collect()
}
