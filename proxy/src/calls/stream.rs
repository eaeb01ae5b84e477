//! StreamChannel. Each controller's stream has its own to the switch, and either ends with the other.

use super::elections::Seat;
use crate::caller::Caller;
use crate::grpc::{self, Framed, Messages, Outbox};
use crate::link::{self, Connection};
use crate::monitors::Reports;
use crate::permit::Permit;
use crate::report::{Matter, undecided};
use crate::request::decode_strictly;
use crate::worker::{Job, PacketJob};
use crate::{Guard, limits};
use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use hyper::body::Incoming;
use p4gate_proto::v1::{self, stream_error::Details, stream_message_request, stream_message_response};
use p4gate_proto::wire::{self, Shape};
use p4gate_verify::Refusal;
use prost::Message;
use std::sync::Arc;
use tonic::Status;
use tonic::body::Body;
use tracing::Instrument;

/// Both ends of one stream.
#[derive(Clone)]
pub(crate) struct Ends {
    pub(crate) connection: u64,
    switch: Outbox,
    controller: Outbox,
}

impl Ends {
    pub(crate) fn hang_up(&self, status: &Status) {
        _ = self.controller.try_send(grpc::trailers(status));
    }

    /// Forwards a message that has a permit, and tells the controller of one that has none.
    /// It writes to the audit log, and never waits for an end: one that has fallen behind misses the message.
    pub(crate) fn conclude(
        &self,
        guard: &Guard,
        matter: Matter,
        permit: Option<Permit>,
        objections: &[Refusal],
        message: Bytes,
        packet: Option<v1::PacketOut>,
    ) {
        let outcome = match (permit, objections) {
            (Some(_), _) => guard.reporter.overruled(matter, objections),
            (None, [refusal, ..]) => Err(guard.reporter.refused(matter, refusal)),
            (None, []) => Err(Status::internal("the message was not judged")),
        };
        let Err(status) = outcome else {
            let is_sent = self.switch.try_send(Framed::raw(&message).frame()).is_ok();
            return guard.reporter.status().counters.packets_out += u64::from(is_sent && packet.is_some());
        };
        let details = match packet {
            Some(_) => Details::PacketOut(v1::PacketOutError { packet_out: packet }),
            None => Details::Other(v1::StreamOtherError::default()),
        };
        let error = stream_message_response::Update::Error(v1::StreamError::new(&status, details));
        _ = self.controller.try_send(Framed::of(&v1::StreamMessageResponse { update: Some(error) }).frame());
    }
}

pub(super) async fn open(
    guard: Arc<Guard>,
    caller: Arc<Caller>,
    request: Request<Incoming>,
) -> Result<Response<Body>, Status> {
    let too_many =
        |_| Status::resource_exhausted(format!("p4gate has {} streams open already", limits::STREAM_CHANNELS));
    let place = guard.streams.clone().try_acquire_owned().map_err(too_many)?;
    let connection = guard.link.connect().await?;
    let ((switch, request_body), (controller, response_body)) = (grpc::open_body(), grpc::open_body());
    let ends = Ends { connection: connection.id, switch, controller: controller.clone() };
    let ((head, body), span) = (request.into_parts(), guard.span.clone());
    let conversation = async move {
        let seat = guard.elections.seat();
        let speaking = async {
            from_controller(&guard, &caller, &seat, ends, Messages::new(body, limits::MESSAGE_BYTES)).await?;
            // It has said all, and the switch has the last word.
            std::future::pending().await
        };
        let ending: Result<(), Status> = tokio::select! {
            ending = speaking => ending,
            ending = from_switch(&guard, &seat, &controller, connection, head.headers, request_body) => ending,
            () = controller.closed() => return,
            () = guard.stopped() => Err(Status::unavailable("p4gate is shutting down")),
        };
        drop((seat, place));
        _ = controller.send(grpc::trailers(&ending.err().unwrap_or_else(|| Status::ok("")))).await;
    };
    tokio::spawn(conversation.instrument(span));
    Ok(grpc::response(response_body))
}

