//! Where refusals and events go: the audit log, the program's own log, and the switch's status.

use crate::audit::{self, AuditLog, Detail, Event, IfUnwritable, Record};
use crate::locked;
use crate::status::{RECENT_REFUSALS, RecentRefusal, Ruling, SwitchStatus};
use p4gate_p4info::{Code, Invalid};
use p4gate_verify::{Refusal, Witness};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};
use tonic::Status;

/// How much of an update's description, or of any other text that a controller shaped, is kept.
const RECORD_TEXT_BYTES: usize = 4096;
const STATUS_TEXT_BYTES: usize = 400;

pub(crate) struct Reporter {
    log: Arc<Mutex<AuditLog>>,
    log_fault: Arc<Mutex<Option<String>>>,
    status: Mutex<SwitchStatus>,
}

/// Who tried what.
#[derive(Clone, Copy)]
pub(crate) struct Attempt<'a> {
    pub(crate) controller: &'a str,
    pub(crate) update: &'a str,
    /// The hash of a pipeline that is being pushed.
    pub(crate) pipeline: Option<&'a str>,
    /// That of the error for a whole call.
    pub(crate) code: Option<tonic::Code>,
}

impl<'a> Attempt<'a> {
    pub(crate) fn new(controller: &'a str, update: &'a str) -> Self {
        Self { controller, update, pipeline: None, code: None }
    }
}

pub(crate) fn undecided(cause: impl Into<String>) -> Refusal {
    Refusal::Undecided { rule: None, cause: cause.into() }
}

/// What the controller hears.
pub(crate) fn status_of(refusal: &Refusal) -> Status {
    let code = match refusal {
        Refusal::Violated(_) => tonic::Code::PermissionDenied,
        Refusal::Undecided { .. } => tonic::Code::Unavailable,
        Refusal::Invalid(invalid) => (invalid.code as i32).into(),
    };
    Status::new(code, plain(&message_of(refusal), STATUS_TEXT_BYTES))
}

/// No Read shows a leftover replica, so nobody would guess at it.
fn message_of(refusal: &Refusal) -> String {
    let mut unknowns = witness(refusal).into_iter().flat_map(|witness| &witness.unknowns);
    match unknowns.find(|unknown| unknown.contains("left over")) {
        Some(leftover) => format!("{refusal}, if {leftover}: DELETE its group or session to clear it"),
        None => refusal.to_string(),
    }
}

/// The refusal of a whole call.
pub(crate) fn refusal_of(status: &Status) -> Refusal {
    let is_undecided = matches!(status.code(), tonic::Code::Unavailable | tonic::Code::ResourceExhausted);
    Refusal::Invalid(Invalid::new(
        if is_undecided { Code::Unavailable } else { Code::InvalidArgument },
        status.message(),
    ))
}

/// Text that can neither begin a new line of a log nor steer a terminal, cut after about `limit` bytes.
pub(crate) fn plain(text: &str, limit: usize) -> String {
    let mut plain = String::new();
    for character in text.chars() {
        if plain.len() >= limit {
            return plain + "...";
        }
        match character {
            '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
                plain.extend(character.escape_default());
            }
            _ => plain.push(character),
        }
    }
    plain
}

fn witness(refusal: &Refusal) -> Option<&Witness> {
    if let Refusal::Violated(violation) = refusal { violation.witness.as_ref() } else { None }
}

impl Reporter {
    pub(crate) fn new(log: Arc<Mutex<AuditLog>>, status: SwitchStatus) -> Self {
        let log_fault = locked(&log).fault();
        Self { log, log_fault, status: Mutex::new(status) }
    }

    pub(crate) fn snapshot(&self) -> SwitchStatus {
        let audit_error = locked(&self.log_fault).clone();
        SwitchStatus { audit_error, ..self.status().clone() }
    }

