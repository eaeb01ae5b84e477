//! What the tasks and the worker thread of one switch share.

use crate::audit::{AuditLog, Event};
use crate::calls::Elections;
use crate::link::Link;
use crate::monitors::Reports;
use crate::networks::Networks;
use crate::pipeline::LoadedModel;
use crate::report::Reporter;
use crate::settings::Settings;
use crate::status::SwitchStatus;
use crate::tls::Tls;
use crate::worker::{self, Job, Screen};
use crate::{StartError, limits, reload};
use p4gate_model::PORT_WIDTH;
use p4gate_policy::Policy;
use std::io;
use std::sync::{Arc, Mutex, mpsc};
use tokio::sync::{Semaphore, watch};

pub(crate) struct Guard {
    pub(crate) settings: Settings,
    pub(crate) span: tracing::Span,
    pub(crate) link: Link,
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
    jobs: mpsc::Sender<Job>,
    phase: watch::Sender<Phase>,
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
            jobs,
            phase: watch::Sender::new(Phase::Serving),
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

    /// Gives a channel that closes once the worker has finished the job at hand.
    pub(crate) fn finish(&self) -> tokio::sync::oneshot::Receiver<()> {
        self.phase.send_replace(Phase::Finishing);
        let (done, finished) = tokio::sync::oneshot::channel();
        self.submit(Job::Stop(done));
        finished
    }

    /// Ends streams and connections.
    pub(crate) fn stop(&self) {
        self.phase.send_replace(Phase::Stopped);
        self.submit(Job::Stop(tokio::sync::oneshot::channel().0));
    }

    pub(crate) fn is_stopping(&self) -> bool {
        *self.phase.borrow() != Phase::Serving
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
