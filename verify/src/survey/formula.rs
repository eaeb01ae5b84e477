//! One symbolic run under any entries, in a solver that answers many small questions about it.

use crate::assignment::Assignment;
use crate::installable::Installable;
use crate::question::{Question, Setting, Subject};
use crate::results::Fanout;
use crate::sat::Sat;
use crate::symbolic::{Shape, pose};
use p4gate_model::circuit::{Bit, Circuit};
use p4gate_model::exec::Run;

use p4gate_model::Program;
use p4gate_policy::{Bound, Kind, Mode, Rule};
use std::sync::Arc;
use std::time::Instant;

pub(super) struct Formula {
    pub(super) circuit: Circuit,
    pub(super) run: Run,
    /// Whether the packet goes where the run does not follow it.
    pub(super) escapes: Bit,
    pub(super) ran_out_of_time: bool,
    sat: Sat,
    deadline: Instant,
}

impl Formula {
    pub(super) fn new(program: &Arc<Program>, repeats: usize, deadline: Instant) -> Self {
        // A safety rule makes the run record the faults that BMv2 goes on from.
        let safety = Rule { name: String::new(), description: None, mode: Mode::Audit, kind: Kind::Safety(Vec::new()) };
        let policy = Arc::new(Bound { rules: vec![safety], ..Bound::default() });
        let setting = Setting { program: program.clone(), policy, cpu_port: None, trusts_assumptions: true };
        let (question, shape) =
            (Question::absolute(Subject::ALL_RULES), Shape { repeats, fanout: Fanout::Sampled, packet: None });
        let (mut circuit, mut tables) = (Circuit::default(), Installable::new(program));
        let mut posed = pose(&setting, &mut circuit, &question, &shape, &mut tables);
        let (escapes, run) = (posed.goals[posed.escape_goal()], posed.runs.swap_remove(0).run);
        let mut sat = Sat::new();
        for fact in sat.literals(&circuit, [run.feasible, run.assumed]) {
            sat.add([fact]);
        }
        Self { circuit, run, escapes, ran_out_of_time: false, sat, deadline }
    }

    /// Whether some packet and entries make all of these true; `None` if the time is up.
    pub(super) fn is_possible(&mut self, all: &[Bit]) -> Option<bool> {
        if all.contains(&Bit::FALSE) {
            return Some(false);
        }
        let assumptions = self.sat.literals(&self.circuit, all.iter().copied());
        let answer = self.sat.solve(assumptions, self.deadline);
        self.ran_out_of_time |= answer.is_none();
        answer
    }

    /// The packet and entries behind the last answer, which must have been yes.
    pub(super) fn example(&self) -> Assignment<'_> {
        Assignment::new(&self.circuit, Some(&self.sat))
    }

    /// Asks about each goal alone. One example often settles many, above all if it goes deep, so the last come first.
    pub(super) fn each_possible(&mut self, goals: &[Bit]) -> Vec<Option<bool>> {
        let mut answers = vec![None; goals.len()];
        for asked in (0..goals.len()).rev() {
            if answers[asked].is_some() {
                continue;
            }
            answers[asked] = self.is_possible(&goals[asked..=asked]);
            if answers[asked] == Some(true) {
                let mut example = self.example();
                for (answer, &goal) in answers.iter_mut().zip(goals).filter(|(answer, _)| answer.is_none()) {
                    *answer = example.value(goal).then_some(true);
                }
            }
        }
        answers
    }
}
