//! The programs that the fuzz targets work against.

use p4gate_model::Program;
use p4gate_p4info::Schema;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

pub fn testdata() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../testdata")
}

/// Each program under `testdata/`, with its folder, in the order of their names.
pub static PROGRAMS: LazyLock<Vec<(PathBuf, Arc<Program>)>> = LazyLock::new(|| {
    let entries = testdata().read_dir().unwrap().map(|entry| entry.unwrap().path());
    let mut folders: Vec<_> = entries.filter(|folder| folder.join("entries.txtpb").exists()).collect();
    folders.sort();
    let load = |folder: PathBuf| {
        let read = |name| std::fs::read(folder.join(name)).unwrap();
        let schema = Schema::from_file_bytes(&read("p4info.txtpb")).unwrap();
        let program = Program::load(Arc::new(schema), &read("bmv2.json")).unwrap();
        (folder, Arc::new(program))
    };
    folders.into_iter().map(load).collect()
});

/// The program that an input's first byte picks, and the rest of the input.
pub fn pick(input: &[u8]) -> Option<(&'static Arc<Program>, &[u8])> {
    let (&first, rest) = input.split_first()?;
    Some((&PROGRAMS[usize::from(first) % PROGRAMS.len()].1, rest))
}
