//! Looks for the violations that stand, and reports those that are new.

use super::Worker;
use crate::audit::Event;
use p4gate_verify::Standing;
use std::time::Duration;

/// How long a survey waits for a quiet moment.
const SURVEY_DELAY: Duration = Duration::from_secs(30);

impl Worker {
    pub(super) fn keep_standing_fresh(&mut self, is_quiet: bool) {
        let work = match self.survey_due_since {
            _ if self.has_survey_crashed => return,
            Some(since) if is_quiet || since.elapsed() > SURVEY_DELAY => Self::survey,
            None if is_quiet => Self::follow_network,
            _ => return,
        };
        self.has_survey_crashed = self.surviving(work).is_none();
    }

    fn survey(&mut self) {
        let Some(mirror) = self.mirror.as_mut().filter(|_| self.trust.connection().is_some()) else { return };
        self.survey_due_since = None;
        let now = mirror.checker.standing();
        self.report_standing(now);
    }

    /// A write to any switch can break or mend a rule about the network.
    fn follow_network(&mut self) {
        let Some((member, mirror)) = self.member.as_ref().zip(self.mirror.as_ref()) else { return };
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
