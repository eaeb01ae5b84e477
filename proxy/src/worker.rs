//! The thread that owns a switch's mirror. Whatever may change the switch passes through it, one job at a time.

mod mirror;
mod monitors;
mod network;
mod packet;
mod push;
mod read_back;
mod standing;
mod sync;
mod write;

pub(crate) use packet::{PacketJob, Screen};

use crate::Guard;
use crate::audit::Event;
use crate::caller::Caller;
use crate::grpc::Framed;
use crate::link::{Connection, Failure};
use crate::networks::Member;
use crate::pipeline::LoadedModel;
use crate::report::undecided;
use crate::request::RawWrite;
use bytes::Bytes;
use http::HeaderMap;
use mirror::Mirror;
use p4gate_model::State;
use p4gate_policy::Policy;
use p4gate_verify::Refusal;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use sync::{Doubt, Trust};
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tokio::task::JoinHandle;
use tonic::Status;

/// After this long without a job, the worker does its chores.
const QUIET: Duration = Duration::from_millis(250);
/// The checker and the loader recurse as deep as a program's expressions nest.
const STACK_BYTES: usize = 256 << 20;

pub(crate) enum Job {
    Write(Call, RawWrite),
    Push(Call, Bytes),
    Packet(PacketJob),
    /// A controller has become primary for this device.
    Elected(u64),
    Reload(Arc<Policy>, oneshot::Sender<Result<(), String>>),
    Stop(oneshot::Sender<()>),
}

pub(crate) struct Call {
    pub(crate) caller: Arc<Caller>,
    pub(crate) headers: HeaderMap,
    pub(crate) reply: oneshot::Sender<Result<(), Status>>,
    pub(crate) _place_in_queue: OwnedSemaphorePermit,
}

struct Worker {
    guard: Arc<Guard>,
    runtime: Handle,
    models: Vec<LoadedModel>,
    policy: Arc<Policy>,
    device: u64,
    /// Set once a controller has worked with `device`'s pipeline. BMv2 is one switch under every id.
    is_device_settled: bool,
    /// The pipeline that reads and writes address.
    mirror: Option<Mirror>,
    /// The last state of a pipeline that has no mirror, for the replicas that it may have left.
    remains: Option<State>,
    /// Whether `mirror` is of a pipeline that waits for COMMIT.
    is_saved: bool,
    /// The pipeline that forwards packets meanwhile. It cannot be read.
    behind: Option<Mirror>,
    trust: Trust,
    /// Whether the last attempt to read the switch failed.
    was_out_of_sync: bool,
    /// Present if the policy has rules about a network.
    member: Option<Member>,
    /// Whether the switch had no pipeline when it was last seen with none live.
    was_empty: bool,
    tally: monitors::Tally,
    /// Since when the standing violations may have been out of date.
    survey_due_since: Option<Instant>,
    /// It would only crash again, until the policy or the pipeline changes.
    has_survey_crashed: bool,
}

pub(crate) fn spawn(
    guard: Arc<Guard>,
    models: Vec<LoadedModel>,
    member: Option<Member>,
    jobs: mpsc::Receiver<Job>,
) -> std::io::Result<()> {
    let policy = guard.policy.borrow().clone();
    let worker = Worker {
        runtime: Handle::current(),
        models,
        policy,
        device: guard.settings.device_id.unwrap_or(1),
        is_device_settled: false,
        mirror: None,
        remains: None,
        is_saved: false,
        behind: None,
        trust: Trust::default(),
        was_out_of_sync: false,
        member,
        was_empty: false,
        tally: monitors::Tally::default(),
        survey_due_since: None,
        has_survey_crashed: false,
        guard,
    };
    std::thread::Builder::new()
        .name("checker".into())
        .stack_size(STACK_BYTES)
        .spawn(move || worker.run(&jobs))
        .map(drop)
}

