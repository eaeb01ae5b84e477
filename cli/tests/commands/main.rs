//! The offline commands, run as a user runs them.
#![cfg(test)]

mod audit;
mod check;
mod demo;
mod docs;
mod examples;
mod init;
mod lint;
mod network;
mod source;
mod testgen;
mod trace;
mod weave;

use serde_json::Value;
use std::path::{Path, PathBuf};
use std::{fs, process::Command};
use tempfile::TempDir;

const PROGRAM: &str = "--p4info p4info.txtpb --program bmv2.json";

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

#[derive(Debug)]
struct Run {
    status: i32,
    stdout: String,
    stderr: String,
}

impl Run {
    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }

    #[track_caller]
    fn assert_says(&self, status: i32, text: &str) {
        let has_text = self.stdout.contains(text) || self.stderr.contains(text);
        assert!(
            self.status == status && has_text,
            "wanted {status}, `{text}`; got {}\n{}{}",
            self.status,
            self.stdout,
            self.stderr
        );
    }
}

fn command(folder: &Path, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_p4gate"));
    command.current_dir(folder).args(args.split_whitespace()).env_remove("CLICOLOR_FORCE");
    command
}

fn p4gate(folder: &Path, args: &str) -> Run {
    let output = command(folder, args).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Run { status: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

/// A scratch folder with one of the repository's compiled programs, and these files.
fn folder_with(program: &str, files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for name in ["p4info.txtpb", "bmv2.json"] {
        fs::copy(root().join(program).join(name), folder.path().join(name)).unwrap();
    }
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    folder
}

fn children(folder: &str) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

/// One field of each object in a list.
fn column<'a>(list: &'a Value, field: &str) -> Vec<&'a str> {
    list.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap_or_default()).collect()
}
