//! A program with its entries, and what real BMv2 did with each packet.

use p4gate_model::{Program, Source, State};
use p4gate_p4info::Schema;
use p4gate_proto::v1::WriteRequest;
use serde_json::Value;
use std::fs;
use std::path::Path;
use std::sync::Arc;

/// A port and a packet's bytes.
pub(crate) type Frame = (u32, Vec<u8>);

pub(crate) struct Recording {
    pub(crate) name: String,
    pub(crate) state: State,
    /// Each packet, with the copies that left in order of port and bytes.
    pub(crate) packets: Vec<(Frame, Vec<Frame>)>,
}

fn frame(json: &Value) -> Frame {
    (
        json["port"].as_u64().expect("a port") as u32,
        hex::decode(json["packet"].as_str().expect("a packet")).expect("hex"),
    )
}

/// `edit` may change the program first.
fn load(folder: &Path, edit: impl FnOnce(&mut Value)) -> Recording {
    let read = |name| fs::read_to_string(folder.join(name)).expect("a test file");
    let schema = Arc::new(Schema::from_file_bytes(read("p4info.txtpb").as_bytes()).expect("a P4Info"));
    let text = read("bmv2.json");
    let mut reader = serde_json::Deserializer::from_str(&text);
    reader.disable_recursion_limit();
    let mut json: Value = reader.into_iter().next().expect("a value").expect("JSON");
    edit(&mut json);
    recorded(folder, Program::load(schema, json.to_string().as_bytes()).expect("a program"))
}

/// The source stands in the folder under the folder's name.
fn load_source(folder: &Path) -> Recording {
    let path = folder.join(folder.file_name().expect("a name")).with_extension("p4");
    let loaded = Source::new(&path, &fs::read(&path).expect("a source")).load(None);
    recorded(folder, loaded.unwrap_or_else(|error| panic!("{error}")).0)
}

fn recorded(folder: &Path, program: Program) -> Recording {
    let read = |name| fs::read_to_string(folder.join(name)).expect("a test file");
    let (schema, mut state) = (program.schema.clone(), State::new(Arc::new(program)));
    for update in p4gate_proto::from_text::<WriteRequest>(&read("entries.txtpb")).expect("entries").updates {
        state.update(&schema.decode(&update).expect("a valid update")).expect("an update that BMv2 took");
    }
    let record = |line| {
        let record: Value = serde_json::from_str(line).expect("JSON");
        (frame(&record), record["out"].as_array().expect("a list").iter().map(frame).collect())
    };
    Recording {
        name: folder.display().to_string(),
        state,
        packets: read("packets.jsonl").lines().map(record).collect(),
    }
}

/// Every recording under a folder, which is relative to this crate.
pub(crate) fn all(root: &str) -> Vec<Recording> {
    each(root, |folder| load(folder, |_| {}))
}

/// The same from P4 source, with no P4Info given.
pub(crate) fn all_from_source(root: &str) -> Vec<Recording> {
    each(root, load_source)
}

fn each(root: &str, load: impl Fn(&Path) -> Recording) -> Vec<Recording> {
    let folders = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(root)).expect("a folder").flatten();
    let all: Vec<_> = folders
        .map(|entry| entry.path())
        .filter(|path| path.join("packets.jsonl").exists())
        .map(|path| load(&path))
        .collect();
    assert!(!all.is_empty());
    all
}

/// One of our recordings, with every copy of an action given this one primitive.
pub(crate) fn with_action(name: &str, action: &str, primitive: &Value) -> Recording {
    load(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../testdata").join(name), |json| {
        let actions = json["actions"].as_array_mut().expect("actions").iter_mut();
        let named = actions.filter(|other| other["name"].as_str().is_some_and(|name| name.ends_with(action)));
        assert_ne!(named.map(|action| action["primitives"] = Value::Array(vec![primitive.clone()])).count(), 0);
    })
}
