//! A log file that only ever holds whole lines, save for a last one that a crash tore.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
#[cfg(unix)]
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// How many rotated files are kept: `NAME.1`, the newest, to `NAME.9`.
const KEPT_FILES: u32 = 9;

pub(super) struct LogFile {
    path: PathBuf,
    file: Arc<File>,
    is_unsynced: bool,
    /// Whether lines have been deleted, moved or cut from under the gate since that was last asked.
    was_taken_away: bool,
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
        let file = open_locked(path)?.into();
        let mut log =
            Self { path: path.into(), file, is_unsynced: false, was_taken_away: false, length: None, rotate_bytes };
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
        if self.length.is_none() {
            return (&*self.file).write_all(line);
        }
        let mut length = self.follow_the_name()?;
        if length > 0 && self.rotate_bytes > 0 && length + line.len() as u64 > self.rotate_bytes {
            self.rotate(KEPT_FILES)?;
            length = 0;
        }
        self.is_unsynced = true;
        if let Err(error) = (&*self.file).write_all(line) {
            self.file.set_len(length)?;
            if error.kind() != ErrorKind::FileTooLarge || length == 0 {
                return Err(error);
            }
            // The operator has not chosen this size, and so has not chosen to lose the oldest file to it.
            self.rotate((1..).find(|&age| !self.rotated(age).exists()).unwrap_or(KEPT_FILES))?;
            return self.append(line);
        }
        self.length = Some(length + line.len() as u64);
        // It may have been deleted between the look and the write.
        let open = self.file.metadata()?;
        if is_deleted(&open) && !self.has_the_name(&open) { self.append(line) } else { Ok(()) }
    }

    pub(super) fn was_taken_away(&mut self) -> bool {
        let is_out_of_reach = self.length.is_some() && self.follow_the_name().is_err();
        std::mem::take(&mut self.was_taken_away) && !is_out_of_reach
    }

    /// Goes on in the file that has the log's name now, after `rm` or logrotate, and gives its length.
    fn follow_the_name(&mut self) -> io::Result<u64> {
        let open = self.file.metadata()?;
        if !self.has_the_name(&open) {
            self.path.parent().map(fs::create_dir_all).transpose()?;
            let (new, _) = Self::open(&self.path, self.rotate_bytes)?;
            _ = self.take_unsynced().map(|old| old.sync_data());
            *self = Self { was_taken_away: true, ..new };
        }
        let (known, actual) = (self.length.unwrap_or_default(), self.file.metadata()?.len());
        // A crash leaves part of a line.
        if actual > known {
            self.file.set_len(known)?;
        }
        self.was_taken_away |= actual < known;
        Ok(*self.length.insert(actual.min(known)))
    }

    fn has_the_name(&self, open: &fs::Metadata) -> bool {
        fs::metadata(&self.path).is_ok_and(|named| is_same_file(&named, open))
    }

    pub(super) fn take_unsynced(&mut self) -> Option<Arc<File>> {
        std::mem::take(&mut self.is_unsynced).then(|| self.file.clone())
    }

    /// The lock would otherwise last until a flush that is under way has ended.
    pub(super) fn unlock(self) {
        _ = self.file.unlock();
    }

    fn rotated(&self, age: u32) -> PathBuf {
        self.path.with_added_extension(age.to_string())
    }

    /// The file of the age `oldest` is lost, if there is one.
    fn rotate(&mut self, oldest: u32) -> io::Result<()> {
        self.file.sync_data()?;
        for age in (1..oldest).rev() {
            match fs::rename(self.rotated(age), self.rotated(age + 1)) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        fs::rename(&self.path, self.rotated(1))?;
        (self.file, self.length) = (open_locked(&self.path)?.into(), Some(0));
        Ok(())
    }
}

/// Whether two files are one.
#[doc(hidden)]
pub fn is_same_file(a: &fs::Metadata, b: &fs::Metadata) -> bool {
    #[cfg(unix)]
    return (a.dev(), a.ino()) == (b.dev(), b.ino());
    #[cfg(not(unix))]
    return a.created().ok() == b.created().ok();
}

fn is_deleted(_file: &fs::Metadata) -> bool {
    #[cfg(unix)]
    return _file.nlink() == 0;
    #[cfg(not(unix))]
    return false;
}

fn open_locked(path: &Path) -> io::Result<File> {
    let file = File::options().append(true).create(true).open(path)?;
    // Two writers would break each other's chain. A file system without locks is no reason to stop.
    if file.metadata()?.is_file() {
        if matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock)) {
            return Err(io::Error::other("another p4gate is writing to it"));
        }
        // A new file is on the disk only once its folder is. Not every system can say so.
        let folder = std::path::absolute(path)?.parent().map(File::open);
        _ = folder.map(|folder| folder?.sync_all());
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
