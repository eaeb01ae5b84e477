//! A log file that only ever holds whole lines, save for a last one that a crash tore.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

/// How many rotated files are kept: `NAME.1`, the newest, to `NAME.9`.
const KEPT_FILES: u32 = 9;

pub(super) struct LogFile {
    path: PathBuf,
    file: File,
    /// Of the whole lines. `None` for a pipe or a device, which is neither mended nor rotated.
    length: Option<u64>,
    rotate_bytes: u64,
}

/// How a log ended.
#[derive(Default)]
pub(super) struct Tail {
    pub(super) last_line: Option<Vec<u8>>,
    /// What followed the last line break. The next line takes its place in the file.
    pub(super) torn: Vec<u8>,
}

impl LogFile {
    pub(super) fn open(path: &Path, rotate_bytes: u64) -> io::Result<(Self, Tail)> {
        let mut log = Self { path: path.into(), file: open_locked(path)?, length: None, rotate_bytes };
        let metadata = log.file.metadata()?;
        if !metadata.is_file() {
            return Ok((log, Tail::default()));
        }
        let mut tail = read_tail(path)?;
        let is_record = |bytes: &[u8]| bytes.iter().zip(b"{\"version\":").all(|(a, b)| a == b);
        if !is_record(&tail.torn) || tail.last_line.as_deref().is_some_and(|line| !is_record(line)) {
            return Err(io::Error::other("it holds something other than an audit log"));
        }
        log.length = Some(metadata.len() - tail.torn.len() as u64);
        if tail.last_line.is_none() {
            tail.last_line = read_tail(&log.rotated(1)).ok().and_then(|older| older.last_line);
        }
        Ok((log, tail))
    }

    pub(super) fn append(&mut self, line: &[u8]) -> io::Result<()> {
        let Some(mut length) = self.length else { return self.file.write_all(line) };
        // A write that ran out of space leaves part of a line, and so does a crash.
        match self.file.metadata()?.len() {
            actual if actual > length => self.file.set_len(length)?,
            actual => length = actual,
        }
        if length > 0 && self.rotate_bytes > 0 && length + line.len() as u64 > self.rotate_bytes {
            self.rotate()?;
            length = 0;
        }
        self.length = Some(length);
        self.file.write_all(line)?;
        self.length = Some(length + line.len() as u64);
        Ok(())
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        if self.length.is_some() { self.file.sync_data() } else { Ok(()) }
    }

    fn rotated(&self, age: u32) -> PathBuf {
        self.path.with_added_extension(age.to_string())
    }

    fn rotate(&mut self) -> io::Result<()> {
        self.sync()?;
        // If the file is gone, an earlier attempt got that far, and the older ones must not be pushed on again.
        if self.path.exists() {
            for age in (1..KEPT_FILES).rev() {
                match fs::rename(self.rotated(age), self.rotated(age + 1)) {
                    Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                    _ => {}
                }
            }
            fs::rename(&self.path, self.rotated(1))?;
        }
        self.file = open_locked(&self.path)?;
        Ok(())
    }
}

fn open_locked(path: &Path) -> io::Result<File> {
    let file = File::options().append(true).create(true).open(path)?;
    // Two writers would break each other's chain. A file system without locks is no reason to stop.
    if file.metadata()?.is_file() && matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock)) {
        return Err(io::Error::other("another p4gate is writing to it"));
    }
    Ok(file)
}

fn read_tail(path: &Path) -> io::Result<Tail> {
    let mut file = File::open(path)?;
    let (length, mut span) = (file.metadata()?.len(), 1 << 16);
    loop {
        let (start, mut bytes) = (length.saturating_sub(span), Vec::new());
        file.seek(SeekFrom::Start(start))?;
        file.read_to_end(&mut bytes)?;
        let mut pieces = bytes.rsplitn(3, |&byte| byte == b'\n');
        let (torn, last_line) = (pieces.next().unwrap_or_default(), pieces.next());
        if start == 0 || pieces.next().is_some() {
            return Ok(Tail { last_line: last_line.map(Vec::from), torn: torn.into() });
        }
        span *= 4;
    }
}
