//! `p4gate serve` as a process: its flags, its config file, and signals.
#![cfg(unix)]
#![allow(clippy::unwrap_used, reason = "helpers of tests")]

use p4gate_integration_tests::{Controller, FaultySwitch, TENANT_SETUP, TestProgram, VAULT_CLOSED, eventually};
use serde_json::Value;
use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Child, Command};
use tonic::Code;

const LEAK: &str = "insert routes vrf=1 dst=10.9.1.0/24 -> set_nexthop id=2";

struct Served {
    process: Child,
    addresses: Vec<SocketAddr>,
}

impl Drop for Served {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

fn command(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_p4gate"));
    command.current_dir(folder).env_remove("RUST_LOG").arg("serve").args(arguments.split_whitespace());
    command
}

impl Served {
    /// Its output goes to the files `stdout` and `stderr`.
    async fn start(folder: &Path, arguments: &str, listeners: usize) -> Self {
        Self::run(command(folder, arguments), folder, listeners).await
    }

    async fn run(mut command: Command, folder: &Path, listeners: usize) -> Self {
        let output = |name| fs::File::create(folder.join(name)).unwrap();
        let process = command.stdout(output("stdout")).stderr(output("stderr")).spawn().unwrap();
        let mut served = Self { process, addresses: Vec::new() };
        eventually("it listens", async || {
            let log = fs::read_to_string(folder.join("stderr")).unwrap();
            assert!(served.process.try_wait().unwrap().is_none(), "{log}");
            let announced = log.split("listening on ").skip(1);
            served.addresses = announced.filter_map(|rest| rest.split_once(' ')?.0.parse().ok()).collect();
            served.addresses.len() == listeners
        })
        .await;
        served
    }

    fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -s {name} {}", self.process.id())])
                .status()
                .unwrap()
                .success()
        );
    }

    async fn set_up(&self, index: usize, election_id: u64) -> Controller {
        let controller = Controller::primary(self.addresses[index], &TestProgram::named("tenants"), election_id).await;
        controller.push().await.unwrap();
        controller.install(TENANT_SETUP).await;
        controller
    }
}

fn records(path: &Path) -> Vec<Value> {
    fs::read_to_string(path).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[tokio::test]
async fn a_refusal_outlives_kill_9_and_the_next_start_goes_on_with_the_log() {
    let (folder, switch) = (tempfile::tempdir().unwrap(), FaultySwitch::start().await);
    fs::write(folder.path().join("policy.yaml"), VAULT_CLOSED).unwrap();
    let arguments = format!("--listen 0 --switch {} --policy policy.yaml --audit audit.jsonl", switch.address());
    for run in 1..=2 {
        let served = Served::start(folder.path(), &arguments, 1).await;
        assert_eq!(served.set_up(0, run).await.write(&[LEAK]).await, [Code::PermissionDenied]);
        drop(served);
        assert_eq!(records(&folder.path().join("audit.jsonl")).len() as u64, run);
    }
    assert!(records(&folder.path().join("audit.jsonl"))[1]["previous"].is_string());
}

#[tokio::test]
async fn one_config_serves_two_switches_reloads_on_sighup_and_stops_on_sigterm() {
    let folder = tempfile::tempdir().unwrap();
    let switches = [FaultySwitch::start().await, FaultySwitch::start().await];
    let [first, second] = switches.each_ref().map(FaultySwitch::address);
    let config = format!(
        "{{version: 1, policy: strict.yaml, audit: '-', switches: [
            {{name: s1, listen: 0, switch: '{first}'}}, {{name: s2, listen: 0, switch: '{second}', policy: lax.yaml}}]}}"
    );
    let (etc, lax) = (folder.path().join("etc"), VAULT_CLOSED.replace("10.9.", "10.8."));
    fs::create_dir(&etc).unwrap();
    for (name, text) in [("gate.yaml", config.as_str()), ("strict.yaml", VAULT_CLOSED), ("lax.yaml", &lax)] {
        fs::write(etc.join(name), text).unwrap();
    }
    let mut served = Served::start(folder.path(), "--config etc/gate.yaml", 2).await;
    let (s1, s2) = (served.set_up(0, 1).await, served.set_up(1, 1).await);
    assert_eq!((s1.write(&[LEAK]).await, s2.write(&[LEAK]).await), (vec![Code::PermissionDenied], vec![Code::Ok]));

    // The same size and time, so that only the signal can reveal the change.
    let modified = fs::metadata(etc.join("lax.yaml")).unwrap().modified().unwrap();
    fs::write(etc.join("lax.yaml"), VAULT_CLOSED).unwrap();
    fs::File::options().write(true).open(etc.join("lax.yaml")).unwrap().set_modified(modified).unwrap();
    served.signal("HUP");
    let stdout = folder.path().join("stdout");
    eventually("the leak is standing", async || fs::read_to_string(&stdout).unwrap().contains("standing")).await;

    served.signal("TERM");
    eventually("it has ended", async || served.process.try_wait().unwrap().is_some()).await;
    assert!(served.process.wait().unwrap().success());
    let told = |record: &Value| format!("{} {}", record["switch"], record.get("event").unwrap_or(&record["verdict"]));
    let told: Vec<_> = records(&stdout).iter().map(told).collect();
    assert_eq!(told, [r#""s1" "rejected""#, r#""s2" "policy_loaded""#, r#""s2" "standing""#]);
}

#[test]
fn what_cannot_be_served_is_named_and_exits_with_2() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("p.yaml"), VAULT_CLOSED).unwrap();
    for (arguments, cause) in [
        ("--switch 127.0.0.1:1 --policy none.yaml", "none.yaml: cannot be read"),
        ("--switch 127.0.0.1 --policy p.yaml", "is not `host:port`"),
        ("--switch 127.0.0.1:1 --policy p.yaml --audit p.yaml", "something other than an audit log"),
        ("--switch 127.0.0.1:1 --policy p.yaml --tls-cert p.yaml --tls-key p.yaml", "no certificate in p.yaml"),
        ("--switch 127.0.0.1:1 --policy p.yaml --switch-tls-name s.test", "needs the CA"),
        ("--config p.yaml", "cannot be used with"),
    ] {
        let output = command(folder.path(), &format!("--listen 0 {arguments}")).output().unwrap();
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && complaint.contains(cause), "{arguments}: {complaint}");
    }
}

