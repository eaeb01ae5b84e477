//! Accepts controllers' connections.

use crate::caller::Caller;
use crate::{Guard, calls, limits, link, tls};
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tracing::Instrument;

/// For the first bytes of a connection, and its TLS handshake.
const GREETING_TIMEOUT: Duration = Duration::from_secs(10);
/// Accepting fails when the process is out of files, and then fails again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Ends when the gate is stopping and its connections have closed.
pub(crate) async fn listen(guard: Arc<Guard>, listener: TcpListener) {
    let mut connections = JoinSet::new();
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            Some(_) = connections.join_next() => continue,
            () = guard.stopped() => break,
        };
        match accepted {
            Ok((_, peer)) if connections.len() >= limits::CONNECTIONS => {
                tracing::warn!(%peer, "closed a connection, since {} are open already", limits::CONNECTIONS);
            }
            Ok((socket, peer)) => {
                let guard = guard.clone();
                let connection = async move {
                    if let Err(error) = greet(guard, socket, peer).await {
                        tracing::warn!(%peer, error = tls::explain(&error), "turned a connection away");
                    }
                };
                connections.spawn(connection.in_current_span());
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
    drop(listener);
    connections.join_all().await;
}

async fn greet(guard: Arc<Guard>, socket: TcpStream, peer: SocketAddr) -> io::Result<()> {
    link::tune(&socket)?;
    // A probe of the port says nothing, and is no news.
    if tokio::time::timeout(GREETING_TIMEOUT, socket.peek(&mut [0])).await?.unwrap_or(0) == 0 {
        return Ok(());
    }
    // A controller has to see what it would without the gate. ONOS takes any error on a live connection for a sign
    // of life, so while the switch is out of reach there are no connections.
    if let Err(status) = guard.link.connect().await {
        tracing::debug!(%peer, "closed a connection: {}", status.message());
        return Ok(());
    }
    let acceptor = guard.tls.borrow().acceptor.clone();
    let Some(acceptor) = acceptor else {
        serve(guard, socket, Caller::new(peer.ip(), Vec::new())).await;
        return Ok(());
    };
    let socket = tokio::time::timeout(GREETING_TIMEOUT, acceptor.accept(socket)).await??;
    let names = socket.get_ref().1.peer_certificates().and_then(<[_]>::first).map(tls::names);
    serve(guard, socket, Caller::new(peer.ip(), names.unwrap_or_default())).await;
    Ok(())
}

async fn serve(guard: Arc<Guard>, socket: impl AsyncRead + AsyncWrite + Send + Unpin + 'static, caller: Caller) {
    let (caller, mut policy) = (Arc::new(caller), guard.policy.subscribe());
    let mut outages = guard.link.outages();
    let service = service_fn(|request| {
        let answer = calls::answer(guard.clone(), caller.clone(), request);
        async { Ok::<_, Infallible>(answer.await) }
    });
    let connection = http2::Builder::new(TokioExecutor::new())
        .initial_stream_window_size(limits::STREAM_WINDOW_BYTES)
        .initial_connection_window_size(limits::CONTROLLER_WINDOW_BYTES)
        .max_frame_size(limits::FRAME_BYTES)
        .max_header_list_size(limits::CONTROLLER_METADATA_BYTES)
        .max_concurrent_streams(limits::CALLS_PER_CONNECTION)
        .auto_date_header(false)
        .serve_connection(TokioIo::new(socket), service);
    let mut connection = std::pin::pin!(connection);
    loop {
        tokio::select! {
            // First, so that the error of the call that found the outage is not sent.
            biased;
            _ = outages.changed() => return tracing::warn!("closed a controller's connection, since the switch is out of reach"),
            _ = &mut connection => return,
            () = guard.stopped() => break,
            Ok(()) = policy.changed() => if caller.identify(&policy.borrow_and_update()).is_err() {
                return tracing::warn!("closed the connection of a controller that the new policy does not list");
            },
        }
    }
    connection.as_mut().graceful_shutdown();
    _ = connection.await;
}
