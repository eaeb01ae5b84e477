//! Timing, memory, and the lines that report them.

use anyhow::{Context, Result, bail};
use p4gate_p4info::Update;
use p4gate_verify::{Checker, Refusal, Verdict};
use std::time::{Duration, Instant};

pub(crate) const BATCH: usize = 1000;

pub(crate) fn heading(text: &str) {
    println!("\n{text}");
}

pub(crate) fn line(what: &str, value: impl std::fmt::Display) {
    println!("  {what:<58} {value}");
}

pub(crate) fn time(what: &str, time: Duration) {
    line(what, format_args!("{time:.2?}"));
}

pub(crate) fn ratio(what: &str, a: Duration, b: Duration, target: &str) {
    line(what, format_args!("{:.2}  ({target})", a.as_secs_f64() / b.as_secs_f64()));
}

pub(crate) fn timed<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let start = Instant::now();
    (work(), start.elapsed())
}

/// The value that this share of the times does not exceed.
pub(crate) fn quantile(times: &[Duration], share: f64) -> Duration {
    let mut sorted = times.to_vec();
    sorted.sort_unstable();
    sorted[((sorted.len() as f64 * share).ceil() as usize).clamp(1, sorted.len()) - 1]
}

pub(crate) fn spread(what: &str, times: &[Duration]) {
    let [median, p99, most] = [0.5, 0.99, 1.0].map(|share| quantile(times, share));
    line(what, format_args!("median {median:.2?}, p99 {p99:.2?}, most {most:.2?} of {}", times.len()));
}

/// A figure of this process from Linux's `/proc`, in bytes: `VmRSS` now, or `VmHWM` at its highest.
pub(crate) fn memory(figure: &str) -> Result<usize> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix(figure)).context("no such figure")?;
    Ok(line.trim_matches(|c: char| !c.is_ascii_digit()).parse::<usize>()? * 1024)
}

/// Takes a batch through the checker as the gate does, in as many rounds as it needs. Gives how many were refused.
pub(crate) fn write_batch(checker: &mut Checker, updates: &[Update]) -> Result<usize> {
    let (mut open, mut refused): (Vec<&Update>, _) = (updates.iter().collect(), 0);
    while !open.is_empty() {
        let mut staged = 0;
        for update in std::mem::take(&mut open) {
            match checker.stage(update, None) {
                Verdict::Safe(_) => staged += 1,
                Verdict::Wait => open.push(update),
                Verdict::Refused(Refusal::Violated(_)) => refused += 1,
                Verdict::Refused(other) => bail!("{update:?}: {other}"),
            }
        }
        checker.settle(&vec![true; staged]);
    }
    Ok(refused)
}

/// The mean time of updates that all have to pass, in batches.
pub(crate) fn mean_of_safe(checker: &mut Checker, updates: impl Iterator<Item = Update>) -> Result<Duration> {
    let (mut updates, mut total, mut count) = (updates.peekable(), Duration::ZERO, 0);
    while updates.peek().is_some() {
        let batch: Vec<Update> = updates.by_ref().take(BATCH).collect();
        let (refused, time) = timed(|| write_batch(checker, &batch));
        if refused? > 0 {
            bail!("a safe update was refused");
        }
        (total, count) = (total + time, count + batch.len() as u32);
    }
    Ok(total / count.max(1))
}

/// The time of one update, alone in its Write, which has to get the verdict given.
pub(crate) fn single(checker: &mut Checker, update: &Update, is_safe: bool) -> Result<Duration> {
    let (verdict, time) = timed(|| {
        let verdict = checker.stage(update, None);
        checker.settle(&[true]);
        verdict
    });
    match (&verdict, is_safe) {
        (Verdict::Safe(_), true) | (Verdict::Refused(Refusal::Violated(_)), false) => Ok(time),
        _ => bail!("{} got {verdict:#?}", checker.state().program().schema.describe(update)),
    }
}
