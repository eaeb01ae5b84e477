//! The audit log: JSON Lines, each with the hash of the one before. `docs/audit-log.md` has the format.

mod file;

use crate::status::Ruling;
use file::LogFile;
use p4gate_verify::Witness;
use serde::Serialize;
use std::collections::HashMap;
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, Instant};

/// How often the count of a repeated record is written. ONOS repeats a refused update every 30 s.
const REPEAT_WINDOW: Duration = Duration::from_secs(300);
/// Records beyond this many different ones in a window are written each time.
const TRACKED_RECORDS: usize = 100_000;

/// Two that are equal are repeats of each other.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize)]
pub(crate) struct Record {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) switch: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) device: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) controller: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) verdict: Option<Ruling>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) event: Option<Event>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) rule: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) update: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) policy: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) pipeline: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Event {
    Standing,
    Drift,
    SideDoor,
    SideDoorDenied,
    UnknownController,
    PolicyLoaded,
    PolicyRefused,
    TornLine,
    MonitorHits,
    MonitorReport,
    MonitorsIncomplete,
}

#[derive(Serialize)]
struct Line<'a> {
    version: u32,
    time: &'a str,
    #[serde(flatten)]
    record: &'a Record,
    #[serde(flatten)]
    detail: Detail<'a>,
    previous: Option<&'a str>,
}

/// What may differ between repeats.
#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Detail<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) message: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) witness: Option<&'a Witness>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) repeats: Option<u64>,
}

enum Sink {
    Nowhere,
    Stdout,
    File(LogFile),
}

pub(crate) struct AuditLog {
    sink: Sink,
    /// The hash of the last line.
    previous: Option<String>,
    /// How often each recent record has come again since it, or its count, was written.
    repeats: HashMap<Record, u64>,
    window_opened: Instant,
}

pub(crate) fn now() -> String {
    format!("{:.3}", jiff::Timestamp::now())
}

impl AuditLog {
    pub(crate) fn open(path: Option<&Path>, rotate_bytes: u64) -> io::Result<Self> {
        let (sink, tail) = match path {
            None => (Sink::Nowhere, file::Tail::default()),
            Some(path) if path == Path::new("-") => (Sink::Stdout, file::Tail::default()),
            Some(path) => LogFile::open(path, rotate_bytes).map(|(file, tail)| (Sink::File(file), tail))?,
        };
        let previous = tail.last_line.as_deref().map(crate::sha256);
        let mut log = Self { sink, previous, repeats: HashMap::new(), window_opened: Instant::now() };
        if !tail.torn.is_empty() {
            let record = Record { event: Some(Event::TornLine), ..Record::default() };
            log.append(&record, Detail { message: Some(&String::from_utf8_lossy(&tail.torn)), ..Detail::default() })?;
        }
        Ok(log)
    }

    /// Counts the record if it is a repeat of a recent one.
    pub(crate) fn count_repeat(&mut self, record: &Record) -> bool {
        self.repeats.get_mut(record).map(|count| *count += 1).is_some()
    }

    /// Makes later copies of a record count as repeats.
    pub(crate) fn track(&mut self, record: Record) {
        if self.repeats.len() < TRACKED_RECORDS {
            self.repeats.insert(record, 0);
        }
    }

    /// Once this returns, the record is with the operating system, and outlives the process.
    pub(crate) fn append(&mut self, record: &Record, detail: Detail) -> io::Result<()> {
        if matches!(self.sink, Sink::Nowhere) {
            return Ok(());
        }
        let line = Line { version: 1, time: &now(), record, detail, previous: self.previous.as_deref() };
        let mut line = serde_json::to_vec(&line)?;
        let hash = crate::sha256(&line);
        line.push(b'\n');
        match &mut self.sink {
            Sink::File(file) => file.append(&line)?,
            _ => io::stdout().write_all(&line).and_then(|()| io::stdout().flush())?,
        }
        self.previous = Some(hash);
        Ok(())
    }

    pub(crate) fn write_counts_if_due(&mut self) -> io::Result<()> {
        if self.window_opened.elapsed() < REPEAT_WINDOW { Ok(()) } else { self.write_counts() }
    }

    /// Writes how often each record was repeated, and forgets those that were not.
    pub(crate) fn write_counts(&mut self) -> io::Result<()> {
        self.window_opened = Instant::now();
        let mut outcome = Ok(());
        for (record, mut count) in std::mem::take(&mut self.repeats).into_iter().filter(|&(_, count)| count > 0) {
            match self.append(&record, Detail { repeats: Some(count), ..Detail::default() }) {
                Ok(()) => count = 0,
                failed => outcome = failed,
            }
            self.repeats.insert(record, count);
        }
        match &self.sink {
            Sink::File(file) => outcome.and(file.sync()),
            _ => outcome,
        }
    }
}

#[cfg(test)]
mod tests;
