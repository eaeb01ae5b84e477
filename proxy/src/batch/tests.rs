//! Random batches against a switch that applies any subset of each Write, in any order.

use super::*;
use crate::pipeline::{Pipeline, tests::tenants};
use crate::report::status_of;
use p4gate_model::{Interpreter, State};
use p4gate_policy::Policy;
use prost::Message;
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use tonic::Code;

const POLICY: &str = "{version: 1, rules: [{name: closed, assert: 'if(ipv4.dst in 10.9.0.0/16, !forward)'}]}";
const SETUP: [&str; 2] = ["insert ports port=1 -> set_vrf vrf=1", "insert multicast 1 -> 2"];
const KEYS: [&str; 4] = ["10.0.0.0/8", "10.9.0.0/16", "10.9.1.0/24", "10.1.0.0/16"];

struct Switch<'a> {
    pipeline: &'a Pipeline,
    state: State,
    random: Random,
    failure_rate: f64,
}

impl BatchIo for Switch<'_> {
    fn write(&mut self, updates: Vec<(Permit, Bytes)>, _: Atomicity) -> Reply {
        let decode = |(_, bytes): &(_, Bytes)| self.pipeline.decode(&v1::Update::decode(bytes.clone()).unwrap());
        let updates: Vec<_> = updates.iter().map(|update| decode(update).unwrap()).collect();
        let mut order: Vec<_> = (0..updates.len()).collect();
        order.shuffle(&mut self.random);
        // Every real switch keeps a DELETE before the INSERT of its key.
        let replaces = |index: usize| match &updates[index] {
            p4gate_p4info::Update::Entry { key, .. } => updates[..index]
                .iter()
                .any(|it| matches!(it, p4gate_p4info::Update::Entry { key: other, .. } if other == key)),
            _ => false,
        };
        order.sort_by_key(|&index| replaces(index));
        let mut results = vec![v1::Error::new(Code::Unknown, "full"); updates.len()];
        for index in order.into_iter().filter(|_| !self.random.random_bool(self.failure_rate)) {
            let outcome = self.state.update(&updates[index]);
            results[index] =
                outcome.map_or_else(|it| v1::Error::new(it.code as i32, it.message), |()| v1::Error::default());
            for host in [1, 2] {
                let mut packet = [0; 40];
                (packet[12], packet[22]) = (8, 64);
                packet[30..34].copy_from_slice(&[10, 9, host, 1]);
                assert!(Interpreter::default().run(&self.state, 1, &packet).out.is_empty(), "{updates:?}");
            }
        }
        Reply::Mixed(results, String::new())
    }

    fn refused(&mut self, _: &str, refusal: &Refusal) -> Status {
        status_of(refusal)
    }

    fn overruled(&mut self, update: &str, _: &[Refusal]) -> Result<(), Status> {
        panic!("{update} was overruled, and no rule is in audit mode")
    }

    fn read_back(&mut self, _: Vec<Entity>) -> Result<Vec<Update>, String> {
        let keys = KEYS
            .iter()
            .flat_map(|key| ["drop", "flood group=1"].map(|it| format!("insert routes vrf=1 dst={key} -> {it}")));
        Ok(keys.map(|line| self.pipeline.wire.parse_update(&line).unwrap()).filter(|it| self.state.holds(it)).collect())
    }

    fn applied(&mut self, _: &Update) {}

    fn time_left(&self) -> TimeLeft {
        TimeLeft::ToJudge
    }
}

#[test]
fn every_step_is_safe_and_the_results_tell_what_the_switch_holds() {
    let pipeline = tenants();
    let bound = pipeline.bind(&Policy::parse("policy", POLICY.as_bytes()).unwrap()).unwrap();
    let parse = |line: &str| pipeline.wire.parse_update(line).unwrap();
    let options = p4gate_verify::Options { cpu_port: Some(255), budget: std::time::Duration::from_secs(600) };
    let mut state = State::new(pipeline.program.clone());
    SETUP.iter().for_each(|line| state.update(&parse(line)).unwrap());
    let mut checker = Checker::new(state.clone(), bound.clone(), options);
    let random = Random::seed_from_u64(1);
    let mut switch = Switch { pipeline: &pipeline, state, random, failure_rate: 0.0 };
    let (facts, mut applied, mut rejected) = (Facts::of(p4gate_proto::SwitchKind::Bmv2), 0, 0);
    for round in 0..400 {
        let mut line = || {
            let (verb, key) = (
                ["insert", "insert", "modify", "delete"].choose(&mut switch.random)?,
                KEYS.choose(&mut switch.random)?,
            );
            let action = ["-> drop", "-> flood group=1"].choose(&mut switch.random).filter(|_| *verb != "delete");
            Some(format!("{verb} routes vrf=1 dst={key} {}", action.unwrap_or(&"")))
        };
        let lines: Vec<String> = (0..=round % 9).filter_map(|_| line()).collect();
        let encode = |line: &String| pipeline.wire.encode(&parse(line)).unwrap().encode_to_vec().into();
        let (bytes, mut decoded): (Vec<Bytes>, _) = (lines.iter().map(encode).collect(), Vec::new());
        let (mut expected, mut progress) = (switch.state.clone(), Progress::new(lines.len()));
        switch.failure_rate = if round % 2 == 0 { 0.0 } else { 0.2 };
        loop {
            let items = Items::new(&pipeline, facts, &bytes, &mut decoded);
            let (checker_in_use, io, unread) = (&mut checker, &mut switch, &Unread::default());
            Batch {
                checker: checker_in_use,
                unread,
                facts,
                items,
                who: None,
                audit_only: None,
                io,
                progress: &mut progress,
            }
            .run(Atomicity::ContinueOnError);
            if progress.stale.take().is_none() {
                break;
            }
            assert_ne!(switch.failure_rate, 0.0, "only a failed DELETE can make its INSERT contradict the mirror");
            checker = Checker::new(switch.state.clone(), bound.clone(), options);
        }
        // Replayed in request order, the updates that passed give what the switch holds.
        for (line, result) in lines.iter().zip(progress.results) {
            match Code::from(result.unwrap().canonical_code) {
                Code::Ok => expected.update(&parse(line)).unwrap(),
                code => rejected += usize::from(code == Code::PermissionDenied),
            }
        }
        applied += progress.applied;
        assert!(expected.differences(&switch.state).is_empty(), "{lines:#?}");
        assert!(checker.state().differences(&switch.state).is_empty(), "{lines:#?}");
    }
    assert!(applied > 400 && rejected > 100, "{applied} applied, {rejected} rejected");
}
