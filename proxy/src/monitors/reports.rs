//! The copies that `report` monitors send. They arrive as PacketIns, and go to the audit log instead of the controller.

use crate::pipeline::Pipeline;
use crate::{Guard, locked};
use bytes::Bytes;
use p4gate_model::DROP_PORT;
use p4gate_proto::v1::{self, stream_message_response::Update};
use p4gate_proto::wire;
use p4gate_weave::Report;
use prost::Message;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// Whoever sends packets decides how many reports there are. Those beyond this many are only counted.
const LOGGED_PER_WINDOW: u32 = 10;
const WINDOW: Duration = Duration::from_secs(1);
const LOGGED_BYTES: usize = 256;

#[derive(Default)]
pub(crate) struct Reports {
    /// The pipeline that forwards packets, once it is known.
    live: Mutex<Option<Arc<Pipeline>>>,
    /// When the current window opened, and how many reports it has had.
    window: Mutex<Option<(Instant, u32)>>,
}

impl Reports {
    pub(crate) fn show(&self, live: Option<Arc<Pipeline>>) {
        *locked(&self.live) = live;
    }

    pub(super) fn may_be_woven(&self, guard: &Guard) -> bool {
        let is_woven = locked(&self.live).as_ref().map(|pipeline| pipeline.seal.is_some());
        is_woven.unwrap_or_else(|| guard.policy.borrow().first_monitored_rule().is_some())
    }

    fn has_room(&self) -> bool {
        let mut window = locked(&self.window);
        window.take_if(|(opened, _)| opened.elapsed() >= WINDOW);
        let (_, count) = window.get_or_insert_with(|| (Instant::now(), 0));
        *count = count.saturating_add(1);
        *count <= LOGGED_PER_WINDOW
    }

    /// Whether a message from the switch's stream is a report, which the controller must not get.
    pub(crate) fn take(guard: &Arc<Guard>, message: &Bytes) -> bool {
        const PACKET: u32 = 2;
        if !matches!(wire::fields(message).next(), Some(Ok((PACKET, _)))) || !guard.reports.may_be_woven(guard) {
            return false;
        }
        let Ok(Some(Update::Packet(packet))) = v1::StreamMessageResponse::decode(message.clone()).map(|it| it.update)
        else {
            return false;
        };
        let Some(report) = Report::parse(&packet.payload) else { return false };
        let live = locked(&guard.reports.live).clone();
        // Any other key is that of the pipeline before this one, or a forgery.
        let Some(seal) = live.as_ref().and_then(|live| live.seal.as_ref()).filter(|seal| seal.key == report.key) else {
            return true;
        };
        guard.reporter.status().counters.monitor_reports += 1;
        if guard.reports.has_room() {
            let rules: Vec<_> =
                report.monitors.iter().filter_map(|&it| Some(seal.monitors.get(it)?.rule.clone())).collect();
            let (guard, message) = (guard.clone(), describe(&report));
            tokio::task::spawn_blocking(move || {
                let _span = guard.span.enter();
                rules
                    .iter()
                    .for_each(|rule| guard.reporter.monitor_event(crate::audit::Event::MonitorReport, rule, &message));
            });
        }
        true
    }
}

fn describe(report: &Report) -> String {
    let fate = match report.egress_port {
        DROP_PORT => "was dropped".to_owned(),
        port => format!("went to port {port}"),
    };
    let (length, shown) = (report.packet.len(), hex::encode(&report.packet[..report.packet.len().min(LOGGED_BYTES)]));
    format!("a packet of {length} bytes from port {} {fate}: {shown}", report.ingress_port)
}
