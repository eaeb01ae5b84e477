//! From a request to its response.

use crate::{metrics, page};
use http::uri::Authority;
use http::{HeaderValue, Method, Request, Response, StatusCode, header};
use maud::Markup;
use p4gate_proxy::{SwitchStatus, SyncState};
use std::net::IpAddr;

const TEXT: &str = "text/plain; charset=utf-8";
const HTML: &str = "text/html; charset=utf-8";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const CONTENT_SECURITY_POLICY: &str =
    "default-src 'none'; style-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

pub(crate) fn answer(request: &Request<()>, is_local: bool, read: &dyn Fn() -> Vec<SwitchStatus>) -> Response<String> {
    if is_local && !is_addressed_to_loopback(request) {
        return respond(StatusCode::MISDIRECTED_REQUEST, TEXT, "ask for localhost or a loopback address\n");
    }
    if ![Method::GET, Method::HEAD].contains(request.method()) {
        return respond(StatusCode::METHOD_NOT_ALLOWED, TEXT, "everything here is read-only\n");
    }
    let query = request.uri().query().unwrap_or_default();
    match request.uri().path() {
        "/" => found(Some(page::overview(&read(), query == "paused"))),
        "/refusal" => found(refusal(&read(), query)),
        "/standing" => found(standing(&read(), query)),
        "/style.css" => respond(StatusCode::OK, "text/css; charset=utf-8", include_str!("page/style.css")),
        "/metrics" => respond(StatusCode::OK, OPEN_METRICS, metrics::encode(read())),
        "/healthz" => respond(StatusCode::OK, TEXT, "ok\n"),
        "/readyz" => readiness(&read()),
        _ => respond(StatusCode::NOT_FOUND, TEXT, "not found; try /, /metrics, /healthz or /readyz\n"),
    }
}

/// A web site can point its own name at 127.0.0.1, and a visitor's browser would then let it read these pages.
fn is_addressed_to_loopback(request: &Request<()>) -> bool {
    let Some(host) = request.headers().get(header::HOST) else { return true };
    Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let host = authority.host().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
    })
}

fn parameter(query: &str, name: &str) -> Option<usize> {
    query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')?.parse().ok())
}

fn refusal(switches: &[SwitchStatus], query: &str) -> Option<Markup> {
    let (switch, number) = (switches.get(parameter(query, "switch")?)?, parameter(query, "number")? as u64);
    Some(page::refusal(switch, switch.recent.iter().find(|recent| recent.number == number)?))
}

fn standing(switches: &[SwitchStatus], query: &str) -> Option<Markup> {
    let switch = switches.get(parameter(query, "switch")?)?;
    Some(page::standing(switch, switch.standing.get(parameter(query, "rule")?)?.problem.as_ref()?))
}

/// A switch without a pipeline is ready, or no controller would get to push one.
fn readiness(switches: &[SwitchStatus]) -> Response<String> {
    let is_ready = switches.iter().all(|switch| matches!(switch.sync, SyncState::InSync | SyncState::NoPipeline));
    let lines = switches.iter().map(|switch| format!("{}: {}\n", switch.name, metrics::sync_label(&switch.sync)));
    respond(if is_ready { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }, TEXT, lines.collect::<String>())
}

fn found(page: Option<Markup>) -> Response<String> {
    match page {
        Some(page) => respond(StatusCode::OK, HTML, page),
        None => respond(StatusCode::NOT_FOUND, HTML, page::gone()),
    }
}

fn respond(status: StatusCode, content_type: &'static str, body: impl Into<String>) -> Response<String> {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
        (header::ALLOW, "GET, HEAD"),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
