//! Sorts controllers' calls: those that the gate judges, and those that it relays.

mod elections;
mod judged;
mod packets;
mod relay;
mod stream;

pub(crate) use elections::Elections;
pub(crate) use packets::WaitingPacket;

use crate::audit::Event;
use crate::caller::Caller;
use crate::{Guard, grpc, link};
use http::{Method, Request, Response};
use hyper::body::Incoming;
use std::sync::Arc;
use tonic::Status;
use tonic::body::Body;

pub(crate) async fn answer(guard: Arc<Guard>, caller: Arc<Caller>, request: Request<Incoming>) -> Response<Body> {
    route(guard, caller, request).await.unwrap_or_else(Status::into_http)
}

async fn route(guard: Arc<Guard>, caller: Arc<Caller>, request: Request<Incoming>) -> Result<Response<Body>, Status> {
    let policy = guard.policy.borrow().clone();
    let path = request.uri().path_and_query().map_or("", |path| path.as_str());
    let who = match caller.identify(&policy) {
        Ok(who) => who,
        Err(status) => {
            _ = guard.record_call(Event::UnknownController, caller.name(&policy), path).await;
            return Err(status);
        }
    };
    if request.method() != Method::POST {
        return Err(Status::unimplemented("this is a gRPC port"));
    }
    match path {
        link::STREAM_CHANNEL => stream::open(guard, caller, request).await,
        link::WRITE | link::SET_PIPELINE => {
            let patience = grpc::timeout(request.headers());
            let judged = judged::answer(&guard, caller, request);
            match patience {
                Some(patience) => tokio::time::timeout(patience, judged)
                    .await
                    .map_err(|_| Status::deadline_exceeded("Deadline Exceeded"))?,
                None => judged.await,
            }?;
            Ok(grpc::empty_success())
        }
        _ => {
            let is_restricted = who.is_some_and(|who| policy.controllers()[who.0].is_restricted());
            relay::admit(&guard, caller.name(&policy), is_restricted, path).await?;
            relay::relay(&guard, request).await
        }
    }
}
