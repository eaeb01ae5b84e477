//! StreamChannel. Each controller's stream has its own to the switch, and either ends with the other.

use super::elections::StreamRole;
use super::packets::{self, Ends};
use crate::caller::Caller;
use crate::grpc::{self, Framed, Messages, Outbox};
use crate::link::{self, Connection};
use crate::monitors::Reports;
use crate::report::undecided;
use crate::request::decode_strictly;
use crate::worker::Job;
use crate::{Guard, limits};
use http::{HeaderMap, Request, Response};
use hyper::body::Incoming;
use p4gate_proto::v1::{self, stream_message_request, stream_message_response};
use p4gate_proto::wire::{self, Shape};
use p4gate_verify::Refusal;
use prost::Message;
use std::sync::Arc;
use tonic::Status;
use tonic::body::Body;
use tracing::Instrument;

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
        let role = guard.elections.enter(caller.clone());
        let speaking = async {
            let messages = Messages::new(body, limits::STREAM_MESSAGE_BYTES).within(guard.room_for(&caller));
            from_controller(&guard, &caller, &role, ends, messages).await?;
            // It has said all, and the switch has the last word.
            std::future::pending().await
        };
        let ending: Result<(), Status> = tokio::select! {
            ending = speaking => ending,
            ending = from_switch(&guard, &role, &controller, connection, head.headers, request_body) => ending,
            () = controller.closed() => return,
            () = guard.stopped() => Err(crate::shutting_down()),
        };
        drop((role, place));
        _ = controller.send(grpc::trailers(&ending.err().unwrap_or_else(|| Status::ok("")))).await;
    };
    tokio::spawn(conversation.instrument(span));
    Ok(grpc::response(response_body))
}

async fn from_switch(
    guard: &Arc<Guard>,
    role: &StreamRole,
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
            && role.hear(&answer)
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
    role: &StreamRole,
    ends: Ends,
    mut messages: Messages,
) -> Result<(), Status> {
    use stream_message_request::Update;
    let shape = Shape::of::<v1::StreamMessageRequest>();
    while let Some(mut message) = messages.next().await? {
        let decoded = decode_strictly::<v1::StreamMessageRequest>(shape, &mut message);
        let (refusal, packet) = match (decoded.map(|request| request.update), role.device()) {
            (Ok(Some(update @ (Update::Arbitration(_) | Update::DigestAck(_)))), _) => {
                if let Update::Arbitration(claim) = update {
                    role.claim(claim);
                }
                _ = ends.switch.send(Framed::raw(&message).in_the_room_of(message).frame()).await;
                continue;
            }
            // The switch would drop it, and judging it could cost a solver's whole budget.
            (Ok(Some(Update::Packet(packet))), Some(_)) if role.is_backup() => {
                ends.complain(&Status::permission_denied("Not primary"), message, Some(packet));
                continue;
            }
            (Ok(Some(Update::Packet(packet))), Some(device)) => {
                packets::take(guard, caller, &ends, device, packet, message).await;
                continue;
            }
            (Ok(Some(Update::Packet(packet))), None) => (undecided("the stream has named no device yet"), Some(packet)),
            (Ok(Some(Update::Other(_)) | None), _) => {
                (undecided("p4gate does not know this kind of stream message"), None)
            }
            (Err(invalid), _) => (Refusal::Invalid(invalid), None),
        };
        packets::cannot_judge(guard, caller, &ends, refusal, message, packet).await;
    }
    Ok(())
}
