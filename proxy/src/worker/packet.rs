//! PacketOuts. Most are safe whatever the tables hold, which a [`Screen`] shows without waiting for the mirror.

use super::sync::Unsynced;
use super::{Mirror, Worker, crashed};
use crate::caller::Caller;
use crate::calls::Ends;
use crate::link::Connection;
use crate::permit::{Permit, decided};
use crate::pipeline::Pipeline;
use crate::report::{Matter, undecided};
use crate::settings::Settings;
use bytes::Bytes;
use p4gate_policy::Bound;
use p4gate_proto::v1;
use p4gate_verify::{PacketScreen, Refusal};
use std::sync::{Arc, OnceLock};
use tokio::sync::OwnedSemaphorePermit;

pub(crate) struct Screen {
    device: u64,
    connection: u64,
    pipeline: Arc<Pipeline>,
    bound: Arc<Bound>,
    prepared: OnceLock<PacketScreen>,
}

impl PartialEq for Screen {
    fn eq(&self, other: &Self) -> bool {
        (self.device, self.connection) == (other.device, other.connection) && Arc::ptr_eq(&self.bound, &other.bound)
    }
}

impl Screen {
    pub(super) fn new(device: u64, connection: &Connection, mirror: &Mirror) -> Self {
        let (pipeline, bound) = (mirror.pipeline.clone(), mirror.bound.clone());
        Self { device, connection: connection.id, pipeline, bound, prepared: OnceLock::new() }
    }

    pub(crate) fn is_for(&self, device: u64, connection: u64) -> bool {
        (self.device, self.connection) == (device, connection)
    }

    pub(crate) fn pass(&self, settings: &Settings, packet: &v1::PacketOut) -> Option<Permit> {
        let prepare = || PacketScreen::new(self.pipeline.program.clone(), self.bound.clone(), settings.check_options());
        let (ports, bytes) =
            (self.pipeline.cpu_ports(settings.cpu_port.as_ref()), self.pipeline.packet_out_bytes(packet));
        Permit::screened(self.prepared.get_or_init(prepare), ports, &bytes.ok()?)
    }
}

pub(crate) struct PacketJob {
    pub(crate) caller: Arc<Caller>,
    pub(crate) ends: Ends,
    pub(crate) device: u64,
    pub(crate) packet: v1::PacketOut,
    /// The stream message that holds it.
    pub(crate) message: Bytes,
    pub(crate) _place_in_queue: OwnedSemaphorePermit,
}

impl Worker {
    pub(super) fn packet_out(&mut self, job: PacketJob) {
        let judged = self.surviving(|worker| worker.judge_packet(&job)).unwrap_or_else(|| Err(crashed()));
        let (permit, objections) = match judged {
            Ok((permit, objections)) => (Some(permit), objections),
            Err(refusal) => (Permit::audit_only(&self.policy), vec![refusal]),
        };
        let matter = Matter { controller: job.caller.name(&self.policy), update: "PacketOut", pipeline: None };
        job.ends.conclude(&self.guard, matter, permit, &objections, job.message, Some(job.packet));
    }

    fn judge_packet(&mut self, job: &PacketJob) -> Result<(Permit, Vec<Refusal>), Refusal> {
        self.turn_to(job.device).map_err(|status| undecided(status.message()))?;
        match self.synchronise() {
            Ok(connection) if connection.id == job.ends.connection => {}
            Ok(_) => {
                let cause = "the switch has retired this stream's connection";
                job.ends.hang_up(&tonic::Status::unavailable(cause));
                return Err(undecided(cause));
            }
            Err(Unsynced::NoPipeline(status)) => return Err(undecided(status.message())),
            Err(Unsynced::Because(cause)) => return Err(undecided(format!("the mirror is not in sync: {cause}"))),
        }
        // While a pipeline is saved, BMv2 lays out the header by the new P4Info and runs the old program.
        let layouts =
            self.mirror.iter().chain(&self.behind).map(|mirror| mirror.pipeline.packet_out_bytes(&job.packet));
        let mut layouts = layouts.collect::<Result<Vec<_>, _>>().map_err(Refusal::Invalid)?;
        layouts.dedup();
        let (mut permit, mut objections) = (None, Vec::new());
        for Mirror { pipeline, checker, .. } in self.mirror.iter_mut().chain(&mut self.behind) {
            for &port in pipeline.cpu_ports(self.guard.settings.cpu_port.as_ref()) {
                for bytes in &layouts {
                    let approved = decided(checker.judge_packet_out(port, bytes))?;
                    objections.extend_from_slice(approved.would_refuse());
                    permit = Some(Permit::proved(&approved));
                }
            }
        }
        Ok((permit.ok_or_else(|| undecided("there is no program to run the packet on"))?, objections))
    }
}
