//! Takes up changes to the policy and the certificates.

use crate::audit::Event;
use crate::settings::{PolicySource, Settings};
use crate::tls::Tls;
use crate::worker::Job;
use crate::{Guard, StartError};
use p4gate_policy::Policy;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::sync::oneshot;

/// A change is taken up once it has lasted from one look to the next, so that a file is not read half-written.
const LOOK_EVERY: Duration = Duration::from_millis(500);

/// Changes when any of the files does.
pub(crate) type Stamps = Vec<Option<(SystemTime, u64)>>;

pub(crate) fn stamps(settings: &Settings) -> Stamps {
    let policy = if let PolicySource::File(path) = &settings.policy { Some(path) } else { None };
    let certificates = [&settings.tls, &settings.switch_tls].into_iter().flat_map(|tls| [&tls.cert, &tls.key, &tls.ca]);
    let stamp = |path| std::fs::metadata(path).and_then(|file| Ok((file.modified()?, file.len()))).ok();
    certificates.flatten().chain(policy).map(stamp).collect()
}

pub(crate) fn read_policy(settings: &Settings) -> Result<Arc<Policy>, StartError> {
    let policy = match &settings.policy {
        PolicySource::File(path) => Arc::new(Policy::read(path)?),
        PolicySource::Fixed(policy) => policy.clone(),
    };
    if !policy.controllers().is_empty() && settings.tls.ca.is_none() {
        return Err(StartError::Settings(
            "the policy lists `controllers`, and only a client CA lets p4gate tell them apart".into(),
        ));
    }
    Ok(policy.for_switch(&settings.name).map_or(policy, Arc::new))
}

pub(crate) async fn watch(guard: Arc<Guard>, mut loaded: Stamps) {
    let mut last_seen = loaded.clone();
    while !loaded.is_empty() {
        tokio::select! {
            () = tokio::time::sleep(LOOK_EVERY) => {}
            () = guard.stopped() => return,
        }
        let Some(seen) = guard.off_thread(|guard| stamps(&guard.settings)).await else { return };
        if seen == last_seen && seen != loaded {
            loaded.clone_from(&seen);
            _ = reload(guard.clone()).await;
        }
        last_seen = seen;
    }
}

/// Whatever cannot be loaded stays as it was.
pub(crate) async fn reload(guard: Arc<Guard>) -> Result<(), String> {
    let _one_at_a_time = guard.reloading.lock().await;
    let stopped = || "p4gate is shutting down".to_owned();
    let read = guard.off_thread(|guard| (Tls::load(&guard.settings), read_policy(&guard.settings)));
    let (tls, policy) = read.await.ok_or_else(stopped)?;
    let tls = tls.map(|tls| drop(guard.tls.send_replace(tls))).inspect_err(|cause| {
        guard.span.in_scope(|| tracing::error!("the old certificates stay in force: {cause}"));
    });
    let policy = match policy {
        Ok(policy) if policy.hash() == guard.policy.borrow().hash() => Ok(()),
        Ok(policy) => {
            // No Write may be forwarded unjudged once a policy that enforces is in force.
            let was_auditing = guard.policy.borrow().only_audits();
            let _turn = if was_auditing { Some(guard.backlog.hurried_turn().await) } else { None };
            let (reply, outcome) = oneshot::channel();
            guard.submit(Job::Reload(policy, reply));
            outcome.await.map_err(|_| stopped())?
        }
        Err(StartError::Policy(error)) => Err(error.one_line()),
        Err(other) => Err(other.to_string()),
    };
    if let Err(cause) = &policy {
        let message = format!("the old policy stays in force: {cause}");
        guard.off_thread(move |guard| guard.reporter.event(Event::PolicyRefused, &message, None)).await;
    }
    let outcome = policy.and(tls);
    guard.reporter.status().reload_error = outcome.clone().err();
    outcome
}
