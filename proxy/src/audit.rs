//! The audit log: JSON Lines, each with the hash of the one before. `docs/audit-log.md` has the format.

mod file;
mod record;

pub use file::is_same_file;
pub(crate) use record::{Detail, Event, Record};

use crate::locked;
use file::LogFile;
use record::Unchained;
use std::collections::{HashMap, VecDeque};
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// How often the count of a repeated record is written. ONOS repeats a refused update every 30 s.
const REPEAT_WINDOW: Duration = Duration::from_secs(300);
/// Records beyond this many different ones in a window are written each time.
const TRACKED_RECORDS: usize = 100_000;
const FLUSH_EVERY: Duration = Duration::from_millis(400);
/// Of the records that wait until the log can be written again.
const HELD_BYTES: usize = 32 << 20;

/// What becomes of a record that cannot be written now.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum IfUnwritable {
    Hold,
    /// What it records will not happen then.
    Forget,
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
    held: VecDeque<Unchained>,
    held_bytes: usize,
    /// How many records could be neither written nor held, since that was last recorded.
    lost: u64,
    /// Why the last attempt to write failed. It is read without waiting for the disk.
    fault: Arc<Mutex<Option<String>>>,
}

pub(crate) fn now() -> String {
    format!("{:.3}", jiff::Timestamp::now())
}

/// Does the log's chores on a thread of its own, which no check and no switch can hold up.
pub(crate) fn keep_flushed(log: AuditLog) -> io::Result<Arc<Mutex<AuditLog>>> {
    let (is_nowhere, log) = (matches!(log.sink, Sink::Nowhere), Arc::new(Mutex::new(log)));
    let weak = Arc::downgrade(&log);
    let flush = move || loop {
        std::thread::sleep(FLUSH_EVERY);
        let Some(log) = weak.upgrade() else { return };
        let unsynced = locked(&log).catch_up();
        // Outside the lock, since a refusal must not wait for the disk.
        if let Some(Err(error)) = unsynced.map(|file| file.sync_data()) {
            _ = locked(&log).noting(Err(error));
        }
    };
    if !is_nowhere {
        std::thread::Builder::new().name("audit log".into()).spawn(flush)?;
    }
    Ok(log)
}

impl AuditLog {
    pub(crate) fn open(path: Option<&Path>, rotate_bytes: u64) -> io::Result<Self> {
        let (sink, tail) = match path {
            None => (Sink::Nowhere, file::Tail::default()),
            Some(path) if path == Path::new("-") => (Sink::Stdout, file::Tail::default()),
            Some(path) => LogFile::open(path, rotate_bytes).map(|(file, tail)| (Sink::File(file), tail))?,
        };
        let (repeats, held, fault) = Default::default();
        let (previous, window_opened) = (tail.last_line.as_deref().map(crate::sha256), Instant::now());
        let mut log = Self { sink, previous, repeats, window_opened, held, held_bytes: 0, lost: 0, fault };
        if !tail.torn.is_empty() {
            log.write_event(Event::TornLine, &String::from_utf8_lossy(&tail.torn))?;
        }
        Ok(log)
    }

    pub(crate) fn fault(&self) -> Arc<Mutex<Option<String>>> {
        self.fault.clone()
    }

    /// Counts the record if it is a repeat of a recent one that is still in the log.
    pub(crate) fn count_repeat(&mut self, record: &Record) -> bool {
        if let Sink::File(file) = &mut self.sink
            && file.was_taken_away()
        {
            self.write_counts();
            self.repeats.clear();
        }
        self.repeats.get_mut(record).map(|count| *count += 1).is_some()
    }

    /// Makes later copies of a record count as repeats.
    pub(crate) fn track(&mut self, record: Record) {
        if self.repeats.len() < TRACKED_RECORDS {
            self.repeats.insert(record, 0);
        }
    }

