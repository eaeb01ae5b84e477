//! Poses a question as a formula: runs the program on variables, once for each role.

use crate::question::{Observed, Question, Role, Setting, Subject, View};
use crate::results::Fanout;
use p4gate_model::PORT_WIDTH;
use p4gate_model::circuit::{Bit, Circuit, Gate, Word};
use p4gate_model::exec::{Event, Gap, Input, LENGTH_WIDTH, Lookup, Packet, ReplicaSlot, Run, Site, What, World};
use p4gate_model::program::RegisterId;
use p4gate_model::state::Relation;
use p4gate_policy::{Label, Labels};
use rustc_hash::{FxHashMap, FxHashSet};

/// An arriving packet's length has this many bits.
pub(crate) const INPUT_LENGTH_WIDTH: usize = 16;

/// How far a formula follows a packet.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    pub(crate) repeats: usize,
    pub(crate) fanout: Fanout,
    /// The port and bytes of the one packet in question, if there is only one.
    pub(crate) packet: Option<(u32, Vec<u8>)>,
}

/// Gives lookups their results.
pub(crate) trait Tables {
    fn result(&mut self, circuit: &mut Circuit, role: Role, lookup: Lookup, width: usize) -> Word;
}

pub(crate) struct Posed {
    /// By [`Question::roles`].
    pub(crate) runs: Vec<Observed>,
    /// For each run, the unknowns that it drew.
    pub(crate) unknowns: Vec<Vec<(Site, Word)>>,
    /// A solution of a goal is a violation that the baseline does not have. After the subject's goals comes
    /// [`Self::escape_goal`].
    pub(crate) goals: Vec<Bit>,
    /// The inputs that stand for what the model does not compute.
    pub(crate) approximations: Vec<Word>,
    /// Whether no run meets anything that is approximated.
    pub(crate) is_exact: Bit,
    /// See [`Setting::observe`].
    pub(crate) elsewhere: Bit,
    /// Words whose values a counterexample should report.
    pub(crate) watched: Vec<Word>,
}

impl Posed {
    /// Whether the formula grew too large to follow every copy, so that some lookups are missing from it.
    pub(crate) fn is_cut(&self) -> bool {
        self.runs.iter().flat_map(|observed| observed.run.gaps()).any(|(_, gap)| *gap == Gap::TooManyCopies)
    }

    /// A solution is a packet that goes where the formula does not follow it.
    pub(crate) fn escape_goal(&self) -> usize {
        self.goals.len() - 1
    }
}

/// What the runs of one question share.
#[derive(Default)]
struct Shared {
    /// The key says whether it is the twin's own.
    unknowns: FxHashMap<(Site, usize, bool), Word>,
    registers: FxHashMap<(Site, bool), Vec<(Word, Word)>>,
    functions: FxHashMap<(Vec<Bit>, usize), Word>,
    approximations: Vec<Word>,
    /// The packet's inputs that can end up in a secret field.
    secret_inputs: FxHashSet<usize>,
}

pub(crate) fn pose(
    setting: &Setting,
    circuit: &mut Circuit,
    question: &Question,
    shape: &Shape,
    tables: &mut dyn Tables,
) -> Posed {
    let (watch, elsewhere) = (setting.watch(question, shape.repeats), circuit.input());
    let (port, input) = match &shape.packet {
        Some((port, bytes)) => (Word::number((*port).into(), PORT_WIDTH), Input::Given(Packet::of(bytes))),
        None => (
            circuit.input_word(PORT_WIDTH),
            Input::Any { length: circuit.input_word(INPUT_LENGTH_WIDTH).resized(LENGTH_WIDTH) },
        ),
    };
    let observer = if let Subject::Leak(label) = question.subject { Some(label) } else { None };
    let (mut shared, mut runs, mut unknowns) = (Shared::default(), Vec::<Observed>::new(), Vec::new());
    for role in question.roles() {
        // A changed value set can send the same bytes down another path, so they have to be laid out.
        let parses_differently = role.view == View::Before
            && question.changed().iter().any(|relation| matches!(relation, Relation::ValueSet(_)));
        let input = if parses_differently {
            Input::Given(runs[usize::from(role.is_twin)].run.input(circuit))
        } else {
            input.clone()
        };
        let mut world = Symbolic {
            role,
            observer,
            labels: &setting.policy.labels,
            shape,
            setting,
            shared: &mut shared,
            tables,
            drawn: Vec::new(),
        };
        let observed = setting.observe(circuit, &mut world, question.subject, &watch, (&port, input), elsewhere);
        unknowns.push(world.drawn);
        if let (Some(observer), true) = (observer, runs.is_empty()) {
            shared.secret_inputs = secret_inputs(setting, circuit, &observed.run, observer);
        }
        runs.push(observed);
    }
    // What lies beyond a cut may break any rule.
    let cuts = runs.iter().flat_map(|observed| observed.run.gaps()).filter(|(_, gap)| **gap == Gap::TooManyCopies);
    let is_cut = circuit.any(cuts.map(|(guard, _)| guard));
    let goal = |goal| {
        let violations = setting.violations(circuit, question, goal, &runs);
        circuit.any(violations.into_iter().map(|breach| breach.when).chain([is_cut]))
    };
    let mut goals: Vec<Bit> = (0..setting.goal_count(question.subject)).map(goal).collect();
    goals.push(runs[0].escapes(circuit));
    let gaps = runs.iter().flat_map(|observed| {
        observed.run.gaps().filter(|(_, gap)| gap.is_covered()).map(|(guard, _)| guard).chain([observed.guessed])
    });
    let is_exact = !circuit.any(gaps);
    Posed { runs, unknowns, goals, approximations: shared.approximations, is_exact, elsewhere, watched: Vec::new() }
}

