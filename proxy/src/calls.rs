//! Sorts controllers' calls: those that the gate judges, and those that it relays.

mod elections;
mod relay;
mod stream;

pub(crate) use elections::Elections;
pub(crate) use stream::Ends;

use crate::audit::Event;
use crate::caller::Caller;
use crate::grpc::{self, Framed, Messages};
use crate::link::{self, Failure};
use crate::request::RawWrite;
use crate::worker::{Call, Job};
use crate::{Guard, limits};
use http::{HeaderMap, Method, Request, Response};
use hyper::body::Incoming;
use p4gate_proto::v1;
use prost::Message;
use std::sync::Arc;
use tokio::sync::oneshot;
use tonic::body::Body;
use tonic::{Code, Status};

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
            let judged = judge(&guard, caller, request);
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

/// Hands a Write or a push to the worker.
async fn judge(guard: &Guard, caller: Arc<Caller>, request: Request<Incoming>) -> Result<(), Status> {
    let too_many = |_| Status::resource_exhausted(format!("{} calls wait for p4gate already", limits::QUEUED_CALLS));
    let place = guard.queued_calls.clone().try_acquire_owned().map_err(too_many)?;
    let (head, body) = request.into_parts();
    let message = Messages::only(body).await?;
    let (reply, outcome) = oneshot::channel();
    let call = Call { caller, headers: head.headers, reply, _place_in_queue: place };
    let job = if head.uri.path() == link::WRITE {
        let mut write = RawWrite::parse(message)?;
        let updates = std::mem::take(&mut write.updates);
        if updates.is_empty() {
            return send_empty_write(guard, &call.headers, &write).await;
        }
        require_primary(guard, &call.headers, &write).await?;
        Job::Write(call, RawWrite { updates, ..write })
    } else {
        let push = v1::SetForwardingPipelineConfigRequest::decode(message.clone());
        let v1::SetForwardingPipelineConfigRequest { device_id, role_id, election_id, role, .. } =
            push.map_err(|error| Status::invalid_argument(error.to_string()))?;
        require_primary(
            guard,
            &call.headers,
            &RawWrite { device_id, role_id, election_id, role, ..Default::default() },
        )
        .await?;
        Job::Push(call, message)
    };
    guard.submit(job);
    outcome.await.unwrap_or_else(|_| Err(Status::unavailable("p4gate is shutting down")))
}

/// A backup must hear that it is one, even if none of its updates would reach the switch.
async fn require_primary(guard: &Guard, headers: &HeaderMap, sender: &RawWrite) -> Result<(), Status> {
    if guard.elections.is_primary(sender) == Some(true) {
        return Ok(());
    }
    match send_empty_write(guard, headers, sender).await {
        Err(status) if matches!(status.code(), Code::PermissionDenied | Code::NotFound | Code::Unauthenticated) => {
            Err(status)
        }
        // Stratum answers an empty Write before it looks at who sent it.
        _ if guard.elections.is_primary(sender) == Some(false) => Err(Status::permission_denied("Not primary")),
        _ => Ok(()),
    }
}

async fn send_empty_write(guard: &Guard, headers: &HeaderMap, sender: &RawWrite) -> Result<(), Status> {
    let request = Framed::of(&RawWrite { updates: Vec::new(), ..sender.clone() });
    let call = guard.link.connect().await?.call(link::WRITE, headers.clone(), request, guard.settings.switch_timeout);
    call.await.map(drop).map_err(Failure::into)
}
