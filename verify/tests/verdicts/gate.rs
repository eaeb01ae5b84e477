//! A checker on a test program, driven by lines of text.

use p4gate_model::{Program, State};
use p4gate_p4info::{Schema, Update};
use p4gate_policy::{Bound, Policy};
use p4gate_verify::{Checker, Options, Refusal, Verdict, Witness};
use std::sync::Arc;

pub(crate) const NOT_TO_4: &str = "rules: [{name: closed, assert: 'egress_port != 4'}]";
pub(crate) const VIA_HOP_1: &str = "
    ok insert routes zone=0 -> set_nexthop id=1
    ok insert member ecmp 1 -> output port=1
    ok insert member ecmp 4 -> output port=4
    ok insert nexthops id=1 -> member 1";

pub(crate) struct Gate {
    pub(crate) program: Arc<Program>,
    pub(crate) policy: Arc<Bound>,
    pub(crate) checker: Checker,
}

pub(crate) fn read(folder: &str, file: &str) -> Vec<u8> {
    std::fs::read(format!("{}/../testdata/{folder}/{file}", env!("CARGO_MANIFEST_DIR"))).expect("a test file")
}

/// `ok`, `wait`, `undecided`, a gRPC code, or the rule that is broken.
pub(crate) fn word(verdict: &Verdict) -> String {
    match verdict {
        Verdict::Safe(_) => "ok".into(),
        Verdict::Wait => "wait".into(),
        Verdict::Refused(Refusal::Violated(violation)) => violation.rule.clone(),
        Verdict::Refused(Refusal::Undecided { .. }) => "undecided".into(),
        Verdict::Refused(Refusal::Invalid(invalid)) => format!("{:?}", invalid.code),
    }
}

pub(crate) fn witness(verdict: Verdict) -> Witness {
    let Verdict::Refused(Refusal::Violated(violation)) = verdict else { panic!("{verdict:?}") };
    violation.witness.clone().expect("a witness")
}

impl Gate {
    /// `folder` is relative to `testdata`.
    pub(crate) fn new(folder: &str, policy: &str) -> Self {
        Self::with(folder, &read(folder, "bmv2.json"), policy, Options::default())
    }

    pub(crate) fn with(folder: &str, json: &[u8], policy: &str, options: Options) -> Self {
        let schema = Schema::from_file_bytes(&read(folder, "p4info.txtpb")).expect("a P4Info");
        let program = Arc::new(Program::load(Arc::new(schema), json).expect("a program"));
        let policy = Policy::parse("policy.yaml", format!("version: 1\n{policy}").as_bytes())
            .and_then(|policy| policy.bind(&program));
        let policy = Arc::new(policy.unwrap_or_else(|error| panic!("{error}")));
        Self { checker: Checker::new(State::new(program.clone()), policy.clone(), options), program, policy }
    }

    pub(crate) fn parse(&self, line: &str) -> Update {
        self.program.schema.parse_update(line).unwrap_or_else(|invalid| panic!("{line}: {invalid}"))
    }

    pub(crate) fn stage(&mut self, line: &str) -> Verdict {
        let update = self.parse(line);
        self.checker.stage(&update, None)
    }

    pub(crate) fn write(&mut self, line: &str) -> Verdict {
        let verdict = self.stage(line);
        self.checker.settle(&[true]);
        verdict
    }

    /// Each line is the [`word`] that an update must get, and then the update.
    #[track_caller]
    pub(crate) fn expect(&mut self, steps: &str) {
        for (wanted, line) in steps.lines().filter_map(|step| step.trim().split_once(' ')) {
            let verdict = self.write(line);
            assert_eq!(word(&verdict), wanted, "{line}: {verdict:#?}");
        }
    }
}
