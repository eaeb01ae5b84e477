//! The examples about networks, each through one gate with several switches.

use p4gate_integration_tests::*;
use p4gate_policy::Policy;
use p4gate_proto::from_text;
use p4gate_proto::v1::set_forwarding_pipeline_config_request::Action;
use p4gate_proxy::{Gate, PolicySource, Settings, SyncState};
use std::path::{Path, PathBuf};
use tokio::sync::oneshot;
use tonic::{Code, Status};

struct Lab {
    /// The example's policy is copied here, and the audit log lies beside it.
    folder: tempfile::TempDir,
    example: PathBuf,
    program: TestProgram,
    names: Vec<String>,
    switches: Vec<FaultySwitch>,
}

impl Lab {
    async fn new(example: &str) -> Self {
        let (example, folder) =
            (Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples").join(example), tempfile::tempdir().unwrap());
        for file in ["policy.yaml", "topology.json"].into_iter().filter(|file| example.join(file).exists()) {
            std::fs::copy(example.join(file), folder.path().join(file)).unwrap();
        }
        let read = |file| std::fs::read_to_string(example.join(file)).unwrap();
        let program = TestProgram::new(from_text(&read("p4info.txtpb")).unwrap(), read("bmv2.json"));
        let names = Policy::read(example.join("policy.yaml")).unwrap().network().unwrap().switches().to_vec();
        let mut switches = Vec::new();
        for _ in &names {
            switches.push(FaultySwitch::start().await);
        }
        Self { folder, example, program, names, switches }
    }

    fn settings(&self, log: &str) -> Vec<Settings> {
        let settings = |(name, switch): (&String, &FaultySwitch)| {
            let policy = PolicySource::File(self.folder.path().join("policy.yaml"));
            let audit = Some(self.folder.path().join(log));
            let mut settings = Settings::new(ANY_PORT, switch.address(), policy);
            (settings.name, settings.audit, settings.budget) = (name.clone(), audit, PATIENCE);
            settings
        };
        self.names.iter().zip(&self.switches).map(settings).collect()
    }

    /// A gate, and for each switch a controller that has pushed the program.
    async fn start(&self) -> (Gate, Vec<Controller>) {
        let (gate, mut controllers) = (Gate::start(self.settings("audit.jsonl")).await.unwrap(), Vec::new());
        for &address in gate.addresses() {
            controllers.push(Controller::primary(address, &self.program, 5).await);
        }
        for controller in &controllers {
            controller.push().await.unwrap();
        }
        (gate, controllers)
    }

    /// Sends each line of `updates.txt`, and holds it to the verdict in its comment.
    async fn play(&self, controllers: &[Controller]) {
        for line in std::fs::read_to_string(self.example.join("updates.txt")).unwrap().lines() {
            let (name, (update, verdict)) =
                line.split_once(": ").and_then(|(name, rest)| Some((name, rest.split_once(" # ")?))).unwrap();
            let switch = self.names.iter().position(|known| known == name).unwrap();
            self.switches[switch].take_writes();
            let result = controllers[switch].write_one(update).await;
            let code = if verdict == "ok" { Code::Ok } else { Code::PermissionDenied };
            assert_eq!(Code::from(result.canonical_code), code, "{line}: {result:?}");
            assert!(
                result.message.contains(verdict.strip_prefix("refused: ").unwrap_or_default()),
                "{line}: {result:?}"
            );
            assert_eq!(self.switches[switch].take_writes().len(), usize::from(verdict == "ok"), "{line}");
        }
    }

    /// The ports on which a packet leaves one switch.
    fn exits(&self, switch: usize, port: u32, packet: &[u8]) -> Vec<u32> {
        self.switches[switch].inner().send(port, packet).unwrap().out.iter().map(|copy| copy.port).collect()
    }
}

/// In `network-ids`, these are safe alone, and together lead round the detector.
const SHORTCUT: &str = "insert routes dst=10.7.0.0/16 -> route port=3";
const DELIVERY: &str = "insert routes dst=10.7.0.0/16 -> route port=1";
const HARMLESS: &str = "insert routes dst=10.8.0.0/16 -> route port=2";
const BORDER: usize = 0;
const IDS: usize = 1;
const INSIDE: usize = 2;

#[tokio::test(flavor = "multi_thread")]
async fn traffic_must_pass_the_intrusion_detector() {
    let lab = Lab::new("network-ids").await;
    let (_gate, controllers) = lab.start().await;
    lab.play(&controllers).await;
    assert_eq!(lab.exits(BORDER, 1, &ipv4_packet("10.1.5.1")), [2]);

    let log = std::fs::read_to_string(lab.folder.path().join("audit.jsonl")).unwrap();
    let record: serde_json::Value =
        serde_json::from_str(log.lines().rfind(|line| line.contains("\"rejected\"")).unwrap()).unwrap();
    let hops = record["witness"]["hops"].as_array().unwrap().iter();
    let hops: Vec<_> =
        hops.map(|hop| (hop["switch"].as_str().unwrap(), &hop["packet"].as_str().unwrap()[60..68])).collect();
    assert_eq!(hops, [("border", "c0000250"), ("inside", "0a010050")]);
}

#[tokio::test(flavor = "multi_thread")]
async fn rack_local_traffic_stays_in_the_rack() {
    let lab = Lab::new("network-rack").await;
    let (_gate, controllers) = lab.start().await;
    lab.play(&controllers).await;
    let exits = ["10.1.2.1", "10.1.9.1", "10.2.0.1"].map(|to| lab.exits(0, 1, &ipv4_packet(to)));
    assert_eq!(exits, [vec![2], vec![], vec![3]]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flooding_loop_is_refused() {
    let lab = Lab::new("network-flood").await;
    let (_gate, controllers) = lab.start().await;
    lab.play(&controllers).await;
    let exits = [(0, 1), (1, 2), (1, 3)].map(|(switch, port)| lab.exits(switch, port, &[0xff; 60]));
    assert_eq!(exits, [vec![2, 3], vec![1], vec![]]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_under_way_holds_up_only_what_is_unsafe_with_it() {
    let lab = Lab::new("network-ids").await;
    let (_gate, controllers) = lab.start().await;
    let ((arrived, has_arrived), (release, released)) = (oneshot::channel(), oneshot::channel());
    lab.switches[BORDER].plan(Fault::Hold(arrived, released));
    let others = async {
        has_arrived.await.unwrap();
        controllers[INSIDE].install(&[HARMLESS]).await;
        let let_go = async {
            controllers[IDS].install(&[HARMLESS]).await;
            release.send(()).unwrap();
        };
        tokio::join!(controllers[INSIDE].write(&[DELIVERY]), let_go).0
    };
    let (first, second) = tokio::join!(controllers[BORDER].write(&[SHORTCUT]), others);
    assert_eq!([first, second], [[Code::Ok], [Code::PermissionDenied]]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_whose_outcome_is_lost_still_counts() {
    let lab = Lab::new("network-ids").await;
    let (_gate, controllers) = lab.start().await;
    lab.switches[BORDER].plan(Fault::ThenFail(Box::new(|_| vec![0]), Status::internal("the agent crashed")));
    controllers[BORDER].send(controllers[BORDER].request(&[SHORTCUT])).await.unwrap_err();
    assert_eq!(controllers[INSIDE].write(&[DELIVERY]).await, [Code::PermissionDenied]);
}

#[tokio::test(flavor = "multi_thread")]
async fn only_writes_that_need_a_switch_out_of_sync_are_undecided() {
    let lab = Lab::new("network-ids").await;
    let (gate, controllers) = lab.start().await;
    lab.switches[BORDER].fail_reads(lab.program.all_entries("routes"), Status::unavailable("the agent is stuck"));
    let _successor = Controller::primary(gate.addresses()[BORDER], &lab.program, 6).await;
    eventually("the read fails", async || matches!(gate.status()[BORDER].sync, SyncState::OutOfSync(_))).await;
    controllers[INSIDE].install(&[HARMLESS]).await;
    let result = controllers[INSIDE].write_one(DELIVERY).await;
    assert_eq!(Code::from(result.canonical_code), Code::Unavailable);
    assert!(result.message.contains("needs border"), "{result:?}");

    lab.switches[BORDER].forget_plans();
    eventually("it is read again", async || gate.status()[BORDER].sync == SyncState::InSync).await;
    controllers[INSIDE].install(&[DELIVERY]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_standby_takes_over_by_arbitration_and_reads_every_switch_again() {
    let lab = Lab::new("network-ids").await;
    let (active, controllers) = lab.start().await;
    let standby = Gate::start(lab.settings("standby.jsonl")).await.unwrap();
    eventually("the standby is in sync", async || standby.status().iter().all(|it| it.sync == SyncState::InSync)).await;
    let mut backup = Controller::new(standby.addresses()[INSIDE], &lab.program, 1);
    assert_eq!(backup.arbitrate().await.unwrap(), Code::AlreadyExists);

    // The standby does not see this write, and no controller of its own will speak to that switch.
    controllers[BORDER].install(&[SHORTCUT]).await;
    drop((active, controllers));
    backup.election_id = 6;
    let mut standing = backup.arbitrate().await.unwrap();
    while standing != Code::Ok {
        standing = backup.hear_standing().await.unwrap();
    }
    assert_eq!(backup.write(&[DELIVERY, HARMLESS]).await, [Code::PermissionDenied, Code::Ok]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_saved_pipeline_counts_from_its_commit_and_the_live_one_until_then() {
    let lab = Lab::new("network-ids").await;
    let (_gate, controllers) = lab.start().await;
    let (border, inside) = (&controllers[BORDER], &controllers[INSIDE]);
    let save = async || inside.set_pipeline(Action::VerifyAndSave, Some(lab.program.config(2))).await.unwrap();
    inside.install(&[DELIVERY]).await;
    save().await;
    assert_eq!(border.write(&[SHORTCUT]).await, [Code::PermissionDenied]);
    inside.set_pipeline(Action::Commit, None).await.unwrap();
    border.install(&[SHORTCUT]).await;

    save().await;
    inside.install(&[DELIVERY]).await;
    let refusal = inside.set_pipeline(Action::Commit, None).await.unwrap_err();
    assert!(refusal.message().contains("breaks inspected"), "{refusal}");
    assert_eq!(lab.exits(INSIDE, 3, &ipv4_packet("10.7.0.1")), [0; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_policy_takes_the_whole_network_along() {
    let lab = Lab::new("network-ids").await;
    let (gate, controllers) = lab.start().await;
    controllers[BORDER].install(&[SHORTCUT]).await;
    let path = lab.folder.path().join("policy.yaml");
    std::fs::write(&path, std::fs::read_to_string(&path).unwrap().replace("inspected", "watched")).unwrap();
    assert_eq!(gate.reload().await, [""; 0]);
    assert!(controllers[INSIDE].write_one(DELIVERY).await.message.contains("breaks watched"));
}

#[tokio::test]
async fn a_gate_does_not_start_with_part_of_a_network() {
    let lab = Lab::new("network-ids").await;
    let error = Gate::start(lab.settings("audit.jsonl").into_iter().take(2)).await.err().unwrap();
    assert!(error.to_string().contains("need `inside` in the config"), "{error}");
}
