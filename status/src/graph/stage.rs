//! The parser or a control as a graph, and what a packet touched of it.

use p4gate_model::Program;
use p4gate_model::program::{Case, Control, Node, NodeId};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    State,
    Table,
    Condition,
    End,
}

pub(super) struct Vertex {
    pub(super) kind: Kind,
    pub(super) name: String,
    pub(super) next: Vec<usize>,
    /// For a condition, which of `next` can follow when it is true, and which when it is false.
    by_outcome: Option<[Vec<usize>; 2]>,
}

/// The last vertex is the end. Those that `start` does not lead to are not drawn.
pub(super) struct Stage {
    pub(super) start: usize,
    pub(super) vertices: Vec<Vertex>,
}

impl Stage {
    fn new(start: usize, vertices: impl Iterator<Item = Vertex>, end: &str) -> Self {
        Self { start, vertices: vertices.chain([Vertex::new(Kind::End, end, [])]).collect() }
    }

    pub(super) fn parser(program: &Program) -> Self {
        let accept = program.parser.states.len();
        let vertices = program.parser.states.iter().map(|state| {
            let next = state.transitions.iter().map(|transition| transition.next.map_or(accept, |next| next.0));
            // BMv2 also accepts when no case matches.
            let has_default = state.transitions.iter().any(|transition| matches!(transition.case, Case::Default));
            Vertex::new(Kind::State, &state.name, next.chain((!has_default).then_some(accept)))
        });
        Self::new(program.parser.start.0, vertices, "accept")
    }

    /// The tables that only hold plain statements are passed over.
    pub(super) fn control(program: &Program, control: &Control) -> Self {
        let end = control.nodes.len();
        let position = |node: Option<NodeId>| node.map_or(end, |node| node.0);
        // What is shown for each node, in order. Plain statements lead two ways if they may `exit`.
        let mut shown: Vec<Vec<usize>> = (0..=end).map(|node| vec![node]).collect();
        let mut vertices = Vec::new();
        for (index, node) in control.nodes.iter().enumerate().rev() {
            vertices.push(match *node {
                Node::Apply(id) => {
                    let table = program.table(id);
                    let next = table.successors().into_iter().flat_map(|next| shown[position(next)].clone());
                    let vertex = Vertex::new(Kind::Table, &table.name, next);
                    if program.is_plain_code(id) && !vertex.next.is_empty() {
                        shown[index].clone_from(&vertex.next);
                    }
                    vertex
                }
                Node::Branch { place, then, otherwise, .. } => {
                    let ways = [then, otherwise].map(|next| shown[position(next)].clone());
                    let vertex = Vertex::new(Kind::Condition, &program.place(place).text, ways.concat());
                    Vertex { by_outcome: Some(ways), ..vertex }
                }
            });
        }
        Self::new(shown[0][0], vertices.into_iter().rev(), "end")
    }

    fn end(&self) -> usize {
        self.vertices.len() - 1
    }
}

impl Vertex {
    fn new(kind: Kind, name: &str, next: impl IntoIterator<Item = usize>) -> Self {
        Self { kind, name: name.into(), next: Vec::from_iter(BTreeSet::from_iter(next)), by_outcome: None }
    }

    /// What a line of a path says after this vertex's name, if it is about this vertex.
    fn rest_of<'a>(&self, line: &'a str) -> Option<&'a str> {
        let word = match self.kind {
            Kind::State => "parser ",
            Kind::Table => "table ",
            Kind::Condition => "if ",
            Kind::End => return None,
        };
        let rest = line.strip_prefix(word)?.strip_prefix(&self.name)?;
        (rest.is_empty() || rest.starts_with(' ') || self.name.is_empty()).then(|| rest.trim_start())
    }
}

#[derive(Default)]
pub(super) struct Walk {
    /// Each with what happened there last.
    pub(super) visited: BTreeMap<usize, String>,
    pub(super) edges: BTreeSet<(usize, usize)>,
    /// Where the packet is, and where it can go from there.
    at: Option<(usize, Vec<usize>)>,
}

impl Walk {
    /// Conditions may share their text, so a line is looked for only where the packet can be.
    pub(super) fn step(&mut self, stage: &Stage, line: &str) -> Option<()> {
        let told = |&vertex: &usize| Some((vertex, stage.vertices[vertex].rest_of(line)?));
        let (vertex, rest) = match self.at.as_ref().and_then(|(from, next)| Some((*from, next.iter().find_map(told)?)))
        {
            Some((from, found)) => {
                self.edges.insert((from, found.0));
                found
            }
            None => {
                self.finish(stage);
                told(&stage.start)?
            }
        };
        let Vertex { next, by_outcome, .. } = &stage.vertices[vertex];
        let next = by_outcome.as_ref().map_or(next, |ways| &ways[usize::from(!rest.starts_with("is true"))]);
        self.at = Some((vertex, next.clone()));
        self.visited.insert(vertex, rest.into());
        Some(())
    }

    /// No line tells of a control that has neither tables nor conditions.
    pub(super) fn enter(&mut self, stage: &Stage) {
        if stage.start == stage.end() {
            self.visited.entry(stage.end()).or_default();
        }
    }

    pub(super) fn finish(&mut self, stage: &Stage) {
        if let Some((from, _)) = self.at.take().filter(|(_, next)| next.contains(&stage.end())) {
            self.edges.insert((from, stage.end()));
            self.visited.entry(stage.end()).or_default();
        }
    }

    pub(super) fn break_off(&mut self) {
        self.at = None;
    }
}