async fn from_switch(
    guard: &Arc<Guard>,
    seat: &Seat,
    controller: &Outbox,
    connection: Connection,
    headers: HeaderMap,
    body: Body,
) -> Result<(), Status> {
    const ARBITRATION: u32 = 1;
    let mut answers = connection.open(link::STREAM_CHANNEL, headers, body).await?;
    while let Some(message) = answers.next().await? {
        if matches!(wire::fields(&message).next(), Some(Ok((ARBITRATION, _))))
            && let Ok(response) = v1::StreamMessageResponse::decode(message.clone())
            && let Some(stream_message_response::Update::Arbitration(answer)) = response.update
            && seat.hear(&answer)
        {
            // Before the controller hears of it, so that its first Write finds the mirror fresh.
            guard.submit(Job::Elected(answer.device_id));
        }
        if !Reports::take(guard, &message) {
            _ = controller.send(Framed::raw(&message).frame()).await;
        }
    }
    Ok(())
}

async fn from_controller(
    guard: &Arc<Guard>,
    caller: &Arc<Caller>,
    seat: &Seat,
    ends: Ends,
    mut messages: Messages,
) -> Result<(), Status> {
    use stream_message_request::Update;
    let shape = Shape::of::<v1::StreamMessageRequest>();
    while let Some(mut message) = messages.next().await? {
        let decoded = decode_strictly::<v1::StreamMessageRequest>(shape, &mut message);
        let (refusal, packet) = match (decoded.map(|request| request.update), seat.device()) {
            (Ok(Some(update @ (Update::Arbitration(_) | Update::DigestAck(_)))), _) => {
                if let Update::Arbitration(claim) = update {
                    seat.claim(claim);
                }
                _ = ends.switch.send(Framed::raw(&message).frame()).await;
                continue;
            }
            (Ok(Some(Update::Packet(packet))), Some(device)) => {
                if let Some(_permit) = screen(guard, device, &ends, &packet).await {
                    _ = ends.switch.send(Framed::raw(&message).frame()).await;
                    guard.reporter.status().counters.packets_out += 1;
                    continue;
                }
                if let Ok(place) = guard.queued_packets.clone().try_acquire_owned() {
                    let (caller, ends) = (caller.clone(), ends.clone());
                    guard.submit(Job::Packet(PacketJob {
                        caller,
                        ends,
                        device,
                        packet,
                        message,
                        _place_in_queue: place,
                    }));
                    continue;
                }
                (undecided(format!("{} packets wait to be judged already", limits::QUEUED_MESSAGES)), Some(packet))
            }
            (Ok(Some(Update::Packet(packet))), None) => (undecided("the stream has named no device yet"), Some(packet)),
            (Ok(Some(Update::Other(_)) | None), _) => {
                (undecided("p4gate does not know this kind of stream message"), None)
            }
            (Err(invalid), _) => (Refusal::Invalid(invalid), None),
        };
        let (caller, ends) = (caller.clone(), ends.clone());
        guard
            .off_thread(move |guard| {
                let policy = guard.policy.borrow().clone();
                let update = if packet.is_some() { "PacketOut" } else { "a stream message" };
                let matter = Matter { controller: caller.name(&policy), update, pipeline: None };
                ends.conclude(guard, matter, Permit::audit_only(&policy), &[refusal], message, packet);
            })
            .await;
    }
    Ok(())
}

async fn screen(guard: &Arc<Guard>, device: u64, ends: &Ends, packet: &v1::PacketOut) -> Option<Permit> {
    let mut shown = guard.screen.subscribe();
    let screen = shown.borrow_and_update().clone().filter(|screen| screen.is_for(device, ends.connection))?;
    let packet = packet.clone();
    let permit = guard.off_thread(move |guard| screen.pass(&guard.settings, &packet)).await??;
    // The pipeline or the policy may have changed meanwhile.
    shown.has_changed().is_ok_and(|has_changed| !has_changed).then_some(permit)
}
