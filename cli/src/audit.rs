//! `p4gate audit`: lists, follows, verifies and explains the audit log.

mod lines;
mod record;

use crate::input::packets;
use crate::outcome::{Outcome, Result};
use crate::report::count;
use crate::stdout::Stdout;
use lines::Lines;
use record::Record;
use serde_json::json;
use sha2::{Digest, Sha256};
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The log. Give rotated files oldest first: audit.jsonl.2 audit.jsonl.1 audit.jsonl
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    filter: Filter,
    /// Keep listing records as they are written.
    #[arg(long, short, conflicts_with_all = ["verify", "explain"])]
    follow: bool,
    /// Check that each record has the hash of the one before.
    #[arg(long, conflicts_with_all = ["explain", "Filter"])]
    verify: bool,
    /// Show the record with this number in full: its packet, the packet's path, and what left.
    #[arg(long, value_name = "NUMBER", conflicts_with = "Filter")]
    explain: Option<usize>,
    /// Write the explained record's packets to this file.
    #[arg(long, value_name = "FILE", requires = "explain")]
    pcap: Option<PathBuf>,
    /// Print JSON: the records as they stand in the log, or the result of --verify.
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
struct Filter {
    /// List only this verdict.
    #[arg(long, value_parser = ["rejected", "would_reject", "undecided", "invalid"])]
    verdict: Option<String>,
    /// List only this rule's records.
    #[arg(long, value_name = "NAME")]
    rule: Option<String>,
    /// List only this controller's records.
    #[arg(long, value_name = "NAME")]
    controller: Option<String>,
    /// List only this switch's records.
    #[arg(long, value_name = "NAME")]
    switch: Option<String>,
    /// List only records from this time on, such as 2026-12-18T20:00Z.
    #[arg(long, value_name = "TIME")]
    since: Option<jiff::Timestamp>,
}

impl Filter {
    fn admits(&self, record: &Record) -> bool {
        let pairs = [
            (&self.verdict, &record.verdict),
            (&self.rule, &record.rule),
            (&self.controller, &record.controller),
            (&self.switch, &record.switch),
        ];
        pairs.iter().all(|(wanted, found)| wanted.is_none() || wanted == found)
            && self.since.is_none_or(|since| record.time.parse().is_ok_and(|time: jiff::Timestamp| time >= since))
    }
}

impl Args {
    pub(crate) fn run(self) -> Result<Outcome> {
        let (mut out, lines) = (Stdout::new(), Lines::new(&self.files));
        let outcome = match self.explain {
            _ if self.verify => self.verify(lines, &mut out),
            Some(number) => self.explain(number, lines, &mut out),
            None => self.list(lines, &mut out),
        };
        out.flush()?;
        outcome
    }

    /// A line that is no record is reported, and hides none of those after it.
    fn list(&self, mut lines: Lines, out: &mut Stdout) -> Result<Outcome> {
        let mut outcome = Outcome::Holds;
        while !out.is_closed() {
            let Some(line) = lines.next()? else {
                out.flush()?;
                if !self.follow {
                    break;
                }
                lines.wait()?;
                continue;
            };
            match Record::parse(&line) {
                Ok(record) if !self.filter.admits(&record) => {}
                Ok(_) if self.json => writeln!(out, "{}", String::from_utf8_lossy(&line.bytes))?,
                Ok(record) => writeln!(out, "{:>5}  {}", line.number, record.one_line())?,
                Err(error) => {
                    writeln!(std::io::stderr(), "error: {error}")?;
                    outcome = Outcome::Invalid;
                }
            }
        }
        Ok(outcome)
    }

    fn explain(&self, number: usize, mut lines: Lines, out: &mut Stdout) -> Result<Outcome> {
        let line = loop {
            match lines.next()? {
                Some(line) if line.number == number => break line,
                Some(_) => {}
                None => return Err(format!("there is no record {number}: the log has {}", lines.count()).into()),
            }
        };
        let record = Record::parse(&line)?;
        if self.json {
            writeln!(out, "{}", String::from_utf8_lossy(&line.bytes))?;
        } else {
            record.explain(out)?;
        }
        if let Some(path) = &self.pcap {
            let witness = record.witness.ok_or(format!("record {number} has no packet to write"))?;
            packets::write_pcap(path, packets::of_witness(&witness))?;
        }
        Ok(Outcome::Holds)
    }

    fn verify(&self, mut lines: Lines, out: &mut Stdout) -> Result<Outcome> {
        let (mut before_first, mut last, mut breaks) = (None, None, Vec::new());
        while let Some(line) = lines.next()? {
            match Record::parse(&line) {
                Ok(record) if line.number == 1 => before_first = record.previous,
                Ok(record) if record.previous == last => {}
                Ok(_) => breaks.push(format!("{}: the record before this one was changed or removed", line.place)),
                Err(error) => breaks.push(error),
            }
            last = Some(format!("sha256:{}", hex::encode(Sha256::digest(&line.bytes))));
        }
        if self.json {
            let report = json!({"intact": breaks.is_empty(), "records": lines.count(), "breaks": breaks, "previous": before_first, "last": last});
            writeln!(out, "{report}")?;
        } else if breaks.is_empty() {
            writeln!(out, "The chain of {} is intact.", count(lines.count(), "record", "records"))?;
            before_first.iter().try_for_each(|hash| writeln!(out, "It continues from {}.", hash.escape_debug()))?;
            last.iter().try_for_each(|hash| writeln!(out, "It ends in {hash}."))?;
        } else {
            writeln!(out, "{}", breaks.join("\n"))?;
        }
        Ok(if breaks.is_empty() { Outcome::Holds } else { Outcome::Violated })
    }
}
