//! Writes each target's first inputs into `corpus/`, from the files of the repository.

// The coverage hooks are in libFuzzer.
use libfuzzer_sys as _;
use p4gate_fuzz::{PROGRAMS, testdata};
use p4gate_proto::{from_text, v1};
use prost::Message;
use std::fs;

fn main() {
    let mut written = 0;
    let mut seed = |target: &str, parts: &[&[u8]]| {
        let folder = testdata().join("../fuzz/corpus").join(target);
        fs::create_dir_all(&folder).unwrap();
        written += 1;
        fs::write(folder.join(format!("seed-{written}")), parts.concat()).unwrap();
    };
    seed("device_config", &[b"\x08\x01\x1a\x02{}"]);
    seed("device_config", &[b"\x0a\x01t\x12\x02{}\x1a\x03\x0a\x01p"]);
    seed("text", &[br#"{"updates": [{"type": "INSERT", "entity": {"tableEntry": {"metadata": "AP97"}}}]}"#]);
    let manual = fs::read_to_string(testdata().join("../docs/policy.md")).unwrap_or_default();
    for (index, (folder, program)) in (0..).zip(PROGRAMS.iter()) {
        let read = |name| fs::read_to_string(folder.join(name)).unwrap();
        seed("p4info", &[&p4gate_p4info::read_p4info(read("p4info.txtpb").as_bytes()).unwrap().encode_to_vec()]);
        seed("program", &[&[index], read("bmv2.json").lines().map(str::trim).collect::<String>().as_bytes()]);
        let source = fs::read_to_string(folder.join(folder.file_name().unwrap()).with_extension("p4")).unwrap();
        seed("source", &[source.replace("#include \"../common.p4\"", &read("../common.p4")).as_bytes()]);
        for update in from_text::<v1::WriteRequest>(&read("entries.txtpb")).unwrap().updates {
            seed("update", &[&[index], &update.encode_to_vec()]);
            seed("notation", &[&[index], program.schema.describe(&program.schema.decode(&update).unwrap()).as_bytes()]);
            seed(
                "text",
                &[p4gate_proto::to_text(&v1::WriteRequest { updates: vec![update], ..Default::default() }).as_bytes()],
            );
        }
        for example in manual.split("```yaml\n").skip(1).filter_map(|rest| rest.split("```").next()) {
            let version: &[u8] = if example.contains("version:") { b"" } else { b"version: 1\n" };
            seed("policy", &[&[index], version, example.as_bytes()]);
        }
        let rules = "{version: 1, sets: {s: [1, 2..4]}, rules: [
            {name: a, assert: 'if(forward && ethernet.type + 1 in s, out(ethernet.dst) != 0x1)'},
            {name: b, entry: {table: acl, require: '::priority < 9; dport::low > 0 -> protocol::mask == -1'}}]}";
        seed("policy", &[&[index], rules.as_bytes()]);
    }
}
