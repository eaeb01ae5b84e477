use super::{Control, Joint, Loom, Side};
use crate::code::{Data, Slot, Step};
use p4gate_model::{Interpreter, Program, State};
use p4gate_p4info::Schema;
use std::sync::Arc;

const JSON: &[u8] = include_bytes!("../../../testdata/tenants/bmv2.json");
const P4INFO: &[u8] = include_bytes!("../../../testdata/tenants/p4info.txtpb");

fn slot(header: &str, field: &str) -> Slot {
    Slot { header: header.into(), field: field.into() }
}

/// Has each hook append its position, from 1, as a hexadecimal digit; and gives the digits of a packet that leaves.
fn order_of(hooks: &[(Side, Joint)], port: u32, packet: &[u8]) -> String {
    let mut loom = Loom::new(JSON, "test", slot("standard_metadata", "egress_spec")).unwrap();
    let log = loom.private("log", 48);
    for (digit, (side, joint)) in (1..).zip(hooks) {
        loom.hook(*side, joint.clone(), vec![log.set(log.read().apply("<<", 4).apply("|", Data::from(digit)))]);
    }
    let show: Step = slot("ethernet", "src").set(log.read());
    loom.hook(Side::After, Joint::Emit, vec![show]);
    let (schema, json) = (Arc::new(Schema::from_file_bytes(P4INFO).unwrap()), loom.finish().unwrap().0.to_string());
    let mut state = State::new(Arc::new(Program::load(schema.clone(), json.as_bytes()).unwrap()));
    for line in [
        "insert ports port=1 -> set_vrf vrf=1",
        "insert member ecmp 2 -> output port=2 mac=2",
        "insert nexthops id=2 -> member 2",
        "insert routes vrf=1 dst=0.0.0.0/1 -> set_nexthop id=2",
    ] {
        state.update(&schema.parse_update(line).unwrap()).unwrap();
    }
    let trace = Interpreter::default().run(&state, port, packet);
    hex::encode(&trace.out[0].bytes[6..12]).trim_start_matches('0').into()
}

#[test]
fn hooks_run_on_their_side_of_each_kind_of_joint() {
    let mut packet = [0; 60];
    (packet[12], packet[22]) = (0x08, 64);
    let routes = || "ingress.routes".to_owned();
    let hooks = [
        (Side::Before, Joint::State("ipv4".into())),
        (Side::After, Joint::State("ipv4".into())),
        (Side::Before, Joint::Control(Control::Ingress)),
        (Side::After, Joint::Call("mark_to_drop")),
        (Side::Before, Joint::Table(routes())),
        (Side::Before, Joint::Action(routes(), "ingress.set_nexthop".into())),
        (Side::After, Joint::Hit(routes())),
        (Side::After, Joint::Table(routes())),
        (Side::After, Joint::Control(Control::Ingress)),
        (Side::After, Joint::Control(Control::Egress)),
        (Side::Before, Joint::Emit),
        (Side::After, Joint::Hit("ingress.acl".into())),
    ];
    assert_eq!(order_of(&hooks, 1, &packet), "123456789ab");
}

#[test]
fn exit_does_not_skip_the_hook_after_its_control() {
    let hooks = [(Side::Before, Joint::Call("exit")), (Side::After, Joint::Control(Control::Ingress))];
    assert_eq!(order_of(&hooks, 255, &[1; 60]), "12");
}
