//! A PacketOut's way: through the screen if it is safe whatever the tables hold, and else to the worker.

use crate::caller::Caller;
use crate::grpc::{self, Framed, Outbox};
use crate::permit::Permit;
use crate::report::{Attempt, undecided};
use crate::worker::{Job, Screen};
use crate::{Guard, limits, locked};
use bytes::Bytes;
use p4gate_proto::v1::{self, stream_error::Details, stream_message_response};
use p4gate_verify::Refusal;
use std::sync::{Arc, Mutex};
use tokio::sync::{OwnedSemaphorePermit, oneshot, watch};
use tonic::Status;

/// Both ends of one stream.
#[derive(Clone)]
pub(crate) struct Ends {
    pub(crate) connection: u64,
    pub(super) switch: Outbox,
    pub(super) controller: Outbox,
}

/// A PacketOut in the worker's queue.
pub(crate) struct WaitingPacket {
    pub(crate) caller: Arc<Caller>,
    pub(crate) ends: Ends,
    pub(crate) device: u64,
    pub(crate) packet: v1::PacketOut,
    /// The stream message that holds it. `None` if it has been forwarded already, under a policy that only audits.
    pub(crate) message: Option<Bytes>,
    _place_in_queue: OwnedSemaphorePermit,
    _while_it_waits: oneshot::Sender<()>,
}

/// These never wait for an end: one that has fallen behind misses the message.
impl Ends {
    pub(crate) fn hang_up(&self, status: &Status) {
        _ = self.controller.try_send(grpc::trailers(status));
    }

    pub(crate) fn forward(&self, _: Permit, guard: &Guard, message: Bytes, is_packet: bool) {
        let is_sent = self.switch.try_send(Framed::raw(&message).in_the_room_of(message).frame()).is_ok();
        guard.reporter.status().counters.packets_out += u64::from(is_sent && is_packet);
    }

    pub(crate) fn complain(&self, status: &Status, message: Bytes, packet: Option<v1::PacketOut>) {
        let details = match packet {
            Some(_) => Details::PacketOut(v1::PacketOutError { packet_out: packet }),
            None => Details::Other(v1::StreamOtherError::default()),
        };
        let error = stream_message_response::Update::Error(v1::StreamError::new(status, details));
        let response = Framed::of(&v1::StreamMessageResponse { update: Some(error) });
        _ = self.controller.try_send(response.in_the_room_of(message).frame());
    }

    async fn send_packet(&self, _: Permit, guard: &Guard, message: Bytes) {
        let is_sent = self.switch.send(Framed::raw(&message).in_the_room_of(message).frame()).await.is_ok();
        guard.reporter.status().counters.packets_out += u64::from(is_sent);
    }
}

pub(super) async fn take(
    guard: &Arc<Guard>,
    caller: &Arc<Caller>,
    ends: &Ends,
    device: u64,
    packet: v1::PacketOut,
    message: Bytes,
) {
    let audit_only = Permit::audit_only(&guard.policy.borrow());
    if let Some(permit) = audit_only {
        ends.send_packet(permit, guard, message.clone()).await;
    }
    let (message, mut screens) = (audit_only.is_none().then_some(message), guard.screen.subscribe());
    if let Some(permit) = screen(guard, &mut screens, (device, ends.connection), &packet).await {
        if let Some(message) = message {
            ends.send_packet(permit, guard, message).await;
        }
        return;
    }
    let Ok(place) = guard.queued_packets.clone().try_acquire_owned() else {
        let Some(message) = message else { return guard.backlog.skip_packet() };
        let refusal = undecided(format!("{} packets wait to be judged already", limits::QUEUED_MESSAGES));
        return cannot_judge(guard, caller, ends, refusal, message, Some(packet)).await;
    };
    let (_while_it_waits, mut has_left) = oneshot::channel();
    let (caller, ends, copy, route) = (caller.clone(), ends.clone(), packet.clone(), (device, ends.connection));
    let waiting = WaitingPacket { caller, ends, device, packet, message, _place_in_queue: place, _while_it_waits };
    let waiting = Arc::new(Mutex::new(Some(waiting)));
    guard.submit(Job::Packet(waiting.clone()));
    // The worker may be reading a large switch, and puts a screen up long before it has done so.
    let (guard, waiting) = (guard.clone(), Arc::downgrade(&waiting));
    tokio::spawn(async move {
        while tokio::select! { _ = &mut has_left => false, changed = screens.changed() => changed.is_ok() } {
            if let Some(permit) = screen(&guard, &mut screens, route, &copy).await
                && let Some(WaitingPacket { ends, message: Some(message), .. }) =
                    waiting.upgrade().and_then(|waiting| locked(&waiting).take())
            {
                ends.forward(permit, &guard, message, true);
            }
        }
    });
}

async fn screen(
    guard: &Arc<Guard>,
    screens: &mut watch::Receiver<Option<Arc<Screen>>>,
    (device, connection): (u64, u64),
    packet: &v1::PacketOut,
) -> Option<Permit> {
    let screen = screens.borrow_and_update().clone().filter(|screen| screen.is_for(device, connection))?;
    let packet = packet.clone();
    let permit = guard.off_thread(move |guard| screen.pass(&guard.settings, &packet)).await??;
    // The pipeline or the policy may have changed meanwhile.
    screens.has_changed().is_ok_and(|has_changed| !has_changed).then_some(permit)
}

/// Refuses a stream message, or forwards it under a policy that only audits.
pub(super) async fn cannot_judge(
    guard: &Arc<Guard>,
    caller: &Arc<Caller>,
    ends: &Ends,
    refusal: Refusal,
    message: Bytes,
    packet: Option<v1::PacketOut>,
) {
    let (caller, ends) = (caller.clone(), ends.clone());
    let conclude = move |guard: &Guard| {
        let policy = guard.policy.borrow().clone();
        let attempt =
            Attempt::new(caller.name(&policy), if packet.is_some() { "PacketOut" } else { "a stream message" });
        match Permit::audit_only(&policy) {
            Some(permit) => {
                ends.forward(permit, guard, message, packet.is_some());
                guard.reporter.noted(attempt, &[refusal]);
            }
            None => ends.complain(&guard.reporter.refused(attempt, &refusal), message, packet),
        }
    };
    guard.off_thread(conclude).await;
}
