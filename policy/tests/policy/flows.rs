//! The label type check.

use crate::*;
use p4gate_model::program::*;
use p4gate_model::{Interpreter, State, Trace};
use p4gate_p4info::{ActionId, Bits, Call, TableId};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

const DIAMOND: &str = "labels:\n  order: [bottom < alice < top, bottom < bob < top]\n  \
    fields: {alice: [shared.alice], bob: [shared.bob], top: [shared.telemetry]}";

fn secret(names: &str) -> String {
    format!("labels: {{order: low < high, fields: {{high: [{names}]}}}}")
}

fn flows(program: &Program, labels: &str) -> Vec<String> {
    let flows = bind(program, labels).label_flows(program, None);
    flows.iter().map(|flow| format!("{}: {}", program.place(flow.place).owner, flow.description)).collect()
}

fn without(name: &str, actions: &[&str]) -> Program {
    let mut program = program(name);
    for table in &mut program.tables {
        table.actions.retain(|action| !actions.iter().any(|name| program.action_names[action.id.0].ends_with(name)));
    }
    program
}

#[test]
fn a_leak_is_found_at_its_statement_and_goes_when_that_does() {
    let cases = [
        (
            "topology",
            "local",
            &["translate_leaky"][..],
            "ingress.translate_leaky: ingress.translate_leaky.ttl (high) flows into ipv4.ttl (low)",
        ),
        ("priority", "app.id", &["set_priority"], "ingress.set_priority: app.id (high) flows into ipv4.dscp (low)"),
        ("failover", "search.hops", &["count_failures"], "search.hops (high) flows into ipv4.dscp (low)"),
        ("cache", "request.query, reply.value", &["_hit", "_miss"], "request.query (high) flows into reply.hit (low)"),
    ];
    for (name, secrets, leaky_actions, expected) in cases {
        let found = flows(&program(name), &secret(secrets));
        assert!(!found.is_empty() && found.iter().all(|flow| flow.ends_with(expected)), "{found:?}");
        assert_eq!(flows(&without(name, leaky_actions), &secret(secrets)), [""; 0], "{name}");
    }
}

#[test]
fn a_declassified_field_is_not_observed() {
    let labels = "labels: {order: low < high, fields: {high: app}, declassify: ipv4.dscp}";
    assert_eq!(flows(&program("priority"), labels), [""; 0]);
}

#[test]
fn a_register_must_be_labelled_to_hold_a_secret_and_then_is_one() {
    let stateful = program("stateful");
    let is_found = |labels: &str, words| flows(&stateful, labels).iter().any(|flow| flow.contains(words));
    assert!(is_found(&secret("ethernet"), "flows into the register"));
    assert!(is_found("labels: {order: low < high, registers: {high: balances}}", "balances (high) flows into"));
}

#[test]
fn code_that_runs_as_a_party_may_not_steer_packets() {
    let program = program("two_parties");
    let bound = bind(&program, DIAMOND);
    let alice = bound.labels.find("alice").unwrap();
    let as_alice = bound.label_flows(&program, Some(alice));
    assert!(
        as_alice
            .iter()
            .any(|flow| flow.description == "the party's code (alice) flows into where the packet goes (bottom)")
    );
}

/// Makes programs of random branches and statements over the headers of `topology`, whose secret is `local`.
struct Generator {
    random: Xoshiro256PlusPlus,
    fields: Vec<FieldId>,
    headers: Vec<HeaderId>,
}

impl Generator {
    fn field(&mut self) -> FieldRef {
        self.fields[self.random.random_range(0..self.fields.len())].into()
    }

    fn header(&mut self) -> HeaderRef {
        HeaderRef::Fixed(self.headers[self.random.random_range(0..self.headers.len())])
    }

    fn bit(&mut self) -> Expr {
        match self.random.random_range(0..8) {
            0 => Expr::Const(self.random.random_range(0..2).into()),
            1 => Expr::Valid(self.header()),
            _ => Expr::Binary(BinaryOp::BitAnd, Box::new([Expr::Field(self.field()), Expr::Const(Bits::from(1))])),
        }
    }

    fn body(&mut self) -> Vec<Statement> {
        let length = self.random.random_range(1..4);
        let effect = |index| match self.random.random_range(0..14) {
            0 => Effect::Drop,
            1 => Effect::Exit,
            2 => Effect::SetValid(self.header()),
            3 => Effect::SetInvalid(self.header()),
            4..=6 => Effect::JumpUnless { condition: self.bit(), to: self.random.random_range(index + 1..=length) },
            _ => Effect::Assign(self.field(), self.bit()),
        };
        (0..length).map(effect).map(|effect| Statement { place: PlaceId(0), effect }).collect()
    }

    fn control(&mut self, tables: &mut Vec<Table>, length: usize) -> Control {
        let node = |index| {
            let mut later = || {
                Some(NodeId(self.random.random_range(index + 1..=length.min(index + 3)))).filter(|next| next.0 < length)
            };
            let (next, other) = (later(), later());
            if self.random.random_bool(0.3) {
                return Node::Branch { condition: self.bit(), place: PlaceId(0), then: next, otherwise: other };
            }
            let action = TableAction { id: ActionId(0), params: Vec::new(), body: self.body().into(), next };
            let default = Some(Call { action: action.id, args: Vec::new() });
            tables.push(Table { actions: vec![action], default, default_is_const: true, ..Table::default() });
            Node::Apply(TableId(tables.len() - 1))
        };
        Control { nodes: (0..length).map(node).collect() }
    }
}

#[test]
fn a_program_that_type_checks_shows_no_secret_when_it_runs() {
    const SECRET_BYTES: std::ops::Range<usize> = 34..39;
    let base = program("topology");
    let bound = bind(&base, &secret("local"));
    let all_fields = || base.header_ids().flat_map(|header| base.fields_of(header));
    let names = "local.ttl local.address ipv4.ttl ipv4.id standard_metadata.egress_spec standard_metadata.packet_length standard_metadata.egress_rid";
    let fields: Vec<_> =
        names.split(' ').map(|name| all_fields().find(|&it| base.field_name(it) == name).unwrap()).collect();
    let headers = vec![fields[0].header, fields[2].header];
    let mut generator = Generator { random: Xoshiro256PlusPlus::seed_from_u64(6), fields, headers };
    let public_view = |trace: Trace| {
        let copy = |out: &p4gate_model::OutPacket| {
            let public = out.changes.iter().filter(|change| !change.name.starts_with("local"));
            (out.port, out.bytes.len(), public.map(|change| change.after.clone()).collect::<Vec<_>>())
        };
        trace.out.iter().map(copy).collect::<Vec<_>>()
    };
    let (mut accepted, mut leaking) = (0, 0);
    for round in 0..800 {
        let mut program = base.clone();
        program.ingress = generator.control(&mut program.tables, 4);
        program.egress = generator.control(&mut program.tables, 1);
        let state = State::new(Arc::new(program));
        let leaks = (0..6).any(|_| {
            let first: [u8; 40] = generator.random.random();
            let mut second = first;
            generator.random.fill(&mut second[SECRET_BYTES]);
            let [a, b] = [first, second].map(|packet| public_view(Interpreter::default().run(&state, 1, &packet)));
            a != b
        });
        let type_checks = bound.label_flows(state.program(), None).is_empty();
        assert!(!(type_checks && leaks), "round {round}");
        (accepted, leaking) = (accepted + usize::from(type_checks), leaking + usize::from(leaks));
    }
    assert!(accepted > 150 && leaking > 75, "{accepted} accepted, {leaking} leaking");
}
