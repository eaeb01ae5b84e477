//! What the commands that keep running share: logs, the runtime, and signals.

use crate::outcome::{Outcome, Result};
use std::io::{self, IsTerminal};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;

#[derive(clap::Args)]
pub(crate) struct Logging {
    /// Write the program's own log as JSON Lines. It goes to standard error, and RUST_LOG sets its level.
    #[arg(long)]
    json: bool,
}

impl Logging {
    pub(crate) fn run(&self, work: impl Future<Output = Result<()>>) -> Result<Outcome> {
        let filter = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).from_env_lossy();
        let logs = tracing_subscriber::fmt().with_env_filter(filter).with_target(false).with_writer(io::stderr);
        // By default a log that cannot be written is complained of on standard error, which panics if that is closed.
        let logs = logs.log_internal_errors(false).with_ansi(io::stderr().is_terminal());
        if self.json { logs.json().try_init() } else { logs.try_init() }?;
        let runtime = tokio::runtime::Runtime::new()?;
        let outcome = runtime.block_on(work);
        runtime.shutdown_background();
        outcome.map(|()| Outcome::Holds)
    }
}

#[derive(PartialEq)]
pub(crate) enum Signal {
    Stop,
    Reload,
}

/// Made before any port opens, so that no signal comes too early to be handled.
#[cfg(unix)]
pub(crate) struct Signals([tokio::signal::unix::Signal; 3]);

#[cfg(unix)]
impl Signals {
    pub(crate) fn new() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        // At a file size limit SIGXFSZ would end the process. Once it is handled, the write fails instead.
        const FILE_TOO_LARGE: i32 = 25;
        drop(signal(SignalKind::from_raw(FILE_TOO_LARGE))?);
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?, signal(SignalKind::hangup())?]))
    }

    pub(crate) async fn next(&mut self) -> Signal {
        let [interrupt, terminate, hangup] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => Signal::Stop,
            _ = terminate.recv() => Signal::Stop,
            _ = hangup.recv() => Signal::Reload,
        }
    }
}

#[cfg(not(unix))]
pub(crate) struct Signals;

#[cfg(not(unix))]
impl Signals {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self)
    }

    pub(crate) async fn next(&mut self) -> Signal {
        _ = tokio::signal::ctrl_c().await;
        Signal::Stop
    }
}
