//! Looks for the violations that stand, and reports those that are new.

use super::Worker;
use crate::audit::Event;
use p4gate_verify::Standing;
use std::time::{Duration, Instant};

/// How long a survey waits for a quiet moment.
const SURVEY_DELAY: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Default)]
pub(super) enum Survey {
    #[default]
    Fresh,
    DueSince(Instant),
    /// It would only crash again, until the policy or the pipeline changes.
    Crashed,
}

impl Survey {
    pub(super) fn fall_due(&mut self) {
        if let Self::Fresh = self {
            *self = Self::DueSince(Instant::now());
        }
    }
}

impl Worker {
    pub(super) fn keep_standing_fresh(&mut self, is_quiet: bool) {
        let work = match self.survey {
            Survey::DueSince(since) if is_quiet || since.elapsed() > SURVEY_DELAY => Self::survey,
            Survey::Fresh if is_quiet => Self::follow_network,
            _ => return,
        };
        if self.surviving(work).is_none() {
            self.survey = Survey::Crashed;
        }
    }

    fn survey(&mut self) {
        let Some(mirror) = self.pipelines.addressed_mut().filter(|_| self.trust.connection().is_some()) else { return };
        self.survey = Survey::Fresh;
        let mut now = mirror.checker.standing();
        now.iter_mut().for_each(|it| it.problem = it.problem.take().map(|problem| mirror.unread.explain(problem)));
        self.report_standing(now);
    }

    /// A write to any switch can break or mend a rule about the network.
    fn follow_network(&mut self) {
        let Some((member, mirror)) = self.member.as_ref().zip(self.pipelines.addressed()) else { return };
        let mut now = self.guard.reporter.status().standing.clone();
        now.truncate(mirror.bound.rules.len());
        now.extend(member.network.latest_standing());
        self.report_standing(now);
    }

    fn report_standing(&self, now: Vec<Standing>) {
        let reporter = &self.guard.reporter;
        let before = reporter.status().standing.clone();
        for (rule, problem) in now.iter().filter_map(|standing| Some((&standing.rule, standing.problem.as_ref()?))) {
            if !before.iter().any(|known| known.rule == *rule && known.problem.is_some()) {
                reporter.event(Event::Standing, &format!("the switch as it stands: {problem}"), Some(problem));
            }
        }
        reporter.status().standing = now;
    }
}
