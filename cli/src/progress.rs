//! Progress on standard error, drawn only if that is a terminal, and gone once it is dropped.

use crate::outcome::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::time::Duration;

pub(crate) fn over_updates(count: usize) -> Result<ProgressBar> {
    start(ProgressBar::new(count as u64), "{bar:40} {pos} of {len} updates, {eta} left")
}

pub(crate) fn over_rules() -> Result<ProgressBar> {
    spinner("checking the rules")
}

pub(crate) fn spinner(work: &str) -> Result<ProgressBar> {
    start(ProgressBar::no_length(), &format!("{{spinner}} {work}, {{elapsed}}"))
}

fn start(bar: ProgressBar, template: &str) -> Result<ProgressBar> {
    let bar = bar.with_style(ProgressStyle::with_template(template)?).with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(200));
    Ok(bar)
}
