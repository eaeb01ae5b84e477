//! PacketOuts. Most are safe whatever the tables hold, which a [`Screen`] shows without waiting for the mirror.

use super::trust::Unsynced;
use super::{Mirror, Worker, crashed};
use crate::calls::WaitingPacket;
use crate::link::Connection;
use crate::permit::{Permit, decided};
use crate::pipeline::Pipeline;
use crate::report::{Attempt, undecided};
use crate::settings::Settings;
use p4gate_policy::Bound;
use p4gate_proto::v1;
use p4gate_verify::{PacketScreen, Refusal};
use std::sync::{Arc, OnceLock};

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
    pub(super) fn new(device: u64, connection: &Connection, pipeline: Arc<Pipeline>, bound: Arc<Bound>) -> Self {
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

impl Worker {
    pub(super) fn show_screen(&self, screen: Option<Screen>) {
        self.guard.screen.send_if_modified(|shown| {
            let is_new = shown.as_deref() != screen.as_ref();
            if is_new {
                *shown = screen.map(Arc::new);
            }
            is_new
        });
    }

    pub(super) fn packet_out(&mut self, job: WaitingPacket) {
        if job.message.is_none() && self.guard.backlog.must_be_skipped() {
            return self.guard.backlog.skip_packet();
        }
        let judged = self.surviving(|worker| worker.judge_packet(&job)).unwrap_or_else(|| Err(crashed()));
        let (guard, attempt) = (&self.guard, Attempt::new(job.caller.name(&self.policy), "PacketOut"));
        let Some(message) = job.message else {
            return guard
                .reporter
                .noted(attempt, &judged.map_or_else(|refusal| vec![refusal], |(_, objections)| objections));
        };
        let permit = match judged {
            Ok((permit, objections)) => guard.overruled(attempt, &objections).map(|()| permit),
            Err(refusal) => Err(guard.reporter.refused(attempt, &refusal)),
        };
        match permit {
            Ok(permit) => job.ends.forward(permit, guard, message, true),
            Err(status) => job.ends.complain(&status, message, Some(job.packet)),
        }
    }

    fn judge_packet(&mut self, job: &WaitingPacket) -> Result<(Permit, Vec<Refusal>), Refusal> {
        self.turn_to(job.device).map_err(|status| undecided(status.message()))?;
        match self.synchronise() {
            Ok(switch) if switch.connection.id == job.ends.connection => {}
            Ok(_) => {
                let cause = "the switch has retired this stream's connection";
                job.ends.hang_up(&tonic::Status::unavailable(cause));
                return Err(undecided(cause));
            }
            Err(Unsynced::NoPipeline(status)) => return Err(undecided(status.message())),
            Err(Unsynced::Because(cause)) => return Err(undecided(format!("the mirror is not in sync: {cause}"))),
        }
        // While a pipeline is saved, BMv2 lays out the header by the new P4Info and runs the old program.
        let layouts = self.pipelines.all().map(|mirror| mirror.pipeline.packet_out_bytes(&job.packet));
        let mut layouts = layouts.collect::<Result<Vec<_>, _>>().map_err(Refusal::Invalid)?;
        layouts.dedup();
        let (mut permit, mut objections) = (None, Vec::new());
        for Mirror { pipeline, checker, unread, .. } in self.pipelines.all_mut() {
            for &port in pipeline.cpu_ports(self.guard.settings.cpu_port.as_ref()) {
                for bytes in &layouts {
                    let approved = decided(checker.judge_packet_out(port, bytes)).map_err(|it| unread.explain(it))?;
                    objections.extend_from_slice(approved.would_refuse());
                    permit = Some(Permit::proved(&approved));
                }
            }
        }
        Ok((permit.ok_or_else(|| undecided("there is no program to run the packet on"))?, objections))
    }
}
