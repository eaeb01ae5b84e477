//! Rules that span switches: named stories, and random networks held against brute force.

mod brute_force;
mod stories;

use p4gate_model::{Program, State};
use p4gate_p4info::{Schema, Update};
use p4gate_policy::{Bound, Policy, SwitchId};
use p4gate_verify::{Checker, NetworkChecker, Options, Refusal, Verdict};
use std::sync::Arc;
use std::time::Duration;

struct Net {
    network: Arc<NetworkChecker>,
    checkers: Vec<Checker>,
    bounds: Vec<Arc<Bound>>,
}

impl Net {
    /// The switches are `s0`, `s1` and so on, and each runs the `plain` or the `flipping` relay.
    fn new(programs: &[&str], policy: &str) -> Self {
        Self::of("tests/network/relay", programs, policy)
    }

    /// The programs are JSON files in a folder of this crate, and share its P4Info.
    fn of(folder: &str, programs: &[&str], policy: &str) -> Self {
        let read =
            |file: &str| std::fs::read(format!("{}/{folder}/{file}", env!("CARGO_MANIFEST_DIR"))).expect("a test file");
        let policy = Policy::parse("policy.yaml", format!("version: 1\n{policy}").as_bytes());
        let policy = policy.unwrap_or_else(|error| panic!("{error}"));
        let layout = policy.network().expect("a network");
        let network = NetworkChecker::new(layout.clone(), Duration::from_secs(60));
        let checker = |(position, model): (usize, &&str)| {
            let schema = Arc::new(Schema::from_file_bytes(&read("p4info.txtpb")).expect("a P4Info"));
            let program = Arc::new(Program::load(schema, &read(&format!("{model}.json"))).expect("a program"));
            assert_eq!(layout.switch(&format!("s{position}")), Some(SwitchId(position)));
            let bound = policy.bind_at(&program, Some(SwitchId(position))).unwrap_or_else(|error| panic!("{error}"));
            let bound = Arc::new(bound);
            let mut checker = Checker::new(State::new(program), bound.clone(), Options::default());
            checker.join(&network, model);
            (checker, bound)
        };
        let (checkers, bounds) = programs.iter().enumerate().map(checker).unzip();
        Self { network, checkers, bounds }
    }
}

fn parse(checker: &Checker, line: &str) -> Update {
    checker.state().program().schema.parse_update(line).unwrap_or_else(|invalid| panic!("{line}: {invalid}"))
}

/// `ok`, `wait`, `invalid`, the rule that is broken, or why that is undecided.
fn word(verdict: &Verdict) -> String {
    match verdict {
        Verdict::Safe(_) => "ok".into(),
        Verdict::Wait => "wait".into(),
        Verdict::Refused(Refusal::Violated(violation)) => violation.rule.clone(),
        Verdict::Refused(Refusal::Undecided { cause, .. }) => cause.clone(),
        Verdict::Refused(Refusal::Invalid(_)) => "invalid".into(),
    }
}
