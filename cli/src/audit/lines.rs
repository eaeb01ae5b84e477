//! The lines of a log that may span several files, and may still be growing.

use crate::input::in_file;
use crate::outcome::Result;
use p4gate_proxy::is_same_file;
use serde::de::IgnoredAny;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::{slice, thread, time::Duration};

const POLL_INTERVAL: Duration = Duration::from_millis(200);

pub(super) struct Line {
    /// Counts from 1 through all the files.
    pub(super) number: usize,
    /// File and line.
    pub(super) place: String,
    pub(super) bytes: Vec<u8>,
}

pub(super) struct Lines<'a> {
    waiting: slice::Iter<'a, PathBuf>,
    current: Option<OpenFile<'a>>,
    count: usize,
}

struct OpenFile<'a> {
    path: &'a Path,
    reader: BufReader<File>,
    line: usize,
    offset: u64,
    /// Whether another file has taken its name.
    is_rotated: bool,
}

impl<'a> Lines<'a> {
    pub(super) fn new(paths: &'a [PathBuf]) -> Self {
        Self { waiting: paths.iter(), current: None, count: 0 }
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    /// `None` at the end of what has been written so far.
    pub(super) fn next(&mut self) -> Result<Option<Line>> {
        loop {
            let mut reopened = None;
            if let Some(file) = &mut self.current {
                if let Some(bytes) = file.whole_line().map_err(in_file(file.path))? {
                    self.count += 1;
                    return Ok(Some(Line {
                        number: self.count,
                        place: format!("{}:{}", file.path.display(), file.line),
                        bytes,
                    }));
                }
                reopened = file.is_rotated.then_some(file.path);
            }
            let Some(path) = reopened.or_else(|| self.waiting.next().map(PathBuf::as_path)) else { return Ok(None) };
            let reader = BufReader::new(File::open(path).map_err(in_file(path))?);
            self.current = Some(OpenFile { path, reader, line: 0, offset: 0, is_rotated: false });
        }
    }

    /// Gives the writer time for more.
    pub(super) fn wait(&mut self) -> Result<()> {
        thread::sleep(POLL_INTERVAL);
        if let Some(file) = &mut self.current {
            // In the middle of a rotation nothing has the name.
            let Ok(named) = fs::metadata(file.path) else { return Ok(()) };
            file.is_rotated = named.len() < file.offset || !is_same_file(&named, &file.reader.get_ref().metadata()?);
        }
        Ok(())
    }
}

impl OpenFile<'_> {
    /// A last line that breaks off is still being written, so it is left for later.
    fn whole_line(&mut self) -> io::Result<Option<Vec<u8>>> {
        loop {
            let mut bytes = Vec::new();
            let length = self.reader.read_until(b'\n', &mut bytes)?;
            let line = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii();
            if length == 0 {
                return Ok(None);
            }
            if !bytes.ends_with(b"\n") && serde_json::from_slice::<IgnoredAny>(line).is_err_and(|error| error.is_eof())
            {
                self.reader.seek_relative(-(length as i64))?;
                return Ok(None);
            }
            self.offset += length as u64;
            self.line += 1;
            if !line.is_empty() {
                return Ok(Some(line.to_vec()));
            }
        }
    }
}
