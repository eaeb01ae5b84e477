use super::layout::lay_out;
use super::*;
use p4gate_integration_tests::TestProgram;
use p4gate_model::{Interpreter, State};
use p4gate_proto::{from_text, v1::WriteRequest};
use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::sync::Arc;

fn program(folder: &str) -> Program {
    let files = TestProgram::named(folder);
    Program::load(Arc::new(files.schema), &files.device_config).unwrap()
}

fn assert_nothing_overlaps(stage: &Stage) {
    let layout = lay_out(stage, &vec![100.0; stage.vertices.len()]);
    let half = |&(row, vertex): &(usize, usize)| if layout.row_of[vertex] == Some(row) { 50.0 } else { 0.0 };
    for (a, x) in &layout.x {
        assert!(x - half(a) >= -1.0 && x + half(a) <= layout.width + 1.0);
        let mut neighbours = layout.x.range(*a..(a.0 + 1, 0)).skip(1);
        assert!(neighbours.all(|(b, other)| (x - other).abs() > half(a) + half(b)));
    }
}

fn assert_every_recorded_packet_is_followed(root: &Path) {
    let folders = fs::read_dir(root).unwrap().map(|entry| entry.unwrap().path());
    let folders: Vec<_> = folders.filter(|folder| folder.join("packets.jsonl").exists()).collect();
    assert!(!folders.is_empty());
    for folder in folders {
        let text = |name| fs::read_to_string(folder.join(name)).unwrap();
        let program = Arc::new(program(folder.to_str().unwrap()));
        let (mut state, stages) = (State::new(program.clone()), stages(&program));
        let entries: WriteRequest = from_text(&text("entries.txtpb")).unwrap();
        entries.updates.iter().for_each(|entry| state.update(&program.schema.decode(entry).unwrap()).unwrap());
        stages.iter().for_each(assert_nothing_overlaps);
        assert!(draw(&program, &[]).is_some());
        for line in text("packets.jsonl").lines().take(100) {
            let sent: serde_json::Value = line.parse().unwrap();
            let (port, packet) = (sent["port"].as_u64().unwrap() as u32, hex::decode(sent["packet"].as_str().unwrap()));
            let path = Interpreter::default().run(&state, port, &packet.unwrap()).path();
            let walks = follow(&stages, &path).unwrap_or_else(|| panic!("{folder:?}: {path:#?}"));
            assert!(walks[1].visited.contains_key(&(stages[1].vertices.len() - 1)), "{folder:?}: {path:#?}");
        }
    }
}

#[test]
fn packets_of_our_programs_are_followed_to_the_end_of_ingress() {
    assert_every_recorded_packet_is_followed(&TestProgram::folder(""));
}

#[test]
#[ignore = "needs ../shared"]
fn packets_of_public_programs_are_followed_to_the_end_of_ingress() {
    assert_every_recorded_packet_is_followed(&TestProgram::folder("../../shared/public"));
}

#[test]
fn only_the_edges_that_the_packet_took_are_marked() {
    let stages = stages(&program("tenants"));
    let taken = |lines: &[&str]| {
        let [walk, ..] = follow(&stages, &Vec::from_iter(lines.iter().map(ToString::to_string))).unwrap();
        let name = |vertex: usize| &stages[0].vertices[vertex].name;
        BTreeSet::from_iter(walk.edges.iter().map(|&(from, to)| format!("{} {}", name(from), name(to))))
    };
    assert_eq!(
        taken(&["parser start", "parser ethernet"]),
        ["start ethernet", "ethernet accept"].map(String::from).into()
    );
    assert_eq!(taken(&["parser start", "parser ethernet", "error PacketTooShort"]), ["start ethernet".into()].into());
}

#[test]
fn a_path_of_another_program_is_not_drawn() {
    assert!(draw(&program("tenants"), &["parser start".into(), "table elsewhere hit".into()]).is_none());
}
