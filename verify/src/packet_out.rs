//! A PacketOut is one packet, so most of its formula folds away. Only the unknowns and the staged updates remain.

use crate::checker::{MAX_REPEATS, Options, exact_fanout};
use crate::mirror::Mirror;
use crate::prover::{Answer, Inquiry, Prover};
use crate::question::{Question, Role, Setting, Subject};
use crate::results::Fanout;
use crate::symbolic::{Shape, Tables, pose};
use crate::verdict::{Refusal, out_of_time};
use crate::{replay, witness};
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Gap, Lookup};
use p4gate_model::{PORT_WIDTH, Program};
use p4gate_policy::{Bound, Kind, Mode};
use std::sync::Arc;
use std::time::{Duration, Instant};

const MAX_LENGTH: usize = 65535;

/// Passes the PacketOuts that are safe whatever the tables hold. It needs no state, so it never waits for a check.
pub struct PacketScreen {
    setting: Setting,
}

struct AnyResult;

impl Tables for AnyResult {
    fn result(&mut self, circuit: &mut Circuit, _: Role, _: Lookup, width: usize) -> Word {
        circuit.input_word(width)
    }
}

fn packet_rules(setting: &Setting) -> impl Iterator<Item = (usize, &p4gate_policy::Rule)> {
    setting.policy.rules.iter().enumerate().filter(|(_, rule)| !matches!(rule.kind, Kind::Noninterference))
}

fn is_modelled(port: u32, packet: &[u8]) -> bool {
    port >> PORT_WIDTH == 0 && packet.len() <= MAX_LENGTH
}

impl PacketScreen {
    pub fn new(program: Arc<Program>, policy: Arc<Bound>, options: Options) -> Self {
        Self { setting: Setting { program, policy, cpu_port: options.cpu_port, trusts_assumptions: false } }
    }

    /// If not, [`crate::Checker::judge_packet_out`] has to decide.
    pub fn is_safe_for_any_entries(&self, port: u32, packet: &[u8]) -> bool {
        let shape = Shape { repeats: 0, fanout: Fanout::Sampled, packet: Some((port, packet.to_vec())) };
        let goals = || {
            pose(
                &self.setting,
                &mut Circuit::default(),
                &Question::absolute(Subject::ALL_RULES),
                &shape,
                &mut AnyResult,
            )
            .goals
        };
        if self.setting.policy.membership.is_some() {
            return false;
        }
        packet_rules(&self.setting).next().is_none()
            || (is_modelled(port, packet) && goals().iter().all(|&goal| goal == Bit::FALSE))
    }
}

/// The objections to a packet; `None` if there may be one, depending on the staged updates.
pub(crate) fn judge(
    setting: &Setting,
    mirror: &mut Mirror,
    budget: Duration,
    port: u32,
    packet: &[u8],
) -> Option<Vec<(Mode, Refusal)>> {
    let setting = &Setting { trusts_assumptions: false, ..setting.clone() };
    let undecided = |rule: &p4gate_policy::Rule, cause: String| {
        (rule.mode, Refusal::Undecided { rule: Some(rule.name.clone()), cause })
    };
    let all_undecided =
        |cause: String| Some(packet_rules(setting).map(|(_, rule)| undecided(rule, cause.clone())).collect());
    if packet_rules(setting).next().is_none() || !is_modelled(port, packet) {
        return all_undecided(format!("the port is above 511, or the packet is longer than {MAX_LENGTH} bytes"));
    }
    let (question, fanout) = (Question::absolute(Subject::ALL_RULES), exact_fanout(mirror).unwrap_or(Fanout::Sampled));
    let inquiry = &mut Inquiry { mirror, deadline: Instant::now() + budget, solver_calls: &mut 0 };
    let mut shape = Shape { repeats: 0, fanout, packet: Some((port, packet.to_vec())) };
    let mut prover = loop {
        let mut prover = Prover::new(setting, question.clone(), shape.clone(), Some(inquiry.mirror));
        match prover.anywhere(inquiry, prover.escape_goal()) {
            Answer::Proved => break prover,
            Answer::OutOfTime => return all_undecided(out_of_time(budget)),
            Answer::Found(counterexample) => match counterexample.escape() {
                Gap::TooManyRepeats(repeats) if repeats < MAX_REPEATS => shape.repeats += 1,
                gap => return all_undecided(gap.describe(&setting.program)),
            },
        }
    };
    let mut objections = Vec::new();
    for (goal, rule) in packet_rules(setting) {
        objections.push(match prover.anywhere(inquiry, goal) {
            Answer::Proved => continue,
            Answer::OutOfTime => undecided(rule, out_of_time(budget)),
            Answer::Found(_) if inquiry.mirror.is_uncertain() => return None,
            Answer::Found(counterexample) => {
                match replay::confirm(setting, inquiry.mirror, &question, goal, &counterexample) {
                    Some(confirmed) => (
                        rule.mode,
                        Refusal::Violated(Arc::new(witness::tell(
                            inquiry.mirror,
                            &question,
                            &rule.name,
                            &counterexample,
                            confirmed,
                        ))),
                    ),
                    None => undecided(rule, counterexample.doubt(&setting.program)),
                }
            }
        });
    }
    Some(objections)
}
