use crate::{ANY_PORT, Controller, FaultySwitch, TestProgram, ipv4_packet};
use p4gate_proto::{SwitchKind, v1};
use p4gate_proxy::{Gate, Model, PolicySource, Settings, SwitchStatus};
use p4gate_switch::Imitation;
use prost::Message;
use serde_json::Value;
use std::net::SocketAddr;
use std::path::PathBuf;
use tempfile::TempDir;

/// For the program `tenants`.
pub const VAULT_CLOSED: &str = "
version: 1
rules:
  - name: vault-closed
    assert: if(ingress_port == 1 && ipv4.dst in 10.9.0.0/16, !forward)
";

/// Port 1 is in VRF 1, and next hop 2 leads to port 2.
pub const TENANT_SETUP: &[&str] = &[
    "insert ports port=1 -> set_vrf vrf=1",
    "insert member ecmp 2 -> output port=2 mac=2",
    "insert nexthops id=2 -> member 2",
];

/// A gate in front of a switch, with its files in a folder of their own.
pub struct Rig {
    pub gate: Gate,
    pub switch: FaultySwitch,
    pub settings: Settings,
    pub folder: TempDir,
}

impl Rig {
    pub async fn start(policy: &str) -> Self {
        Self::start_with(policy, |_| {}).await
    }

    pub async fn start_with(policy: &str, adjust: impl FnOnce(&mut Settings)) -> Self {
        Self::in_front_of(FaultySwitch::start().await, policy, adjust).await
    }

    /// With a program under `testdata/`, in the form in which this kind of switch is pushed it. If that is no BMv2
    /// JSON, the switch has the program built in, and the gate has it as a model.
    pub async fn like(
        kind: SwitchKind,
        name: &str,
        policy: &str,
        adjust: impl FnOnce(&mut Settings),
    ) -> (Self, TestProgram) {
        let (mut program, mut like, mut model) = (TestProgram::named(name), Imitation::of(kind), Model::default());
        (model.p4info, model.program) =
            (TestProgram::folder(name).join("p4info.txtpb"), TestProgram::folder(name).join("bmv2.json"));
        let device_config = match kind {
            SwitchKind::StratumTofino => Some(crate::TOFINO_CONFIG),
            SwitchKind::SonicPins => Some(&[][..]),
            _ => None,
        };
        if let Some(device_config) = device_config {
            like.program = Some(std::mem::replace(&mut program.device_config, device_config.into()).into());
            model.device_config = if device_config.is_empty() { String::new() } else { crate::sha256(device_config) };
        }
        let adjust = |settings: &mut Settings| {
            settings.models.extend(device_config.map(|_| model));
            adjust(settings);
        };
        (Self::in_front_of(FaultySwitch::like(like).await, policy, adjust).await, program)
    }

    /// [`Self::tenants`] on a kind of switch.
    pub async fn tenants_like(
        kind: SwitchKind,
        policy: &str,
        adjust: impl FnOnce(&mut Settings),
    ) -> (Self, Controller) {
        let (rig, program) = Self::like(kind, "tenants", policy, adjust).await;
        let controller = Controller::primary(rig.address(), &program, 1).await;
        controller.push().await.unwrap();
        let without_members = [TENANT_SETUP[0], "insert nexthops id=2 -> oneshot output port=2 mac=2"];
        controller.install(if kind == SwitchKind::SonicPins { &without_members } else { TENANT_SETUP }).await;
        rig.switch.take_writes();
        (rig, controller)
    }

    pub async fn in_front_of(switch: FaultySwitch, policy: &str, adjust: impl FnOnce(&mut Settings)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("policy.yaml"), policy).unwrap();
        let mut settings =
            Settings::new(ANY_PORT, switch.address(), PolicySource::File(folder.path().join("policy.yaml")));
        (settings.audit, settings.budget) = (Some(folder.path().join("audit.jsonl")), crate::PATIENCE);
        adjust(&mut settings);
        Self { gate: Gate::start([settings.clone()]).await.unwrap(), switch, settings, folder }
    }

    /// With `tenants` pushed and [`TENANT_SETUP`] written, by the controller that comes along.
    pub async fn tenants(policy: &str) -> (Self, Controller) {
        let rig = Self::start(policy).await;
        let controller = rig.set_up(&TestProgram::named("tenants")).await;
        (rig, controller)
    }

    pub async fn set_up(&self, tenants: &TestProgram) -> Controller {
        let controller = Controller::primary(self.address(), tenants, 1).await;
        controller.push().await.unwrap();
        controller.install(TENANT_SETUP).await;
        self.switch.take_writes();
        controller
    }

    /// Stops the gate in good order, and starts another.
    pub async fn restart_gate(&mut self) {
        self.stop_gate().await;
        self.gate = Gate::start([self.settings.clone()]).await.unwrap();
    }

    pub async fn stop_gate(&mut self) {
        std::mem::replace(&mut self.gate, Gate::start([]).await.unwrap()).shutdown().await;
    }

    pub fn address(&self) -> SocketAddr {
        self.gate.addresses()[0]
    }

    pub fn status(&self) -> SwitchStatus {
        self.gate.status().remove(0)
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    /// The audit records whose `key` has this value.
    pub fn audit(&self, key: &str, value: &str) -> Vec<Value> {
        let text = std::fs::read_to_string(self.path("audit.jsonl")).unwrap();
        let lines = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        lines.map(|line| serde_json::from_str::<Value>(line).unwrap()).filter(|record| record[key] == value).collect()
    }

    /// The Writes that have reached the switch since the last call, each update described.
    pub fn forwarded(&self, program: &TestProgram) -> Vec<Vec<String>> {
        let writes = self.switch.take_writes().into_iter().map(|(_, bytes)| v1::WriteRequest::decode(bytes).unwrap());
        writes.map(|write| write.updates.iter().map(|update| program.describe(update)).collect()).collect()
    }

    /// The ports on which an IPv4 packet from port 1 leaves.
    pub fn exits(&self, destination: &str) -> Vec<u32> {
        self.switch.inner().send(1, &ipv4_packet(destination)).unwrap().out.iter().map(|copy| copy.port).collect()
    }

    /// A controller that writes straight to the switch, in a role of its own.
    pub async fn behind_the_gate(&self, program: &TestProgram) -> Controller {
        let mut controller = Controller::new(self.switch.inner().address(), program, 1);
        controller.role = "behind".into();
        controller.arbitrate().await.unwrap();
        controller
    }
}
