//! Where refusals and events go: the audit log, the program's own log, and the switch's status.

use crate::audit::{self, AuditLog, Detail, Event, Record};
use crate::locked;
use crate::status::{RECENT_REFUSALS, RecentRefusal, Ruling, SwitchStatus};
use p4gate_p4info::Code;
use p4gate_verify::{Refusal, Witness};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};
use tonic::Status;

/// How much of an update's description, or of any other text that a controller shaped, is kept.
const RECORD_TEXT_BYTES: usize = 4096;
const STATUS_TEXT_BYTES: usize = 400;

pub(crate) struct Reporter {
    log: Arc<Mutex<AuditLog>>,
    status: Mutex<SwitchStatus>,
}

/// What a refusal is about.
#[derive(Clone, Copy)]
pub(crate) struct Matter<'a> {
    pub(crate) controller: &'a str,
    pub(crate) update: &'a str,
    /// The hash of a pipeline that is being pushed.
    pub(crate) pipeline: Option<&'a str>,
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
    Status::new(code, plain(&refusal.to_string(), STATUS_TEXT_BYTES))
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
        Self { log, status: Mutex::new(status) }
    }

    pub(crate) fn status(&self) -> MutexGuard<'_, SwitchStatus> {
        locked(&self.status)
    }

    /// Records that something was refused.
    pub(crate) fn refused(&self, matter: Matter, refusal: &Refusal) -> Status {
        let ruling = match refusal {
            Refusal::Violated(_) => Ruling::Rejected,
            Refusal::Invalid(invalid) if invalid.code != Code::Unavailable => Ruling::Invalid,
            _ => Ruling::Undecided,
        };
        // The refusal stands whether or not it could be recorded.
        _ = self.ruled(matter, ruling, refusal);
        status_of(refusal)
    }

    /// Records objections that audit mode overrules. What cannot be recorded must not go through.
    pub(crate) fn overruled(&self, matter: Matter, objections: &[Refusal]) -> Result<(), Status> {
        let recorded = objections.iter().try_for_each(|refusal| self.ruled(matter, Ruling::WouldReject, refusal));
        recorded.map_err(|cause| self.refused(matter, &undecided(format!("the audit log cannot be written: {cause}"))))
    }

    fn ruled(&self, matter: Matter, ruling: Ruling, refusal: &Refusal) -> io::Result<()> {
        let (update, message) =
            (plain(matter.update, RECORD_TEXT_BYTES), plain(&refusal.to_string(), RECORD_TEXT_BYTES));
        let mut record = self.record(Some(matter.controller));
        record.pipeline = matter.pipeline.map(Into::into).or(record.pipeline);
        (record.verdict, record.rule, record.update) =
            (Some(ruling), refusal.rule().map(Into::into), Some(update.clone()));
        let written =
            self.write(record, Detail { message: Some(&message), witness: witness(refusal), repeats: None }, true);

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
            let (time, controller, refusal) = (audit::now(), matter.controller.into(), refusal.clone());
            let number = status.recent.back().map_or(1, |last| last.number + 1);
            let program = if matter.pipeline.is_some() { status.offered.clone() } else { status.program.clone() };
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
            tracing::warn!(controller = matter.controller, verdict = ?ruling, update, "{message}");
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
        _ = self.write(
            record,
            Detail { message: Some(&message), witness: standing.and_then(witness), repeats: None },
            false,
        );
    }

    pub(crate) fn monitor_event(&self, event: Event, rule: &str, message: &str) {
        let (rule, message) = (plain(rule, STATUS_TEXT_BYTES), plain(message, RECORD_TEXT_BYTES));
        tracing::warn!(?event, rule, "{message}");
        let record = Record { event: Some(event), rule: Some(rule), ..self.record(None) };
        _ = self.write(record, Detail { message: Some(&message), ..Detail::default() }, false);
    }

    /// A call that the gate does not judge.
    pub(crate) fn call(&self, event: Event, controller: &str, path: &str) -> io::Result<()> {
        let path = plain(path, STATUS_TEXT_BYTES);
        let record = Record { event: Some(event), update: Some(path.clone()), ..self.record(Some(controller)) };
        if self.write(record, Detail::default(), true)? {
            tracing::warn!(?event, controller, "a call of {path}");
        }
        Ok(())
    }

    pub(crate) fn write_counts(&self, even_if_early: bool) {
        let mut log = locked(&self.log);
        if let Err(error) = if even_if_early { log.write_counts() } else { log.write_counts_if_due() } {
            self.cannot_write(&error);
        }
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

    /// Whether the record was new.
    fn write(&self, record: Record, detail: Detail, counts_repeats: bool) -> io::Result<bool> {
        let mut log = locked(&self.log);
        if counts_repeats && log.count_repeat(&record) {
            return Ok(false);
        }
        log.append(&record, detail).inspect_err(|error| self.cannot_write(error))?;
        if counts_repeats {
            log.track(record);
        }
        self.status().audit_error = None;
        Ok(true)
    }

    fn cannot_write(&self, error: &io::Error) {
        tracing::error!(%error, "the audit log cannot be written, and a record is lost");
        self.status().audit_error = Some(error.to_string());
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