#[tokio::test]
async fn a_rule_that_cannot_fail_is_logged_once_a_pipeline_is_pushed() {
    let (folder, switch) = (tempfile::tempdir().unwrap(), FaultySwitch::start().await);
    let policy = format!("{VAULT_CLOSED}  - {{name: any-port, assert: 'ingress_port < 5 || ingress_port > 3'}}");
    fs::write(folder.path().join("policy.yaml"), policy).unwrap();
    let arguments = format!("--listen 0 --switch {} --policy policy.yaml", switch.address());
    let served = Served::start(folder.path(), &arguments, 1).await;
    let _controller = served.set_up(0, 1).await;
    let log = || fs::read_to_string(folder.path().join("stderr")).unwrap();
    eventually("it warns", async || log().contains("the rule `any-port` holds whatever the entries")).await;
    assert!(!log().contains("the rule `vault-closed`"));
}

fn shell(folder: &Path, script: &str) -> Command {
    let mut command = Command::new("sh");
    command.current_dir(folder).env_remove("RUST_LOG").args(["-c", script, env!("CARGO_BIN_EXE_p4gate")]);
    command
}

#[tokio::test]
async fn a_limit_on_file_sizes_loses_no_record() {
    let (folder, switch) = (tempfile::tempdir().unwrap(), FaultySwitch::start().await);
    fs::write(folder.path().join("policy.yaml"), VAULT_CLOSED).unwrap();
    let serve = format!("serve --listen 0 --switch {} --policy policy.yaml --audit audit", switch.address());
    let limited = shell(folder.path(), &format!("ulimit -f 16; exec \"$0\" {serve}"));
    let served = Served::run(limited, folder.path(), 1).await;
    let controller = served.set_up(0, 1).await;
    for subnet in 0..60 {
        assert_eq!(controller.write(&[&LEAK.replace(".1.0", &format!(".{subnet}.0"))]).await, [Code::PermissionDenied]);
    }
    let files = fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path());
    let counts = Vec::from_iter(files.filter(|it| it.file_stem().unwrap() == "audit").map(|it| records(&it).len()));
    assert!(counts.len() > 1 && counts.iter().sum::<usize>() == 60, "{counts:?}");
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn a_client_certificate_of_version_1_is_taken_with_its_own_key_only() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("policy.yaml"), VAULT_CLOSED).unwrap();
    // Before 3.2, openssl makes version 1 unasked and has no flag for it.
    let script = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=ca -keyout ca.key -out ca.pem &&
        openssl req -new -newkey rsa:2048 -nodes -subj /CN=gate -keyout gate.key -out gate.csr &&
        sign='-in gate.csr -CA ca.pem -CAkey ca.key -out gate.pem' &&
        { openssl req -x509 -x509v1 $sign || openssl x509 -req -CAcreateserial $sign; } &&
        openssl x509 -in gate.pem -text | grep 'Version: 1'";
    assert!(shell(folder.path(), script).output().unwrap().status.success());
    let tls = "--listen 0 --switch 127.0.0.1:1 --policy policy.yaml --switch-tls-ca ca.pem --switch-tls-cert gate.pem";
    Served::start(folder.path(), &format!("{tls} --switch-tls-key gate.key"), 1).await;
    let mismatched = command(folder.path(), &format!("{tls} --switch-tls-key ca.key")).output().unwrap();
    assert!(String::from_utf8_lossy(&mismatched.stderr).contains("ca.key is not the key of gate.pem"));
}
