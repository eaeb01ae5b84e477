//! The report of `check`, for people.

use super::findings::{Finding, Report, UpdateFinding, UpdateVerdict};
use crate::outcome::Outcome;
use crate::report::{Block, count};
use console::{Style, style};
use std::io::{self, Write};

/// Beyond this many updates, those that pass are only counted.
const LISTED_UPDATES: usize = 100;

pub(super) fn write(out: &mut impl Write, report: &Report) -> io::Result<()> {
    if let Some(updates) = &report.updates {
        write_updates(out, updates)?;
    }
    match (report.entries, &report.updates) {
        (None, _) => writeln!(out, "With any entries:")?,
        (Some(entries), None) => writeln!(out, "With {}:", count(entries, "entry", "entries"))?,
        (Some(entries), Some(_)) => writeln!(out, "Afterwards, with {}:", count(entries, "entry", "entries"))?,
    }
    for rule in &report.rules {
        let word = match rule.verdict {
            Outcome::Holds => "holds",
            Outcome::Violated => "VIOLATED",
            Outcome::Undecided | Outcome::Invalid => "UNDECIDED",
        };
        let subject = rule.switch.as_ref().map_or(rule.rule.clone(), |switch| format!("{} on {switch}", rule.rule));
        write_finding(out, word, &subject, None, rule.finding.as_ref())?;
    }
    if report.rules.is_empty() {
        writeln!(out, "there are no rules to check")?;
    }
    Ok(())
}

fn write_updates(out: &mut impl Write, updates: &[UpdateFinding]) -> io::Result<()> {
    for update in updates.iter().filter(|update| update.finding.is_some() || updates.len() <= LISTED_UPDATES) {
        let word = match update.verdict {
            UpdateVerdict::Accepted => "ok",
            UpdateVerdict::Rejected => "REFUSED",
            UpdateVerdict::WouldReject => "AUDITED",
            UpdateVerdict::Undecided => "UNDECIDED",
            UpdateVerdict::Invalid => "INVALID",
        };
        let switch = update.switch.as_ref().map(|switch| format!("{switch}: ")).unwrap_or_default();
        let subject =
            format!("{}  {switch}{}", style(&update.origin).dim(), update.update.as_deref().unwrap_or_default());
        write_finding(out, word, subject.trim_end(), update.rule.as_deref(), update.finding.as_ref())?;
    }
    let passed = updates.iter().filter(|update| update.verdict == UpdateVerdict::Accepted).count();
    writeln!(out, "\n{passed} of {} passed.\n", count(updates.len(), "update", "updates"))
}

fn write_finding(
    out: &mut impl Write,
    word: &str,
    subject: &str,
    rule: Option<&str>,
    finding: Option<&Finding>,
) -> io::Result<()> {
    let colour = match finding.map(|finding| finding.outcome) {
        None => Style::new().green(),
        Some(Outcome::Violated) => Style::new().red().bold(),
        Some(_) => Style::new().yellow().bold(),
    };
    writeln!(out, "{} {subject}", colour.apply_to(format!("{word:<9}")))?;
    let Some(finding) = finding else { return Ok(()) };
    let mut block = Block { out, indent: 10 };
    block.row("rule", rule)?;
    block.row("why", finding.message.lines())?;
    finding.witness.iter().try_for_each(|witness| block.witness(witness))
}