    /// Once this returns `Ok`, the record is with the operating system, and outlives the process.
    pub(crate) fn append(&mut self, record: &Record, detail: Detail, if_unwritable: IfUnwritable) -> io::Result<()> {
        if matches!(self.sink, Sink::Nowhere) {
            return Ok(());
        }
        let line = Unchained::new(record, detail)?;
        let outcome = self.write_held().and_then(|()| self.write(&line));
        match &outcome {
            Err(error) if error.kind() == ErrorKind::FileTooLarge && detail.witness.is_some() => {
                return self.append(record, Detail { witness: None, ..detail }, if_unwritable);
            }
            Err(_) if if_unwritable == IfUnwritable::Hold && self.held_bytes + line.len() <= HELD_BYTES => {
                self.held_bytes += line.len();
                self.held.push_back(line);
            }
            Err(_) if if_unwritable == IfUnwritable::Hold => self.lost += 1,
            _ => {}
        }
        self.noting(outcome)
    }

    fn write(&mut self, line: &Unchained) -> io::Result<()> {
        let mut line = line.after(self.previous.as_deref());
        let hash = crate::sha256(&line);
        line.push(b'\n');
        match &mut self.sink {
            Sink::File(file) => file.append(&line)?,
            Sink::Stdout => io::stdout().write_all(&line).and_then(|()| io::stdout().flush())?,
            Sink::Nowhere => {}
        }
        self.previous = Some(hash);
        Ok(())
    }

    fn write_event(&mut self, event: Event, message: &str) -> io::Result<()> {
        let record = Record { event: Some(event), ..Record::default() };
        self.write(&Unchained::new(&record, Detail { message: Some(message), ..Detail::default() })?)
    }

    fn write_held(&mut self) -> io::Result<()> {
        while let Some(line) = self.held.pop_front() {
            match self.write(&line) {
                Ok(()) => {}
                // Not even a new file takes it.
                Err(error) if error.kind() == ErrorKind::FileTooLarge => self.lost += 1,
                Err(error) => {
                    self.held.push_front(line);
                    return Err(error);
                }
            }
            self.held_bytes -= line.len();
        }
        if self.lost > 0 {
            self.write_event(Event::RecordsLost, &format!("{} records could not be written", self.lost))?;
            self.lost = 0;
        }
        Ok(())
    }

    fn noting(&self, outcome: io::Result<()>) -> io::Result<()> {
        let fault = outcome.as_ref().err().map(io::Error::to_string);
        match (std::mem::replace(&mut *locked(&self.fault), fault.clone()), fault) {
            (None, Some(error)) => {
                tracing::error!(error, "the audit log cannot be written, so records are held in memory")
            }
            (Some(_), None) => tracing::info!("the audit log is written again"),
            _ => {}
        }
        outcome
    }

    /// Writes what is held or due. Gives the file if some of it may not be on the disk.
    fn catch_up(&mut self) -> Option<Arc<std::fs::File>> {
        if !self.held.is_empty() || self.lost > 0 {
            let outcome = self.write_held();
            _ = self.noting(outcome);
        }
        if self.window_opened.elapsed() >= REPEAT_WINDOW {
            self.write_counts();
        }
        if let Sink::File(file) = &mut self.sink { file.take_unsynced() } else { None }
    }

    /// Writes how often each record was repeated, and forgets those that were not.
    fn write_counts(&mut self) {
        self.window_opened = Instant::now();
        for (record, count) in std::mem::take(&mut self.repeats).into_iter().filter(|&(_, count)| count > 0) {
            _ = self.append(&record, Detail { repeats: Some(count), ..Detail::default() }, IfUnwritable::Hold);
            self.repeats.insert(record, 0);
        }
    }

    /// Completes the log, and leaves it to the next gate. Standard error gets what it still cannot take.
    pub(crate) fn close(&mut self) {
        self.write_counts();
        _ = self.catch_up().map(|file| file.sync_data());
        for line in std::mem::take(&mut self.held) {
            tracing::error!(record = %String::from_utf8_lossy(&line.after(None)), "not in the audit log");
        }
        if self.lost > 0 {
            tracing::error!("{} more records are not in the audit log", std::mem::take(&mut self.lost));
        }
        if let Sink::File(file) = std::mem::replace(&mut self.sink, Sink::Nowhere) {
            file.unlock();
        }
    }
}

#[cfg(test)]
mod tests;
