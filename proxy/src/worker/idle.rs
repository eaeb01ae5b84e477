//! Warns of rules that guard less than they seem to. The search has a thread of its own, and nothing waits for it.

use crate::{Guard, locked};
use p4gate_lint::idle_rules;
use p4gate_model::Program;
use p4gate_policy::Bound;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

const SOLVER_BUDGET: Duration = Duration::from_secs(30);
/// The solver leaves the processor to the Writes that follow a push.
const SOLVER_DELAY: Duration = Duration::from_secs(1);

/// The switches of a gate tend to get their pipelines together, and one search at a time is load enough.
static SEARCHING: Mutex<()> = Mutex::new(());

/// What was last searched. A search goes on only while its own is that.
#[derive(Default)]
pub(super) struct IdleSearch(Option<Arc<Binding>>);

struct Binding {
    program: Arc<Program>,
    bound: Arc<Bound>,
    policy: String,
}

impl IdleSearch {
    /// Starts anew, unless this program and the policy with this hash have had their search.
    pub(super) fn follow(&mut self, guard: &Arc<Guard>, bound: Option<(&Arc<Program>, &Arc<Bound>)>, policy: &str) {
        let is_same =
            |(old, (program, _)): (&Arc<Binding>, _)| Arc::ptr_eq(&old.program, program) && old.policy == policy;
        if self.0.as_ref().zip(bound).is_some_and(is_same) {
            return;
        }
        let mut status = guard.reporter.status();
        status.idle_rules.clear();
        self.0 = bound.map(|(program, bound)| {
            Arc::new(Binding { program: program.clone(), bound: bound.clone(), policy: policy.into() })
        });
        drop(status);
        let Some(binding) = self.0.as_ref().map(Arc::downgrade) else { return };
        let (guard, thread) = (Arc::downgrade(guard), std::thread::Builder::new().name("idle rules".into()));
        let started = thread.stack_size(super::STACK_BYTES).spawn(move || {
            search(&guard, &binding, Duration::ZERO)?;
            std::thread::sleep(SOLVER_DELAY);
            let _turn = locked(&SEARCHING);
            search(&guard, &binding, SOLVER_BUDGET)
        });
        if let Err(error) = started {
            tracing::warn!(%error, "cannot look for rules that guard less than they seem to");
        }
    }
}

/// `None` if the result is no longer wanted.
fn search(guard: &Weak<Guard>, binding: &Weak<Binding>, budget: Duration) -> Option<()> {
    let (program, bound) = binding.upgrade().map(|it| (it.program.clone(), it.bound.clone()))?;
    let (found, guard) = (idle_rules(&program, &bound, budget), guard.upgrade()?);
    let mut status = guard.reporter.status();
    binding.upgrade()?;
    let known = std::mem::replace(&mut status.idle_rules, found.clone());
    drop(status);
    for idle in found.iter().filter(|idle| !known.contains(idle)) {
        guard.span.in_scope(|| tracing::warn!(rule = idle.rule, code = idle.code, "{idle}"));
    }
    Some(())
}