impl Worker {
    fn run(mut self, jobs: &mpsc::Receiver<Job>) {
        let _span = self.guard.span.clone().entered();
        self.surviving(|worker| worker.keep_fresh(true));
        loop {
            let job = jobs.recv_timeout(QUIET).ok();
            let is_quiet = job.is_none();
            match job {
                Some(Job::Stop(done)) => {
                    self.surviving(|worker| worker.tally_monitors(true));
                    self.guard.reporter.write_counts(true);
                    // The log's lock is let go before anyone is told.
                    drop(self);
                    _ = done.send(());
                    return;
                }
                _ if self.guard.is_stopping() => continue,
                Some(Job::Write(call, write)) => self.write(call, write),
                Some(Job::Push(call, request)) => self.push(call, request),
                Some(Job::Packet(packet)) => self.packet_out(packet),
                Some(Job::Elected(device)) => self.elected(device),
                Some(Job::Reload(policy, reply)) => {
                    let outcome = self.surviving(|worker| worker.reload(policy));
                    _ = reply.send(outcome.unwrap_or_else(|| Err(crashed().to_string())));
                }
                None => {}
            }
            self.surviving(|worker| worker.keep_fresh(is_quiet));
            self.keep_standing_fresh(is_quiet);
            self.surviving(|worker| worker.tally_monitors(false));
            self.guard.reporter.write_counts(false);
        }
    }

    /// `None` if the work panicked. Then the checker may be in any state, so it is built anew from a fresh read.
    fn surviving<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        let outcome = catch_unwind(AssertUnwindSafe(|| work(self))).ok();
        if outcome.is_none() {
            tracing::error!("the checker crashed; this is a bug in p4gate");
            self.distrust(Doubt::Wrong);
            self.trust.back_off();
        }
        outcome
    }

    fn reload(&mut self, policy: Arc<Policy>) -> Result<(), String> {
        let member = self.guard.networks.member(&policy, &self.guard.settings)?;
        let bind = |mirror: &Option<Mirror>| mirror.as_ref().map(|mirror| mirror.pipeline.bind(&policy)).transpose();
        let bounds = [bind(&self.mirror)?, bind(&self.behind)?];
        for (slot, bound) in [&mut self.mirror, &mut self.behind].into_iter().zip(bounds) {
            slot.iter_mut().zip(bound).for_each(|(mirror, bound)| mirror.set_policy(bound));
        }
        if let Some(old) = std::mem::replace(&mut self.member, member) {
            old.network.set_absent(old.switch, p4gate_verify::Absence::OutOfSync);
        }
        if self.trust.connection().is_some() {
            self.join_network();
        }
        (self.policy, self.has_survey_crashed) = (policy.clone(), false);
        self.guard.reporter.status().policy = policy.hash().into();
        self.guard.policy.send_replace(policy);
        self.trust.forget_failure();
        self.mirror_replaced();
        self.guard.reporter.event(Event::PolicyLoaded, "a new policy is in force", None);
        Ok(())
    }

    fn mirror_replaced(&mut self) {
        self.survey_due_since.get_or_insert_with(Instant::now);
        self.guard.reporter.status().standing.clear();
        self.publish();
    }

    fn wait<T>(&self, task: JoinHandle<Result<T, Failure>>) -> Result<T, Failure> {
        wait(&self.runtime, task)
    }

    fn connect(&self) -> Result<Connection, Status> {
        let guard = self.guard.clone();
        Ok(self.wait(self.runtime.spawn(async move { guard.link.connect().await.map_err(Failure::Lost) }))?)
    }

    /// A call of the gate's own.
    fn ask(
        &self,
        connection: &Connection,
        path: &'static str,
        request: &impl prost::Message,
    ) -> Result<Vec<Bytes>, Failure> {
        let patience = self.guard.settings.switch_timeout * SLOW_CALL;
        self.wait(self.runtime.spawn(connection.clone().call(path, HeaderMap::new(), Framed::of(request), patience)))
    }
}

/// A push, and the read of a large table, get this many times as long as a Write.
const SLOW_CALL: u32 = 4;

fn wait<T>(runtime: &Handle, task: JoinHandle<Result<T, Failure>>) -> Result<T, Failure> {
    runtime.block_on(task).unwrap_or_else(|_| Err(Failure::Lost(Status::unavailable("p4gate is shutting down"))))
}

fn crashed() -> Refusal {
    undecided("the checker crashed, so p4gate reads the switch again")
}
