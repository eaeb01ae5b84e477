//! A reader's folder and shell. Every address in a command is moved to a free port on loopback.

use super::pages::{Page, Step};
use crate::root;
use p4gate_integration_tests::{Authority, FaultySwitch, eventually};
use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use tempfile::TempDir;

/// What cannot be run here. `.ci/run` and `packaging/check-install` build, test and install as the `cargo` commands do;
/// the full benchmark, the long soak and the cost of monitors take too long or need a real BMv2. docs/installing.md
/// says which of the others have been run.
const LEFT_OUT: &[&str] = &[
    "cargo ",
    "P4GATE_SOAK=",
    "python integration-tests/python/monitor_cost.py ",
    "install ",
    "systemctl ",
    "docker ",
    "kubectl ",
];

pub(super) struct Desk {
    page: PathBuf,
    home: TempDir,
    folder: PathBuf,
    /// From the page's addresses to the real ones.
    addresses: HashMap<String, String>,
    servers: Vec<Child>,
    switches: Vec<FaultySwitch>,
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.file_name() {
            // What a reader of the tutorial has left in the checkout.
            name if name == "venv" || name == "audit.jsonl" && from.starts_with(root()) => {}
            name if entry.path().is_dir() => copy_folder(&entry.path(), &to.join(name)),
            name => _ = fs::copy(entry.path(), to.join(name)).unwrap(),
        }
    }
}

impl Desk {
    /// It starts in the page's example, or else among these files and some certificates.
    pub(super) fn with_files_of(page: &Page, files: &Path) -> Self {
        let (home, authority) = (TempDir::new().unwrap(), Authority::default());
        copy_folder(files, home.path());
        for (own, trusted) in [("gate", "controllers-ca.pem"), ("gate-client", "switch-ca.pem")] {
            let [.., ca] = authority.write(&home.path().join(own), "localhost");
            fs::rename(ca, home.path().join(trusted)).unwrap();
        }
        let (addresses, servers, switches) = Default::default();
        let mut desk = Self { page: page.path.clone(), folder: home.path().into(), home, addresses, servers, switches };
        let own_folder = page.path.parent().unwrap().strip_prefix(root()).unwrap();
        if own_folder.starts_with("examples") {
            desk.enter(own_folder);
        }
        desk
    }

    fn enter(&mut self, folder: &Path) {
        self.folder = self.home.path().join(folder);
        copy_folder(&root().join(folder), &self.folder);
        // What the sources include.
        fs::create_dir_all(self.home.path().join("testdata")).unwrap();
        fs::copy(root().join("testdata/common.p4"), self.home.path().join("testdata/common.p4")).unwrap();
    }

    pub(super) async fn run_all(mut self, steps: impl IntoIterator<Item = &Step>) {
        for step in steps {
            let command = step.command.replace("cargo run --release -p p4gate --", "p4gate");
            let words: Vec<&str> = command.split_whitespace().collect();
            match words[..] {
                _ if LEFT_OUT.iter().any(|start| command.starts_with(start)) => {}
                // The log is the reader's own, whichever example the page has last entered.
                ["p4gate", "audit", log, ..] if !self.folder.join(log).exists() => {
                    self.folder = self.home.path().into();
                    self.run(&words, &step.shown);
                }
                ["cd", folder] => self.enter(folder.as_ref()),
                ["cat", file] => {
                    assert_eq!(Vec::from_iter(fs::read_to_string(self.folder.join(file)).unwrap().lines()), step.shown)
                }
                ["cp" | "sed", ..] => {
                    let status = Command::new("sh").args(["-c", &command]).current_dir(&self.folder).status();
                    assert!(status.unwrap().success(), "{command}");
                }
                [ref writer @ .., ">", file] => {
                    let output = self.command(writer).output().unwrap();
                    assert!(output.status.success(), "{command}");
                    fs::write(self.folder.join(file), output.stdout).unwrap();
                }
                ["p4gate", "serve" | "switch", ..] => self.start(&words, "--listen", "listening on ").await,
                ["p4gate", "demo", "--keep-running"] => self.start(&words, "--http", "http://").await,
                _ => self.run(&words, &step.shown),
            }
        }
        assert!(self.servers.iter_mut().all(|server| server.try_wait().unwrap().is_none()), "{:?}", self.page);
    }

    fn command(&self, words: &[&str]) -> Command {
        let mut command = Command::new(match words[0] {
            "p4gate" => env!("CARGO_BIN_EXE_p4gate").into(),
            "python3" => PathBuf::from("python3"),
            program if program.starts_with("venv/") => self.folder.join(program),
            _ => panic!("{:?} has a command that this test does not know: {words:?}", self.page),
        });
        let home = self.home.path().to_str().unwrap();
        let argument = |word: &&str| match word.strip_prefix("~/") {
            Some(path) => format!("{home}/{path}"),
            None => self.addresses.get(*word).cloned().unwrap_or((*word).into()),
        };
        command.args(words[1..].iter().map(argument));
        command.current_dir(&self.folder).env_remove("CLICOLOR_FORCE").env_remove("RUST_LOG");
        command
    }

    /// What is shown has to appear in the output, in order, with `...` for any text.
    fn run(&self, words: &[&str], shown: &[String]) {
        let output = self.command(words).output().unwrap();
        let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        let may_object = words[0] == "p4gate" && ["check", "diff", "lint"].contains(&words[1]);
        let is_expected = output.status.success() || (may_object && output.status.code() == Some(1));
        assert!(is_expected, "{:?}: {words:?}: {}\n{stdout}{stderr}", self.page, output.status);
        let mut rest = &*stdout;
        for piece in shown.iter().flat_map(|line| line.split("...")).map(str::trim) {
            let Some((_, after)) = rest.split_once(piece) else {
                panic!("{:?} shows `{piece}`, which is not in\n{stdout}", self.page)
            };
            rest = after;
        }
    }

    /// Starts a server with a free port for this flag, and waits until it names that port after `announcement`.
    async fn start(&mut self, words: &[&str], flag: &str, announcement: &str) {
        let value_of = |flag| words.windows(2).find(|pair| pair[0] == flag).map(|pair| pair[1].to_owned());
        if let Some(address) = value_of("--switch").filter(|address| !self.addresses.contains_key(address)) {
            let switch = FaultySwitch::start().await;
            self.addresses.insert(address, switch.address().to_string());
            self.switches.push(switch);
        }
        let own = value_of(flag);
        self.addresses.extend(own.clone().map(|own| (own, "0".into())));
        let mut command = self.command(words);
        command.args([flag, "0"].iter().filter(|_| own.is_none()));
        let path = self.home.path().join(format!("server-{}.log", self.servers.len()));
        let log = fs::File::create(&path).unwrap();
        self.servers.push(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap());
        eventually("the server listens", async || {
            let log = fs::read_to_string(&path).unwrap();
            assert!(self.servers.last_mut().unwrap().try_wait().unwrap().is_none(), "{:?}: {log}", self.page);
            let real = log.split_once(announcement).and_then(|(_, rest)| rest.split_once([' ', '/', '\n']));
            self.addresses.extend(own.clone().zip(real.map(|(address, _)| address.into())));
            real.is_some()
        })
        .await;
    }
}

impl Drop for Desk {
    fn drop(&mut self) {
        for server in &mut self.servers {
            _ = server.kill();
            _ = server.wait();
        }
    }
}
