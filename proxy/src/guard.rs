//! What the tasks and the worker thread of one switch share.

use crate::audit::{AuditLog, Event};
use crate::backlog::Backlog;
use crate::caller::Caller;
use crate::calls::Elections;
use crate::kind::Server;
use crate::link::Link;
use crate::monitors::Reports;
use crate::networks::Networks;
use crate::pipeline::LoadedModel;
use crate::report::{Attempt, Reporter};
use crate::settings::Settings;
use crate::status::SwitchStatus;
use crate::tls::Tls;
use crate::worker::{self, Job, Screen};
use crate::{StartError, limits, reload};
use p4gate_model::PORT_WIDTH;
use p4gate_policy::Policy;
use p4gate_verify::Refusal;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, watch};
use tonic::Status;

pub(crate) struct Guard {
    pub(crate) settings: Settings,
    pub(crate) span: tracing::Span,
    pub(crate) runtime: Handle,
    pub(crate) link: Link,
    pub(crate) server: Mutex<Server>,
    pub(crate) backlog: Backlog,
    pub(crate) reporter: Reporter,
    pub(crate) elections: Elections,
    pub(crate) reports: Reports,
    pub(crate) networks: Arc<Networks>,
    /// The worker replaces these two.
    pub(crate) policy: watch::Sender<Arc<Policy>>,
    pub(crate) screen: watch::Sender<Option<Arc<Screen>>>,
    pub(crate) tls: watch::Sender<Tls>,
    pub(crate) reloading: tokio::sync::Mutex<()>,
    pub(crate) streams: Arc<Semaphore>,
    pub(crate) queued_calls: Arc<Semaphore>,
    pub(crate) queued_packets: Arc<Semaphore>,
    /// A permit for each byte of the messages that wait: from primaries' connections, and from all others.
    rooms: [Arc<Semaphore>; 2],
    jobs: mpsc::Sender<Job>,
    phase: watch::Sender<Phase>,
    /// The last phase, for those who ask at every update.
    has_stopped: AtomicBool,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Serving,
    /// Streams stay open, since the Write under way needs its controller to stay primary.
    Finishing,
    Stopped,
}

impl Guard {
    /// Loads what the settings name, and starts the worker.
    pub(crate) fn start(
        settings: Settings,
        log: Arc<Mutex<AuditLog>>,
        networks: Arc<Networks>,
    ) -> Result<Arc<Self>, StartError> {
        let wrong = |cause: String| StartError::Settings(format!("{}: {cause}", settings.name));
        if settings.cpu_port.is_some_and(|port| port >> PORT_WIDTH != 0) {
            return Err(wrong(format!("the CPU port is the program's own, of {PORT_WIDTH} bits")));
        }
        if settings.switch_timeout.is_zero() {
            return Err(wrong("the switch's timeout must be above 0".into()));
        }
        if settings.switch.parse() == Ok(settings.listen) {
            return Err(wrong("the gate would be its own switch".into()));
        }
        let policy = reload::read_policy(&settings)?;
        let member = networks.member(&policy, &settings).map_err(wrong)?;
        let models = settings.models.iter().map(LoadedModel::read).collect::<Result<_, _>>().map_err(wrong)?;
        let tls = watch::Sender::new(Tls::load(&settings).map_err(wrong)?);
        let status =
            SwitchStatus { name: settings.name.clone(), policy: policy.hash().into(), ..SwitchStatus::default() };
        let (jobs, inbox) = mpsc::channel();
        let guard = Arc::new(Self {
            span: tracing::error_span!("switch", name = settings.name),
            link: Link::new(&settings.switch, tls.subscribe()).map_err(StartError::Settings)?,
            runtime: Handle::current(),
            server: Mutex::new(settings.switch_kind.map(Server::Of).unwrap_or_default()),
            backlog: Backlog::default(),
            reporter: Reporter::new(log, status),
            elections: Elections::default(),
            reports: Reports::default(),
            networks,
            policy: watch::Sender::new(policy),
            screen: watch::Sender::default(),
            tls,
            reloading: tokio::sync::Mutex::default(),
            streams: Semaphore::new(limits::STREAM_CHANNELS).into(),
            queued_calls: Semaphore::new(limits::QUEUED_CALLS).into(),
            queued_packets: Semaphore::new(limits::QUEUED_MESSAGES).into(),
            rooms: [limits::PRIMARY_ROOM_BYTES, limits::OTHERS_ROOM_BYTES].map(|bytes| Semaphore::new(bytes).into()),
            jobs,
            phase: watch::Sender::new(Phase::Serving),
            has_stopped: AtomicBool::new(false),
            settings,
        });
        worker::spawn(guard.clone(), models, member, inbox)
            .map_err(|cause| StartError::Io("cannot start a thread".into(), cause))?;
        Ok(guard)
    }

    /// If the worker has stopped, the job is dropped, and with it the channel for its reply.
    pub(crate) fn submit(&self, job: Job) {
        _ = self.jobs.send(job);
    }

    /// Ends once the worker has finished the job at hand.
    pub(crate) async fn finish(self: Arc<Self>) {
        self.phase.send_if_modified(|phase| {
            *phase == Phase::Serving && {
                *phase = Phase::Finishing;
                true
            }
        });
        let _turn = self.backlog.hurried_turn().await;
        let (done, finished) = tokio::sync::oneshot::channel();
        self.submit(Job::Stop(done));
        _ = finished.await;
    }

    /// Ends streams and connections.
    pub(crate) fn stop(&self) {
        self.has_stopped.store(true, Ordering::Relaxed);
        self.phase.send_replace(Phase::Stopped);
        self.submit(Job::Stop(tokio::sync::oneshot::channel().0));
    }

    pub(crate) fn is_stopping(&self) -> bool {
        *self.phase.borrow() != Phase::Serving
    }

    pub(crate) fn has_stopped(&self) -> bool {
        self.has_stopped.load(Ordering::Relaxed)
    }

    /// Where the bytes of a caller's messages find room, which depends on whether it is primary when they come.
    pub(crate) fn room_for(self: &Arc<Self>, caller: &Arc<Caller>) -> impl Fn() -> Arc<Semaphore> + use<> {
        let (guard, caller) = (self.clone(), caller.clone());
        move || guard.rooms[usize::from(!guard.elections.has_primary(&caller))].clone()
    }

    /// Records objections that audit mode overrules. Unless the policy only audits, what cannot be recorded is refused.
    pub(crate) fn overruled(&self, attempt: Attempt, objections: &[Refusal]) -> Result<(), Status> {
        if objections.is_empty() || self.policy.borrow().only_audits() {
            self.reporter.noted(attempt, objections);
            return Ok(());
        }
        self.reporter.overruled(attempt, objections)
    }

    pub(crate) async fn stopped(&self) {
        _ = self.phase.subscribe().wait_for(|&phase| phase == Phase::Stopped).await;
    }

    /// For work that may compute or wait for a disk. `None` if it panicked.
    pub(crate) async fn off_thread<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Option<T> {
        let guard = self.clone();
        tokio::task::spawn_blocking(move || guard.span.in_scope(|| work(&guard))).await.ok()
    }

    pub(crate) async fn record_call(self: &Arc<Self>, event: Event, controller: &str, path: &str) -> io::Result<()> {
        let (controller, path) = (controller.to_owned(), path.to_owned());
        let recorded = self.off_thread(move |guard| guard.reporter.call(event, &controller, &path)).await;
        recorded.unwrap_or_else(|| Err(io::Error::other("the writer crashed")))
    }
}