    pub(crate) fn status(&self) -> MutexGuard<'_, SwitchStatus> {
        locked(&self.status)
    }

    /// Records that something was refused.
    pub(crate) fn refused(&self, attempt: Attempt, refusal: &Refusal) -> Status {
        let ruling = match refusal {
            Refusal::Violated(_) => Ruling::Rejected,
            Refusal::Invalid(invalid) if invalid.code != Code::Unavailable => Ruling::Invalid,
            _ => Ruling::Undecided,
        };
        // The refusal stands whether or not it could be recorded.
        _ = self.ruled(attempt, ruling, refusal, IfUnwritable::Hold);
        status_of(refusal)
    }

    /// Records that the gate turns a whole call down with this error.
    pub(crate) fn refused_whole(&self, attempt: Attempt, status: Status) -> Status {
        self.refused(Attempt { code: Some(status.code()), ..attempt }, &refusal_of(&status));
        status
    }

    /// Records objections to what has gone, or will go, whatever they are.
    pub(crate) fn noted(&self, attempt: Attempt, objections: &[Refusal]) {
        objections.iter().for_each(|refusal| _ = self.ruled(attempt, Ruling::WouldReject, refusal, IfUnwritable::Hold));
    }

    /// Records the objections of rules in audit mode. What cannot be recorded must not go through.
    pub(crate) fn overruled(&self, attempt: Attempt, objections: &[Refusal]) -> Result<(), Status> {
        let recorded = objections
            .iter()
            .try_for_each(|refusal| self.ruled(attempt, Ruling::WouldReject, refusal, IfUnwritable::Forget));
        recorded.map_err(|cause| self.refused(attempt, &undecided(format!("the audit log cannot be written: {cause}"))))
    }

    fn ruled(
        &self,
        attempt: Attempt,
        ruling: Ruling,
        refusal: &Refusal,
        if_unwritable: IfUnwritable,
    ) -> io::Result<()> {
        let (update, message) =
            (plain(attempt.update, RECORD_TEXT_BYTES), plain(&message_of(refusal), RECORD_TEXT_BYTES));
        let mut record = self.record(Some(attempt.controller));
        record.pipeline = attempt.pipeline.map(Into::into).or(record.pipeline);
        (record.verdict, record.rule, record.update) =
            (Some(ruling), refusal.rule().map(Into::into), Some(update.clone()));
        let detail = Detail { message: Some(&message), witness: witness(refusal), repeats: None };
        let written = self.write_unless_repeated(Record { code: attempt.code, ..record }, detail, if_unwritable);

        let mut status = self.status();
        *match ruling {
            Ruling::Rejected => &mut status.counters.rejected,
            Ruling::WouldReject => &mut status.counters.would_reject,
            Ruling::Undecided => &mut status.counters.undecided,
            Ruling::Invalid => &mut status.counters.invalid,
        } += 1;
        if let Some(rule) = refusal.rule() {
            *status.objections.entry((rule.into(), ruling)).or_default() += 1;
        }
        if !matches!(written, Ok(false)) {
            if status.recent.len() == RECENT_REFUSALS {
                status.recent.pop_front();
            }
            let (time, controller, refusal) = (audit::now(), attempt.controller.into(), refusal.clone());
            let number = status.recent.back().map_or(1, |last| last.number + 1);
            let program = if attempt.pipeline.is_some() { status.offered.clone() } else { status.program.clone() };
            status.recent.push_back(RecentRefusal {
                number,
                time,
                controller,
                ruling,
                update: update.clone(),
                refusal,
                program,
            });
            drop(status);
            tracing::warn!(controller = attempt.controller, verdict = ?ruling, update, "{message}");
        }
        written.map(drop)
    }

    /// Something that befell the switch or the gate.
    pub(crate) fn event(&self, event: Event, message: &str, standing: Option<&Refusal>) {
        let message = plain(message, RECORD_TEXT_BYTES);
        if event == Event::PolicyLoaded {
            tracing::info!("{message}")
        } else {
            tracing::warn!(?event, "{message}")
        }
        let record =
            Record { event: Some(event), rule: standing.and_then(Refusal::rule).map(Into::into), ..self.record(None) };
        self.write(&record, Detail { message: Some(&message), witness: standing.and_then(witness), repeats: None });
    }

    /// Records how many updates or packets were forwarded and will never be judged.
    pub(crate) fn skipped(&self, count: u64, what: &str) {
        if count > 0 {
            self.status().counters.skipped += count;
            self.event(
                Event::Skipped,
                &format!("{count} {what} were forwarded and could not be judged behind the switch"),
                None,
            );
        }
    }

    pub(crate) fn monitor_event(&self, event: Event, rule: &str, message: &str) {
        let (rule, message) = (plain(rule, STATUS_TEXT_BYTES), plain(message, RECORD_TEXT_BYTES));
        tracing::warn!(?event, rule, "{message}");
        let record = Record { event: Some(event), rule: Some(rule), ..self.record(None) };
        self.write(&record, Detail { message: Some(&message), ..Detail::default() });
    }

    /// A call that the gate does not judge.
    pub(crate) fn call(&self, event: Event, controller: &str, path: &str) -> io::Result<()> {
        let path = plain(path, STATUS_TEXT_BYTES);
        let record = Record { event: Some(event), update: Some(path.clone()), ..self.record(Some(controller)) };
        let if_unwritable = if event == Event::SideDoor { IfUnwritable::Forget } else { IfUnwritable::Hold };
        if self.write_unless_repeated(record, Detail::default(), if_unwritable)? {
            tracing::warn!(?event, controller, "a call of {path}");
        }
        Ok(())
    }

    fn record(&self, controller: Option<&str>) -> Record {
        let status = self.status();
        Record {
            switch: Some(status.name.clone()),
            device: Some(status.device),
            controller: controller.map(Into::into),
            policy: Some(status.policy.clone()),
            pipeline: status.pipeline.clone(),
            ..Record::default()
        }
    }

    fn write(&self, record: &Record, detail: Detail) {
        _ = locked(&self.log).append(record, detail, IfUnwritable::Hold);
    }

    /// Whether the record was new.
    fn write_unless_repeated(&self, record: Record, detail: Detail, if_unwritable: IfUnwritable) -> io::Result<bool> {
        let mut log = locked(&self.log);
        if log.count_repeat(&record) {
            return Ok(false);
        }
        let written = log.append(&record, detail, if_unwritable);
        if written.is_ok() || if_unwritable == IfUnwritable::Hold {
            log.track(record);
        }
        written.map(|()| true)
    }
}

#[cfg(test)]
mod tests {
    use super::plain;

    #[test]
    fn text_cannot_break_a_line_steer_a_terminal_or_grow_without_end() {
        assert_eq!(plain("é\n\x1b[2J\u{2028}", 100), r"é\n\u{1b}[2J\u{2028}");
        assert_eq!(plain("abcdef", 3), "abc...");
    }
}