fn secret_inputs(setting: &Setting, circuit: &Circuit, run: &Run, observer: Label) -> FxHashSet<usize> {
    let (labels, mut open) = (&setting.policy.labels, Vec::<Bit>::new());
    for step in run.steps.iter().filter(|step| step.pass == 0) {
        if let Event::Extracted { header, fields, .. } = &step.event {
            let secret = setting
                .program
                .fields_of(*header)
                .zip(fields)
                .filter(|&(field, _)| !labels.at_or_below(labels.field(field), observer));
            open.extend(secret.flat_map(|(_, bits)| bits.iter()));
        }
    }
    // A varbit's bits are masked by its length, which brings in inputs that are not secret. The question itself holds
    // those equal wherever they land in a visible field.
    let mut seen = FxHashSet::default();
    while let Some(bit) = open.pop() {
        match circuit.gate(bit.gate()) {
            _ if !seen.insert(bit.gate()) => {}
            Gate::Select([_, then, otherwise]) => open.extend([then, otherwise]),
            gate => open.extend(gate.operands()),
        }
    }
    seen
}

struct Symbolic<'a> {
    role: Role,
    observer: Option<Label>,
    labels: &'a Labels,
    shape: &'a Shape,
    setting: &'a Setting,
    shared: &'a mut Shared,
    tables: &'a mut dyn Tables,
    drawn: Vec<(Site, Word)>,
}

impl Symbolic<'_> {
    /// Whether this run has its own copy of something with this label.
    fn has_own(&self, label: Label) -> bool {
        self.role.is_twin && self.observer.is_some_and(|observer| !self.labels.at_or_below(label, observer))
    }

    fn variable(&mut self, circuit: &mut Circuit, site: &Site, width: usize, is_own: bool) -> Word {
        self.shared.unknowns.entry((site.clone(), width, is_own)).or_insert_with(|| circuit.input_word(width)).clone()
    }

    fn draw(&mut self, site: Site, value: Word) -> Word {
        self.drawn.push((site, value.clone()));
        value
    }
}

impl World for Symbolic<'_> {
    fn lookup(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Word {
        let width = self.shape.fanout.result_width(&self.setting.program, lookup.relation);
        if width == 0 { Word::default() } else { self.tables.result(circuit, self.role, lookup, width) }
    }

    fn replicas(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Vec<ReplicaSlot> {
        let result = self.lookup(circuit, lookup);
        self.shape.fanout.slots(&result)
    }

    fn unknown(&mut self, circuit: &mut Circuit, site: Site, width: usize) -> Word {
        let mut value =
            self.variable(circuit, &site, width, self.role.is_twin && matches!(site.what, What::Carried(_)));
        if self.role.is_twin && matches!(site.what, What::Bytes(_)) {
            let own = self.variable(circuit, &site, width, true);
            value = value
                .iter()
                .zip(own.iter())
                .map(|(&common, &own)| if self.shared.secret_inputs.contains(&common.gate()) { own } else { common })
                .collect();
        }
        self.draw(site, value)
    }

    fn approximation(&mut self, circuit: &mut Circuit, inputs: &[Bit], width: usize) -> Word {
        let key = (inputs.to_vec(), width);
        if let Some(known) = self.shared.functions.get(&key) {
            return known.clone();
        }
        let value = circuit.input_word(width);
        self.shared.approximations.push(value.clone());
        if !inputs.is_empty() {
            self.shared.functions.insert(key, value.clone());
        }
        value
    }

    /// Two runs read the same from a register only where they read the same cell.
    fn register(
        &mut self,
        circuit: &mut Circuit,
        site: Site,
        register: RegisterId,
        index: &Word,
        width: usize,
    ) -> Word {
        let is_own = self.has_own(self.labels.register(register));
        let earlier = self.shared.registers.entry((site.clone(), is_own)).or_default();
        let mut value = circuit.input_word(width);
        for (cell, content) in earlier.iter() {
            let same_cell = circuit.equal(cell, index);
            value = circuit.select_word(same_cell, content, &value);
        }
        earlier.push((index.clone(), value.clone()));
        self.draw(site, value)
    }

    fn argument(&mut self, circuit: &mut Circuit, site: Site, value: Word) -> Word {
        let (What::Argument { action, index, .. }, Some(_)) = (site.what, self.observer) else { return value };
        let Some(label) = self.labels.param(action, index) else { return value };
        let unknown = self.variable(circuit, &site, value.len(), self.has_own(label));
        self.draw(site, unknown)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::prover::Prover;
    use p4gate_model::Program;
    use p4gate_p4info::Schema;
    use p4gate_policy::Policy;
    use std::sync::Arc;

    #[test]
    fn a_rule_that_parses_again_adds_nothing_to_the_formula_of_the_others() {
        let schema = Schema::from_file_bytes(include_bytes!("../../testdata/tenants/p4info.txtpb")).unwrap();
        let program =
            Arc::new(Program::load(schema.into(), include_bytes!("../../testdata/tenants/bmv2.json")).unwrap());
        let gates = |more: &str| {
            let text = format!("{{version: 1, rules: [{{name: kept, protect: [vlan]}}{more}]}}");
            let policy = Policy::parse("policy", text.as_bytes()).unwrap().bind(&program).unwrap().into();
            let setting = Setting { program: program.clone(), policy, cpu_port: None, trusts_assumptions: true };
            let shape = Shape { repeats: 0, fanout: Fanout::Sampled, packet: None };
            Prover::new(&setting, Question::absolute(setting.goals()[0].1), shape, None).formula().size()
        };
        assert_eq!(gates(", {name: parses, well_formed: true}"), gates(""));
    }
}
