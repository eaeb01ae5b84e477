//! Warnings about rules that guard less than they seem to, and tables that do nothing.

use crate::input;
use p4gate_lint::{IdleRule, idle_rules};
use p4gate_model::Program;
use p4gate_policy::Bound;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

/// A warning is not worth a longer wait. `lint` takes all the time that it is given.
const PATIENCE: Duration = Duration::from_secs(3);

/// Looks for idle rules beside the check itself.
pub(super) struct Search {
    without_solver: Vec<IdleRule>,
    with_solver: mpsc::Receiver<Vec<IdleRule>>,
    deadline: Instant,
}

impl Search {
    pub(super) fn start(program: &Arc<Program>, bound: &Arc<Bound>) -> Self {
        for &table in &program.facts.absent_tables {
            let cause = "the program lacks this table: it is dead code, or the two files are of different builds";
            input::warn(&program.table(table).name, cause);
        }
        let (without_solver, (sender, with_solver)) = (idle_rules(program, bound, Duration::ZERO), mpsc::channel());
        let (program, bound) = (program.clone(), bound.clone());
        // The budget is shared out among the questions, and most need little of theirs.
        let search = move || sender.send(idle_rules(&program, &bound, 10 * PATIENCE));
        // Without the thread the channel is closed, and the rest is still reported.
        drop(thread::Builder::new().stack_size(8 << 20).spawn(search));
        Self { without_solver, with_solver, deadline: Instant::now() + PATIENCE }
    }

    /// A rule that has just been broken is not idle, so there is nothing to wait for unless `any_holds`.
    pub(super) fn finish(self, any_holds: bool) -> Vec<IdleRule> {
        let wait = if any_holds { self.deadline.saturating_duration_since(Instant::now()) } else { Duration::ZERO };
        self.with_solver.recv_timeout(wait).unwrap_or(self.without_solver)
    }
}
