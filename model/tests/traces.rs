//! The interpreter against what real BMv2 did.

use p4gate_model::{Interpreter, Program, State};
use p4gate_p4info::Schema;
use p4gate_proto::v1::WriteRequest;
use std::fs;
use std::path::Path;
use std::sync::Arc;

fn replay(folder: &Path) {
    let read = |name| fs::read_to_string(folder.join(name)).expect("a test file");
    let schema = Arc::new(Schema::from_file_bytes(read("p4info.txtpb").as_bytes()).expect("a P4Info"));
    let mut state =
        State::new(Arc::new(Program::load(schema.clone(), read("bmv2.json").as_bytes()).expect("a program")));
    for update in p4gate_proto::from_text::<WriteRequest>(&read("entries.txtpb")).expect("entries").updates {
        state.update(&schema.decode(&update).expect("a valid update")).expect("an update that BMv2 took");
    }
    let mut interpreter = Interpreter::default();
    for (number, line) in (1..).zip(read("packets.jsonl").lines()) {
        let record: serde_json::Value = serde_json::from_str(line).expect("JSON");
        let copy = |copy: &serde_json::Value| {
            (copy["port"].as_u64().expect("a port") as u32, copy["packet"].as_str().expect("hex").to_owned())
        };
        let (port, packet) = copy(&record);
        let trace = interpreter.run(&state, port, &hex::decode(packet).expect("hex"));
        let mut got: Vec<_> = trace.out.iter().map(|out| (out.port, hex::encode(&out.bytes))).collect();
        got.sort();
        let wanted: Vec<_> = record["out"].as_array().expect("a list").iter().map(copy).collect();
        assert_eq!(got, wanted, "{}, packet {number}: {:#?}", folder.display(), trace.path());
        assert_eq!(trace.problems, Vec::<String>::new());
    }
}

fn replay_all(root: &str) {
    let folders = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(root)).expect("a folder").flatten();
    let recorded: Vec<_> =
        folders.map(|entry| entry.path()).filter(|path| path.join("packets.jsonl").exists()).collect();
    assert!(!recorded.is_empty());
    recorded.iter().for_each(|folder| replay(folder));
}

#[test]
fn our_programs_give_the_bytes_that_bmv2_gave() {
    replay_all("../testdata");
}

#[test]
#[ignore = "needs ../shared"]
fn public_programs_give_the_bytes_that_bmv2_gave() {
    replay_all("../../shared/public");
}
