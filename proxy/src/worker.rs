//! The thread that owns a switch's mirror. Whatever may change the switch passes through it, one job at a time.
//!
//! Two enums hold what it knows. [`Pipelines`] says which programs the switch has, and [`Trust`] whether their mirrors
//! are right. Neither touches a socket.

mod compare;
mod forwarded;
mod idle;
mod mirror;
mod monitors;
mod network;
mod packet;
mod pipelines;
mod push;
mod rebuild;
mod standing;
mod sync;
mod trust;
mod write;
mod writer;

pub(crate) use packet::Screen;

use crate::Guard;
use crate::audit::Event;
use crate::backlog::{ForwardedWrite, Gap, Turn};
use crate::caller::Caller;
use crate::calls::WaitingPacket;
use crate::kind::Facts;
use crate::networks::NetworkMember;
use crate::pipeline::LoadedModel;
use crate::report::{Attempt, undecided};
use crate::request::RawWrite;
use bytes::Bytes;
use compare::Comparison;
use http::HeaderMap;
use mirror::{Hidden, Mirror};
use p4gate_policy::Policy;
use p4gate_verify::Refusal;
use pipelines::Pipelines;
use standing::Survey;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};
use sync::Device;
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tonic::Status;
use trust::{Doubt, Trust};

/// After this long without a job, the worker does its chores.
const QUIET: Duration = Duration::from_millis(250);
/// The checker and the loader recurse as deep as a program's expressions nest.
const STACK_BYTES: usize = 256 << 20;

pub(crate) enum Job {
    Write(Call, RawWrite),
    Push(Call, Bytes, Turn),
    /// Empty if a screen has let it through meanwhile.
    Packet(Arc<Mutex<Option<WaitingPacket>>>),
    Forwarded(ForwardedWrite),
    Gap(Gap),
    /// A controller has become primary for this device.
    Elected(u64),
    /// The comparison that began at this time has a step waiting.
    Compare(Instant),
    /// For a benchmark, which cannot wait for a comparison to come due.
    CompareNow,
    Reload(Arc<Policy>, oneshot::Sender<Result<(), String>>),
    Stop(oneshot::Sender<()>),
}

pub(crate) struct Call {
    pub(crate) caller: Arc<Caller>,
    pub(crate) headers: HeaderMap,
    /// When the call came, and how long the controller waits.
    pub(crate) deadline: Option<(Instant, Duration)>,
    pub(crate) reply: oneshot::Sender<Result<(), Status>>,
    pub(crate) _place_in_queue: OwnedSemaphorePermit,
}

struct Worker {
    guard: Arc<Guard>,
    models: Vec<LoadedModel>,
    policy: Arc<Policy>,
    /// Present if the policy has rules about a network.
    member: Option<NetworkMember>,
    device: Device,
    pipelines: Pipelines,
    hidden: Hidden,
    trust: Trust,
    comparison: Comparison,
    survey: Survey,
    idle: idle::IdleSearch,
    tally: monitors::Tally,
}

