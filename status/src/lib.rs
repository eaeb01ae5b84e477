//! The gate's status page, metrics and health checks, over HTTP. `docs/monitoring.md` lists the routes.
//!
//! Pages are rendered here, from templates that escape all text, and carry no script.

mod graph;
mod metrics;
mod page;
mod routes;

use http::Request;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use p4gate_proxy::SwitchStatus;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, timeout};

/// So that visitors cannot use up the file descriptors that controllers need.
const CONNECTIONS: usize = 64;
/// A connection carries one request, and gets this long for it.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);

pub struct StatusServer {
    listener: TcpListener,
    address: SocketAddr,
}

impl StatusServer {
    /// Port 0 takes any free port.
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let explain =
            |cause: io::Error| io::Error::new(cause.kind(), format!("cannot serve HTTP on {address}: {cause}"));
        let listener = TcpListener::bind(address).await.map_err(explain)?;
        Ok(Self { address: listener.local_addr()?, listener })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Answers from what `read` gives at the time of each request, until the future is dropped.
    pub async fn serve(self, read: impl Fn() -> Vec<SwitchStatus> + Send + Sync + 'static) {
        let (read, is_local) = (Arc::new(read), self.address.ip().to_canonical().is_loopback());
        let service = service_fn(move |request: Request<_>| {
            let (read, request) = (read.clone(), request.map(drop));
            // Laying out a large pipeline must not hold up the tasks that relay P4Runtime.
            spawn_blocking(move || routes::answer(&request, is_local, &*read))
        });
        let mut connections = JoinSet::new();
        loop {
            if connections.len() == CONNECTIONS {
                connections.join_next().await;
            }
            match self.listener.accept().await {
                Ok((stream, _)) => {
                    let exchange = http1::Builder::new()
                        .keep_alive(false)
                        .half_close(true)
                        .serve_connection(TokioIo::new(stream), service.clone());
                    connections.spawn(timeout(PATIENCE, exchange));
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept an HTTP connection");
                    sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
                }
            }
        }
    }
}
