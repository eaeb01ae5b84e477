//! Writes and pushes, from their first byte to the worker's queue. Nothing is decoded for a caller that is not primary.

use crate::backlog::Turn;
use crate::batch::Reply;
use crate::caller::Caller;
use crate::grpc::{self, Framed, Messages};
use crate::kind::Facts;
use crate::link::{self, Failure};
use crate::permit::Permit;
use crate::report::{Attempt, refusal_of};
use crate::request::{RawWrite, Sender};
use crate::worker::{Call, Job};
use crate::{Guard, limits, locked};
use bytes::Bytes;
use http::{HeaderMap, Request};
use hyper::body::Incoming;
use p4gate_proto::wire;
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::oneshot;
use tonic::{Code, Status};

/// What the switch or the worker answered. An error around it is the refusal of the whole call, with no record yet.
type Answer = Result<(), Status>;

pub(super) async fn answer(guard: &Arc<Guard>, caller: Arc<Caller>, request: Request<Incoming>) -> Answer {
    let what = if request.uri().path() == link::WRITE { "a Write" } else { "a push" };
    let status = match admit(guard, &caller, request).await {
        Ok(answer) => return answer,
        Err(status) => status,
    };
    let record = move |guard: &Guard| {
        let policy = guard.policy.borrow().clone();
        guard.reporter.refused_whole(Attempt::new(caller.name(&policy), what), status)
    };
    Err(guard.off_thread(record).await.unwrap_or_else(crate::shutting_down))
}

async fn admit(guard: &Arc<Guard>, caller: &Arc<Caller>, request: Request<Incoming>) -> Result<Answer, Status> {
    let deadline = grpc::timeout(request.headers()).map(|timeout| (Instant::now(), timeout));
    let too_many = |_| Status::resource_exhausted(format!("{} calls wait for p4gate already", limits::QUEUED_CALLS));
    let place = guard.queued_calls.clone().try_acquire_owned().map_err(too_many)?;
    let (head, body) = request.into_parts();
    let message = Messages::new(body, limits::MESSAGE_BYTES).within(guard.room_for(caller)).only().await?;
    let is_write = head.uri.path() == link::WRITE;
    if is_write && let Some((permit, turn)) = turn_to_forward(guard).await? {
        // On a task of its own, since the outcome is needed even if the controller stops waiting.
        let forwarding = forward(guard.clone(), (permit, turn), caller.clone(), head.headers, message);
        return tokio::spawn(forwarding).await.map_err(|_| crate::shutting_down());
    }
    let sender = Sender::of(&message)?;
    if is_write && count_updates(&message) == Some(0) {
        RawWrite::parse(message)?;
        return Ok(send_empty(guard, link::WRITE, &head.headers, &sender).await);
    }
    require_primary(guard, &head.headers, &sender).await?;
    let (reply, outcome) = oneshot::channel();
    let call = Call { caller: caller.clone(), headers: head.headers, deadline, reply, _place_in_queue: place };
    guard.submit(match is_write {
        true => Job::Write(call, RawWrite::parse(message)?),
        false => Job::Push(call, message, guard.backlog.hurried_turn().await),
    });
    outcome.await.map_err(|_| crate::shutting_down())
}

fn count_updates(write: &[u8]) -> Option<usize> {
    wire::fields(write).try_fold(0, |count, field| Some(count + usize::from(field.ok()?.0 == 4)))
}

/// `None` unless the policy only audits. No other policy can take over during the turn.
async fn turn_to_forward(guard: &Guard) -> Result<Option<(Permit, Turn)>, Status> {
    if !guard.policy.borrow().only_audits() {
        return Ok(None);
    }
    let turn = guard.backlog.turn().await;
    if guard.is_stopping() {
        return Err(crate::shutting_down());
    }
    Ok(Permit::audit_only(&guard.policy.borrow()).map(|permit| (permit, turn)))
}

async fn forward(
    guard: Arc<Guard>,
    (_, turn): (Permit, Turn),
    caller: Arc<Caller>,
    headers: HeaderMap,
    message: Bytes,
) -> Answer {
    let (connection, sent_at) = (guard.link.connect().await?, Instant::now());
    let patience = guard.patience(link::WRITE, &headers);
    let outcome = tokio::select! {
        outcome = connection.call(link::WRITE, headers, Framed::raw(&message), patience) => outcome.map(drop),
        () = guard.stopped() => Err(Failure::Lost(crate::shutting_down())),
    };
    let (answer, updates) = (outcome.clone().map_err(Status::from), count_updates(&message).unwrap_or(1));
    let reply = count_results(&guard, outcome.clone(), updates);
    // A backup's Write is no work for the checker.
    let was_turned_away = matches!(&reply, Reply::NoneApplied(it) | Reply::SomeApplied(it) if it.code() == Code::PermissionDenied)
        && Sender::of(&message).is_ok_and(|sender| guard.elections.is_primary(&sender) != Some(true));
    if was_turned_away {
        return answer;
    }
    let unreadable = RawWrite::parse(message.clone()).err();
    if updates > 0 {
        turn.queue(&guard, caller.clone(), (message, updates), sent_at, outcome);
    } else {
        drop(turn);
    }
    // This takes no judging, so it need not take its chance in the backlog.
    if let Some(refusal) = unreadable.as_ref().map(refusal_of) {
        let record = move |guard: &Guard| {
            let policy = guard.policy.borrow().clone();
            guard.reporter.noted(Attempt::new(caller.name(&policy), "a Write"), &[refusal]);
        };
        guard.off_thread(record).await;
    }
    answer
}

fn count_results(guard: &Guard, outcome: Result<(), Failure>, updates: usize) -> Reply {
    let mut status = guard.reporter.status();
    let reply = Reply::of(outcome, updates, Facts::of(status.kind));
    let applied = reply.applied_count(updates);
    status.counters.accepted += applied as u64;
    status.counters.failed_at_switch += (updates - applied) as u64;
    reply
}

/// A backup must hear that it is one, even if none of its updates would reach the switch.
async fn require_primary(guard: &Guard, headers: &HeaderMap, sender: &Sender) -> Result<(), Status> {
    if guard.elections.is_primary(sender) == Some(true) {
        return Ok(());
    }
    // Stratum looks at the sender of a push first, and then finds that this one has no action.
    let is_stratum = locked(&guard.server).passes_any_empty_write();
    let has_no_id = is_stratum && sender.election_id.unwrap_or_default() == Default::default();
    match send_empty(guard, if is_stratum { link::SET_PIPELINE } else { link::WRITE }, headers, sender).await {
        Err(status) if matches!(status.code(), Code::PermissionDenied | Code::NotFound | Code::Unauthenticated) => {
            Err(status)
        }
        Err(status) if has_no_id => Err(status),
        _ if guard.elections.is_primary(sender) == Some(false) => Err(Status::permission_denied("Not primary")),
        _ => Ok(()),
    }
}

/// A Write with no updates, or a push with no action and no config.
async fn send_empty(guard: &Guard, path: &'static str, headers: &HeaderMap, sender: &Sender) -> Answer {
    let call =
        guard.link.connect().await?.call(path, headers.clone(), Framed::of(sender), guard.settings.switch_timeout);
    call.await.map(drop).map_err(Failure::into)
}