pub(crate) fn spawn(
    guard: Arc<Guard>,
    models: Vec<LoadedModel>,
    member: Option<NetworkMember>,
    jobs: mpsc::Receiver<Job>,
) -> std::io::Result<()> {
    let (policy, facts) = (guard.policy.borrow().clone(), Facts::of(guard.settings.switch_kind.unwrap_or_default()));
    let device = Device::new(guard.settings.device_id.unwrap_or(1), facts);
    let (pipelines, hidden, trust, comparison, survey, idle, tally) = Default::default();
    let worker =
        Worker { guard, models, policy, member, device, pipelines, hidden, trust, comparison, survey, idle, tally };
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
                    self.guard.backlog.record_skipped(&self.guard.reporter, true);
                    _ = done.send(());
                    return;
                }
                Some(job) => self.carry_out(job),
                None => {}
            }
            if !self.guard.is_stopping() {
                self.surviving(|worker| worker.keep_fresh(is_quiet));
                self.keep_standing_fresh(is_quiet);
                self.surviving(|worker| worker.tally_monitors(false));
                self.guard.backlog.record_skipped(&self.guard.reporter, false);
            }
        }
    }

    fn carry_out(&mut self, job: Job) {
        let turn_away = |call: Call, what| {
            let attempt = Attempt::new(call.caller.name(&self.policy), what);
            _ = call.reply.send(Err(self.guard.reporter.refused_whole(attempt, crate::shutting_down())));
        };
        match job {
            Job::Forwarded(write) => self.judge_forwarded(write),
            Job::Gap(gap) => self.skip(gap.swap(0, std::sync::atomic::Ordering::SeqCst)),
            Job::Write(call, _) if self.guard.is_stopping() => turn_away(call, "a Write"),
            Job::Push(call, ..) if self.guard.is_stopping() => turn_away(call, "a push"),
            _ if self.guard.is_stopping() => {}
            Job::Write(call, write) => self.write(call, write),
            Job::Push(call, request, _turn) => self.push(call, &request),
            Job::Packet(packet) => {
                let packet = crate::locked(&packet).take();
                packet.into_iter().for_each(|packet| self.packet_out(packet));
            }
            Job::Elected(device) => drop(self.surviving(|worker| worker.elected(device))),
            Job::Compare(began) => drop(self.surviving(|worker| worker.compare_step(began))),
            Job::CompareNow => self.comparison.fall_due(),
            Job::Reload(policy, reply) => {
                let outcome = self.surviving(|worker| worker.reload(policy));
                _ = reply.send(outcome.unwrap_or_else(|| Err(crashed().to_string())));
            }
            Job::Stop(_) => {}
        }
    }

    /// `None` if the work panicked. Then the checker may be in any state, so it is built anew from a fresh read.
    fn surviving<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        let outcome = catch_unwind(AssertUnwindSafe(|| work(self))).ok();
        if outcome.is_none() {
            tracing::error!("the checker crashed; this is a bug in p4gate");
            // Leaving asks the checker too. Once it is dropped, the network counts on it no longer.
            _ = catch_unwind(AssertUnwindSafe(|| self.distrust(Doubt::Wrong)));
            self.trust.failed(trust::Unsynced::Because("the checker crashed".into()), None, Instant::now());
        }
        outcome
    }

    fn reload(&mut self, policy: Arc<Policy>) -> Result<(), String> {
        let member = self.guard.networks.member(&policy, &self.guard.settings)?;
        let bounds = self.pipelines.all().map(|mirror| mirror.pipeline.bind(&policy)).collect::<Result<Vec<_>, _>>()?;
        self.pipelines.all_mut().zip(bounds).for_each(|(mirror, bound)| mirror.set_policy(bound));
        if let Some(old) = std::mem::replace(&mut self.member, member) {
            old.network.set_absent(old.switch, p4gate_verify::Absence::OutOfSync);
        }
        // A mirror that was kept behind the switch is good enough for a log, and not for a proof.
        if self.policy.only_audits() && !policy.only_audits() {
            self.distrust(Doubt::StillChanging);
        }
        if self.trust.connection().is_some() {
            self.join_network();
        }
        (self.policy, self.survey) = (policy.clone(), Survey::default());
        self.guard.reporter.status().policy = policy.hash().into();
        self.guard.policy.send_replace(policy);
        self.trust.retry_now();
        self.mirror_replaced();
        self.guard.reporter.event(Event::PolicyLoaded, "a new policy is in force", None);
        Ok(())
    }

    fn mirror_replaced(&mut self) {
        self.survey.fall_due();
        self.guard.reporter.status().standing.clear();
        let bound = self.pipelines.addressed().map(|mirror| (&mirror.pipeline.program, &mirror.bound));
        self.idle.follow(&self.guard, bound, self.policy.hash());
        self.publish();
    }

    /// Shows the mirror to the status, and to the streams that screen packets.
    fn publish(&self) {
        let (mut status, mirror) = (self.guard.reporter.status(), self.pipelines.addressed());
        (status.device, status.kind, status.sync) = (self.device.id, self.device.facts.kind, self.trust.sync_state());
        status.pipeline = mirror.map(|mirror| mirror.pipeline.hash.clone());
        (status.program, status.bound) = mirror.map(|it| (it.pipeline.program.clone(), it.bound.clone())).unzip();
        status.entries = mirror.map_or(0, |mirror| mirror.checker.state().entry_count());
        status.unread_tables = mirror.and_then(|mirror| mirror.unread.summary.clone());
        drop(status);
        self.guard.reports.show(self.pipelines.all().last().map(|live| live.pipeline.clone()));
        let screen = self.pipelines.only().zip(self.trust.read_on());
        self.show_screen(screen.map(|(it, on)| Screen::new(self.device.id, on, it.pipeline.clone(), it.bound.clone())));
    }
}

fn crashed() -> Refusal {
    undecided("the checker crashed, so p4gate reads the switch again")
}
