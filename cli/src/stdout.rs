//! Standard output that outlives its reader.

use std::io::{self, BufWriter, ErrorKind, Write};

/// Buffered. Once the pipe is closed it discards what it is given, so `p4gate check | head` keeps its exit status.
pub(crate) struct Stdout {
    /// `None` once the reader has gone.
    writer: Option<BufWriter<io::Stdout>>,
}

impl Stdout {
    pub(crate) fn new() -> Self {
        Self { writer: Some(BufWriter::new(io::stdout())) }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.writer.is_none()
    }

    fn attempt(&mut self, action: impl FnOnce(&mut BufWriter<io::Stdout>) -> io::Result<()>) -> io::Result<()> {
        match self.writer.as_mut().map_or(Ok(()), action) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                self.writer = None;
                Ok(())
            }
            other => other,
        }
    }
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|writer| writer.write_all(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(Write::flush)
    }
}
