//! Pieces of the text that several commands print.

use console::style;
use p4gate_verify::{FieldValue, Witness};
use std::io::{self, Write};

/// Writes a block of rows, each a label and lines of text, `indent` columns from the left.
pub(crate) struct Block<'a, W> {
    pub(crate) out: &'a mut W,
    pub(crate) indent: usize,
}

impl<W: Write> Block<'_, W> {
    /// A row with no lines is left out.
    pub(crate) fn row(&mut self, label: &str, lines: impl IntoIterator<Item = impl AsRef<str>>) -> io::Result<()> {
        let mut labels = [label].into_iter();
        lines.into_iter().try_for_each(|line| {
            let label = style(format!("{:<8}", labels.next().unwrap_or_default())).dim();
            writeln!(self.out, "{:indent$}{label} {}", "", line.as_ref(), indent = self.indent)
        })
    }

    pub(crate) fn witness(&mut self, witness: &Witness) -> io::Result<()> {
        self.row("at fault", witness.at_fault.iter().map(ToString::to_string))?;
        self.row("entries", &witness.entries)?;
        self.run("packet", witness)?;
        if let Some(second) = &witness.second {
            self.run("versus", second)?;
        }
        self.row("flow", &witness.flow)
    }

    fn run(&mut self, label: &str, witness: &Witness) -> io::Result<()> {
        self.row(label, [on_port(witness.port, &witness.packet)])?;
        self.course(witness)
    }

    /// What becomes of a witness's packet.
    pub(crate) fn course(&mut self, witness: &Witness) -> io::Result<()> {
        self.row("", header_lines(&witness.fields))?;
        self.row("given", &witness.unknowns)?;
        self.row("leans on", &witness.leans_on)?;
        self.row("path", &witness.path)?;
        self.row("hops", witness.hops.iter().map(|hop| format!("{} {}", hop.switch, on_port(hop.port, &hop.packet))))?;
        self.row("out", witness.out.iter().map(|copy| on_port(copy.port, &copy.packet)))?;
        self.row("out", witness.out.is_empty().then_some(DROPPED))
    }
}

pub(crate) const DROPPED: &str = "nothing: the packet is dropped";

pub(crate) fn on_port(port: u32, packet: &[u8]) -> String {
    format!("port {port}, {}: {}", count(packet.len(), "byte", "bytes"), hex::encode(packet))
}

/// A line per header. Fields that matter stand in brackets.
pub(crate) fn header_lines(fields: &[FieldValue]) -> Vec<String> {
    fn split(field: &FieldValue) -> (&str, &str) {
        field.name.rsplit_once('.').unwrap_or(("", &field.name))
    }
    let word = |field: &FieldValue| match format!("{}={}", split(field).1, field.value) {
        word if field.matters => style(format!("[{word}]")).bold().to_string(),
        word => word,
    };
    let line = |header: &[FieldValue]| {
        format!("{} {}", split(&header[0]).0, header.iter().map(word).collect::<Vec<_>>().join(" ")).trim().to_owned()
    };
    fields.chunk_by(|a, b| split(a).0 == split(b).0).map(line).collect()
}

pub(crate) fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}
