//! Takes what weaving added out of a switch's answers.

use super::{COUNTER_ID, Seal, seal};
use crate::grpc::{self, Framed, Messages};
use crate::{Guard, limits, link};
use bytes::Bytes;
use http::{Response, header};
use hyper::body::{Frame, Incoming};
use p4gate_proto::v1::{self, entity::Entity, packet_replication_engine_entry::Type};
use p4gate_proto::wire::{self, Value};
use p4gate_weave::REPORT_SESSION;
use prost::{Message, encoding};
use tonic::body::Body;

pub(crate) type Edit = fn(Bytes) -> Bytes;

/// How the answers to a call have to be changed, if they may have to be.
pub(crate) fn edit_for(guard: &Guard, path: &str) -> Option<Edit> {
    match path {
        link::GET_PIPELINE => Some(controllers_config),
        link::READ if guard.reports.may_be_woven(guard) => Some(controllers_entities),
        _ => None,
    }
}

pub(crate) fn edited(response: Response<Incoming>, edit: Edit) -> Response<Body> {
    let ((mut head, answers), (outbox, body)) = (response.into_parts(), grpc::open_body());
    head.headers.remove(header::CONTENT_LENGTH);
    let mut answers = Messages::new(answers, limits::READ_BACK_BYTES);
    tokio::spawn(async move {
        let ending = loop {
            let next = tokio::select! {
                next = answers.next() => next,
                () = outbox.closed() => return,
            };
            match next {
                Ok(Some(message)) => _ = outbox.send(Framed::raw(&edit(message)).frame()).await,
                Ok(None) => break answers.trailers.take().map(Frame::trailers),
                Err(status) => break Some(grpc::trailers(&status)),
            }
        };
        if let Some(ending) = ending {
            _ = outbox.send(ending).await;
        }
    });
    Response::from_parts(head, body)
}

fn controllers_config(message: Bytes) -> Bytes {
    match v1::GetForwardingPipelineConfigResponse::decode(message.clone()).map(|response| response.config) {
        Ok(Some(mut config)) if seal::has_marks(&config) => {
            Seal::remove(&mut config);
            v1::GetForwardingPipelineConfigResponse { config: Some(config) }.encode_to_vec().into()
        }
        _ => message,
    }
}

fn is_ours(entity: &[u8]) -> bool {
    const TABLE_ENTRY: u32 = 2;
    if matches!(wire::fields(entity).next(), Some(Ok((TABLE_ENTRY, _)))) {
        return false;
    }
    match v1::Entity::decode(entity).unwrap_or_default().entity {
        Some(Entity::CounterEntry(cell)) => cell.counter_id == COUNTER_ID,
        Some(Entity::PacketReplicationEngineEntry(entry)) => {
            matches!(entry.r#type, Some(Type::CloneSessionEntry(session)) if session.session_id == REPORT_SESSION)
        }
        _ => false,
    }
}

/// The other entities keep their bytes.
fn controllers_entities(message: Bytes) -> Bytes {
    const ENTITIES: u32 = 1;
    let all = || wire::fields(&message).flatten();
    if !all().any(|field| matches!(field, (ENTITIES, Value::Bytes(entity)) if is_ours(entity))) {
        return message;
    }
    let mut kept = Vec::new();
    for field in all() {
        if let (ENTITIES, Value::Bytes(entity)) = field
            && !is_ours(entity)
        {
            encoding::bytes::encode(ENTITIES, &message.slice_ref(entity), &mut kept);
        }
    }
    kept.into()
}
