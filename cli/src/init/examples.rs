//! The starter policy's comments: rules to adapt, and the names that rules can use.

use super::scalar;
use p4gate_model::Program;
use p4gate_p4info::{MatchKind, shortest_name};
use std::io::{self, Write};

pub(super) fn write(out: &mut impl Write, program: &Program) -> io::Result<()> {
    write_rules(out, program)?;
    write_names(out, program)
}

fn write_rules(out: &mut impl Write, program: &Program) -> io::Result<()> {
    let schema = &program.schema;
    writeln!(out, "  # Rules of your own, to adapt.")?;
    writeln!(out, "  # - name: tenant-stays-on-its-ports")?;
    writeln!(out, "  #   assert: if(forward && ingress_port in [1, 2], egress_port in [1, 2])")?;
    let drops = |name: &str| ["drop", "deny", "block"].iter().any(|word| name.to_lowercase().contains(word));
    if let Some(action) = schema.actions.iter().find(|action| drops(&action.name)) {
        writeln!(
            out,
            "  # - name: dropped-stays-dropped\n  #   at: {}\n  #   assert: \"!forward\"",
            scalar(&action.name)
        )?;
    }
    let mut keys = schema.tables.iter().flat_map(|table| table.keys.iter().map(move |key| (table, key)));
    if let Some((table, key)) = keys.find(|(table, key)| key.kind == MatchKind::Lpm && !table.is_const) {
        let requirement = format!("{}::prefix_length >= {}", key.field.name, key.field.width / 4);
        writeln!(out, "  # - name: no-wide-prefixes")?;
        writeln!(out, "  #   entry: {{table: {}, require: {}}}", scalar(&table.name), scalar(&requirement))?;
    }
    Ok(())
}

fn write_names(out: &mut impl Write, program: &Program) -> io::Result<()> {
    let schema = &program.schema;
    writeln!(out, "\n# Headers, and their fields:")?;
    for header in program.deparser.order.iter().map(|&id| program.header(id)) {
        let fields: Vec<&str> = header.fields.iter().map(|field| &*field.name).collect();
        writeln!(out, "#   {}: {}", header.name, fields.join(" "))?;
    }
    writeln!(out, "\n# Tables, their keys, and their actions:")?;
    let action_names = schema.actions.iter().map(|action| &*action.name);
    for table in &schema.tables {
        let keys: Vec<&str> = table.keys.iter().map(|key| &*key.field.name).collect();
        let actions =
            table.actions.iter().map(|it| shortest_name(action_names.clone(), &schema.actions[it.action.0].name));
        writeln!(out, "#   {}: {} -> {}", table.name, keys.join(" "), actions.collect::<Vec<_>>().join(" "))?;
    }
    Ok(())
}
