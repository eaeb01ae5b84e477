//! The P4Runtime proxy that enforces a policy.
//!
//! Each switch has a listener, one connection to the switch, and a worker thread that owns its mirror. Writes, pushes
//! and PacketOuts are judged; everything else is relayed by async tasks that never wait for the worker.

mod audit;
mod backlog;
mod batch;
mod caller;
mod calls;
mod client;
mod config;
mod grpc;
mod guard;
mod kind;
mod limits;
mod link;
mod listener;
mod monitors;
mod networks;
mod permit;
mod pipeline;
mod reader;
mod reload;
mod report;
mod request;
mod settings;
mod status;
mod subject;
mod tls;
mod unread;
mod worker;

#[doc(hidden)]
pub use {audit::is_same_file, config::read_maps, pipeline::Translation};

pub use config::{Config, read_config};
pub use settings::{
    Model, PolicySource, Settings, SideDoors, TlsFiles, parse_listen_address, parse_seconds, parse_switch_kind,
};
pub use status::{Checks, Counters, RecentRefusal, Ruling, SwitchStatus, SyncState};

use audit::AuditLog;
use guard::Guard;
use p4gate_policy::PolicyError;
use sha2::{Digest, Sha256};
use std::collections::hash_map::{Entry, HashMap};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tracing::Instrument;

/// How long a shutdown waits for Writes that are under way, for the records of those that it has to cut short, and
/// for controllers to take their answers.
const WORKER_GRACE: Duration = Duration::from_secs(10);
const RECORD_GRACE: Duration = Duration::from_secs(5);
const CONNECTION_GRACE: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    #[error(transparent)]
    Policy(#[from] PolicyError),
    #[error("{0}")]
    Settings(String),
    #[error("{0}: {1}")]
    Io(String, #[source] std::io::Error),
}

/// A running gate for one or more switches. Dropping it stops it at once.
pub struct Gate {
    guards: Vec<Arc<Guard>>,
    addresses: Vec<SocketAddr>,
    tasks: JoinSet<()>,
    logs: Vec<Arc<Mutex<AuditLog>>>,
}

impl Gate {
    /// Serves on the current Tokio runtime. A switch need not be up yet. Port 0 takes any free port.
    pub async fn start(switches: impl IntoIterator<Item = Settings>) -> Result<Self, StartError> {
        let mut gate = Self { guards: Vec::new(), addresses: Vec::new(), tasks: JoinSet::new(), logs: Vec::new() };
        let mut logs = HashMap::new();
        let switches: Vec<Settings> = switches.into_iter().collect();
        let networks = Arc::new(networks::Networks::new(&switches));
        for settings in switches {
            let path = settings.audit.as_deref();
            let log = match logs.entry(path.and_then(|path| std::path::absolute(path).ok()).ok_or(gate.guards.len())) {
                Entry::Occupied(shared) => Arc::clone(shared.get()),
                Entry::Vacant(place) => {
                    let what = format!("cannot use the audit log {}", path.unwrap_or("".as_ref()).display());
                    let log = AuditLog::open(path, settings.audit_rotate_bytes).and_then(audit::keep_flushed);
                    let log = place.insert(log.map_err(|cause| StartError::Io(what, cause))?);
                    gate.logs.push(log.clone());
                    log.clone()
                }
            };
            let (stamps, wanted) = (reload::stamps(&settings), settings.listen);
            let guard = Guard::start(settings, log, networks.clone())?;
            gate.guards.push(guard.clone());
            let cannot_listen = |cause| StartError::Io(format!("cannot listen on {wanted}"), cause);
            let listener = TcpListener::bind(wanted).await.map_err(cannot_listen)?;
            let address = listener.local_addr().map_err(cannot_listen)?;
            guard
                .span
                .in_scope(|| tracing::info!("listening on {address} for the switch at {}", guard.settings.switch));
            gate.addresses.push(address);
            gate.tasks.spawn(listener::listen(guard.clone(), listener).instrument(guard.span.clone()));
            gate.tasks.spawn(reload::watch(guard, stamps));
        }
        Ok(gate)
    }

    /// Where controllers connect, in the order of the settings.
    pub fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    /// In the order of the settings. It never waits for a check.
    pub fn status(&self) -> Vec<SwitchStatus> {
        self.status_reader()()
    }

    /// [`Self::status`], for another task.
    pub fn status_reader(&self) -> impl Fn() -> Vec<SwitchStatus> + use<> {
        let guards: Vec<_> = self.guards.iter().map(Arc::downgrade).collect();
        move || guards.iter().filter_map(Weak::upgrade).map(|guard| guard.reporter.snapshot()).collect()
    }

    /// Reads policies and certificates again. Gives the causes for which some stay as they were.
    pub fn reload(&self) -> impl Future<Output = Vec<String>> + use<> {
        let reloads: JoinSet<_> = self.guards.iter().cloned().map(reload::reload).collect();
        async { reloads.join_all().await.into_iter().filter_map(Result::err).collect() }
    }

    /// Starts the comparison of each mirror with its switch. [`Counters::reads`] goes up when it has ended.
    #[doc(hidden)]
    pub fn compare_now(&self) {
        self.guards.iter().for_each(|guard| guard.submit(worker::Job::CompareNow));
    }

    /// Finishes the Writes that are under way, ends all streams, and completes the audit log.
    pub async fn shutdown(mut self) {
        let mut workers: JoinSet<_> = self.guards.iter().cloned().map(Guard::finish).collect();
        _ = tokio::time::timeout(WORKER_GRACE, async { while workers.join_next().await.is_some() {} }).await;
        self.guards.iter().for_each(|guard| guard.stop());
        _ = tokio::time::timeout(RECORD_GRACE, workers.join_all()).await;
        _ = tokio::time::timeout(CONNECTION_GRACE, async { while self.tasks.join_next().await.is_some() {} }).await;
        self.tasks.shutdown().await;
        let logs = std::mem::take(&mut self.logs);
        let closing = tokio::task::spawn_blocking(move || logs.iter().for_each(|log| locked(log).close()));
        _ = tokio::time::timeout(RECORD_GRACE, closing).await;
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        self.guards.iter().for_each(|guard| guard.stop());
        self.logs.iter().for_each(|log| locked(log).close());
    }
}

/// A panic leaves nothing half-done behind any of this crate's locks.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn shutting_down() -> tonic::Status {
    tonic::Status::unavailable("p4gate is shutting down")
}

fn sha256(bytes: &[u8]) -> String {
    format!("sha256:{}", hex::encode(Sha256::digest(bytes)))
}
