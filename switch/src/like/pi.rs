//! BMv2 behind PI's server, which Stratum on BMv2 uses too.

use super::entity_of;
use crate::store::{self, Store};
use p4gate_p4info::{Match, TableId, Update};
use p4gate_proto::v1::write_request::Atomicity;
use p4gate_proto::v1::{self, entity::Entity, packet_replication_engine_entry::Type as Replication, update::Type};
use p4gate_proto::write_status;
use std::convert::Infallible;
use std::task::{Context, Poll};
use tonic::codegen::{BoxFuture, Service, http};
use tonic::{Code, Request, Response, Status, body::Body, server::NamedService};

pub(super) fn write(store: &mut Store, updates: &[v1::Update], atomicity: Atomicity) -> Result<(), Status> {
    if atomicity != Atomicity::ContinueOnError {
        return Err(Status::unimplemented("Only CONTINUE_ON_ERROR is supported"));
    }
    let results: Vec<_> = updates.iter().map(|update| write_one(store, update)).collect();
    write_status(&results, "Error(s) during Write")
}

fn write_one(store: &mut Store, update: &v1::Update) -> v1::Error {
    let is_written = update.r#type() != Type::Delete;
    // The error that comes only after the switch has been changed.
    let late_error = match entity_of(update) {
        Some(Entity::ValueSetEntry(_)) => return v1::Error::new(Code::Unimplemented, "Value sets are not supported"),
        Some(Entity::TableEntry(v1::TableEntry { meter_config: Some(meter), is_default_action: false, .. }))
            if is_written && meter.cir.cast_unsigned() > meter.pir.cast_unsigned() =>
        {
            Some(v1::Error::new(Code::Unknown, "The target failed to write the entry"))
        }
        Some(Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry {
            r#type: Some(Replication::CloneSessionEntry(session)),
        })) if is_written && session.class_of_service != 0 => {
            let error = v1::Error::new(Code::Unimplemented, "A clone session has no class of service");
            if update.r#type() == Type::Insert {
                return error;
            }
            Some(error)
        }
        _ => None,
    };
    let key = match store.schema().decode(update) {
        Ok(Update::Entry { key, .. }) => Some(key),
        _ => None,
    };
    if let Some(key) = key.as_ref().filter(|key| store.unrecorded.contains(key)) {
        let name = &store.schema().tables[key.table.0].name;
        let code = if update.r#type() == Type::Insert { Code::Unknown } else { Code::NotFound };
        return v1::Error::new(code, format!("The server has no record of this entry of {name}"));
    }
    let mut result = store.write_one(update);
    if result.canonical_code == Code::ResourceExhausted as i32 {
        result.canonical_code = Code::Unknown.into();
    }
    match late_error.filter(|_| result.is_ok()) {
        Some(error) => {
            store.unrecorded.extend(key.filter(|_| update.r#type() == Type::Insert));
            error
        }
        None => result,
    }
}

pub(super) fn read(store: &Store, filter: &v1::Entity) -> Result<Vec<v1::Entity>, Status> {
    if let Some(Entity::ValueSetEntry(_)) = filter.entity {
        return Err(Status::unimplemented("Value sets are not supported"));
    }
    let found = store.read(filter).map_err(store::status)?;
    // The server looks each entry of the switch up in its own records, under the key as the switch has masked it.
    let has_mask =
        |table: usize| store.state().program().table(TableId(table)).keys.iter().any(|key| key.mask.is_some());
    let is_on_record = |entity| match store.schema().decode_entity(entity) {
        Ok(Update::Entry { key, .. }) => {
            let masks = store.state().program().table(key.table).keys.iter().map(|key| key.mask.as_ref());
            let is_within = |(matched, mask): (&Match, Option<_>)| match (matched, mask) {
                (Match::Exact(value) | Match::Prefix { value, .. } | Match::Ternary { value, .. }, Some(mask)) => {
                    value.is_within(mask)
                }
                _ => true,
            };
            !store.unrecorded.contains(&key) && key.matches.iter().zip(masks).all(is_within)
        }
        _ => true,
    };
    let may_lack_records = !store.unrecorded.is_empty() || (0..store.schema().tables.len()).any(has_mask);
    if may_lack_records && !found.iter().all(is_on_record) {
        return Err(Status::internal("The switch has an entry of which the server has no record"));
    }
    Ok(found)
}

/// The service that only PI's own server has. Its config is empty, and stays so.
#[derive(Clone)]
pub(crate) struct ServerConfig;

impl NamedService for ServerConfig {
    const NAME: &'static str = "p4.server.v1.ServerConfig";
}

impl tonic::server::UnaryService<()> for ServerConfig {
    type Response = ();
    type Future = std::future::Ready<Result<Response<()>, Status>>;

    fn call(&mut self, _: Request<()>) -> Self::Future {
        std::future::ready(Ok(Response::new(())))
    }
}

impl Service<http::Request<Body>> for ServerConfig {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        Box::pin(async move {
            if !request.uri().path().ends_with("/Get") {
                return Ok(Status::unimplemented("The config cannot be set").into_http());
            }
            Ok(tonic::server::Grpc::new(p4gate_proto::ProstCodec::default()).unary(Self, request).await)
        })
    }
}
