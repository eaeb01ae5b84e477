//! Calls that pass through unread, streams included.

use crate::audit::Event;
use crate::settings::SideDoors;
use crate::{Guard, grpc, link, monitors};
use http::{Request, Response};
use http_body_util::{BodyStream, StreamBody};
use hyper::body::{Body as _, Incoming};
use std::convert::Infallible;
use std::sync::Arc;
use tokio_stream::StreamExt;
use tonic::Status;
use tonic::body::Body;

/// Calls that are known to leave forwarding alone. Any other is a side door.
const HARMLESS: &[&str] = &[
    link::READ,
    link::GET_PIPELINE,
    link::CAPABILITIES,
    link::SERVER_CONFIG,
    "/gnmi.gNMI/Capabilities",
    "/gnmi.gNMI/Get",
    "/gnmi.gNMI/Subscribe",
    "/gnoi.system.System/Time",
    "/gnoi.system.System/RebootStatus",
    "/grpc.health.v1.Health/Check",
    "/grpc.health.v1.Health/Watch",
    "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
];

/// Whether no server could take this path for one of P4Runtime's, of any version.
fn is_other_service(path: &str) -> bool {
    let is_name = |name: &str| {
        name.split('.').all(|word| !word.is_empty() && word.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'_'))
    };
    let parts = path.strip_prefix('/').and_then(|rest| rest.split_once('/'));
    parts.is_some_and(|(service, method)| {
        is_name(service) && is_name(method) && !path.to_ascii_lowercase().contains("p4runtime")
    })
}

pub(super) async fn admit(guard: &Arc<Guard>, controller: &str, is_restricted: bool, path: &str) -> Result<(), Status> {
    if HARMLESS.contains(&path) {
        return Ok(());
    }
    if !is_other_service(path) {
        return Err(Status::unimplemented("p4gate knows no such method"));
    }
    guard.reporter.status().counters.side_door_calls += 1;
    if guard.settings.side_doors == SideDoors::Deny || is_restricted {
        _ = guard.record_call(Event::SideDoorDenied, controller, path).await;
        return Err(Status::permission_denied("p4gate denies this call, which could change forwarding unseen"));
    }
    let recorded = guard.record_call(Event::SideDoor, controller, path).await;
    recorded.map_err(|cause| Status::unavailable(format!("p4gate's audit log cannot be written: {cause}")))
}

pub(super) async fn relay(guard: &Guard, request: Request<Incoming>) -> Result<Response<Body>, Status> {
    let (mut head, body) = request.into_parts();
    let path = head.uri.into_parts().path_and_query.ok_or_else(|| Status::unimplemented("the call has no path"))?;
    let edit = monitors::edit_for(guard, path.as_str());
    if edit.is_some() {
        head.headers.remove("grpc-accept-encoding");
    }
    let response = guard.link.connect().await?.relay(path, head.headers, Body::new(body)).await?;
    if let Some(edit) = edit.filter(|_| !response.body().is_end_stream()) {
        return Ok(monitors::edited(response, edit));
    }
    Ok(response.map(|body| {
        if body.is_end_stream() {
            return Body::empty();
        }
        let frames =
            BodyStream::new(body).map(|frame| frame.unwrap_or_else(|error| grpc::trailers(&grpc::lost(&error))));
        Body::new(StreamBody::new(frames.map(Ok::<_, Infallible>)))
    }))
}

#[cfg(test)]
mod tests {
    use super::is_other_service;

    #[test]
    fn only_a_plain_path_outside_p4runtime_is_another_service() {
        assert!(is_other_service("/gnmi.gNMI/Set"));
        for path in [
            "/p4.P4Runtime/Write",
            "/p4.v1.p4runtime/write",
            "/p4.v1.P4Runtime/Write?",
            "/p4.v1.P4%52untime/Write",
            "/gnmi.gNMI/../x/Write",
            "//Write",
            "",
        ] {
            assert!(!is_other_service(path), "{path}");
        }
    }
}
