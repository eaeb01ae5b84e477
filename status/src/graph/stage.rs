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
    /// For a condition, those when it is true and then those when it is false.
    pub(super) next: Vec<usize>,
}

/// The last vertex is the end. Those that `start` does not lead to are not drawn.
pub(super) struct Stage {
    pub(super) start: usize,
    pub(super) vertices: Vec<Vertex>,
}

impl Stage {
    fn new(start: usize, vertices: impl Iterator<Item = Vertex>, end: &str) -> Self {
        Self {
            start,
            vertices: vertices.chain([Vertex { kind: Kind::End, name: end.into(), next: Vec::new() }]).collect(),
        }
    }

    pub(super) fn parser(program: &Program) -> Self {
        let accept = program.parser.states.len();
        let vertices = program.parser.states.iter().map(|state| {
            let next = state.transitions.iter().map(|transition| transition.next.map_or(accept, |next| next.0));
            // BMv2 also accepts when no case matches.
            let has_default = state.transitions.iter().any(|transition| matches!(transition.case, Case::Default));
            let next: BTreeSet<_> = next.chain((!has_default).then_some(accept)).collect();
            Vertex { kind: Kind::State, name: state.name.clone(), next: next.into_iter().collect() }
        });
        Self::new(program.parser.start.0, vertices, "accept")
    }

    /// The tables that only hold plain statements are passed over.
    pub(super) fn control(program: &Program, control: &Control) -> Self {
        let shown = |mut at: Option<NodeId>| loop {
            match at.and_then(|at| Some((at, control.nodes.get(at.0)?))) {
                None => break control.nodes.len(),
                Some((_, &Node::Apply(table))) if program.is_plain_code(table) => {
                    at = program.table(table).successors().first().copied().flatten();
                }
                Some((at, _)) => break at.0,
            }
        };
        let vertices = control.nodes.iter().map(|node| match *node {
            Node::Apply(table) => {
                let next: BTreeSet<_> = program.table(table).successors().into_iter().map(shown).collect();
                Vertex { kind: Kind::Table, name: program.table(table).name.clone(), next: next.into_iter().collect() }
            }
            Node::Branch { place, then, otherwise, .. } => Vertex {
                kind: Kind::Condition,
                name: program.place(place).text.clone(),
                next: vec![shown(then), shown(otherwise)],
            },
        });
        Self::new(shown(Some(NodeId(0))), vertices, "end")
    }

    fn end(&self) -> usize {
        self.vertices.len() - 1
    }
}

impl Vertex {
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
        let Vertex { kind, next, .. } = &stage.vertices[vertex];
        let next =
            if *kind == Kind::Condition { vec![next[usize::from(!rest.starts_with("is true"))]] } else { next.clone() };
        self.at = Some((vertex, next));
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
