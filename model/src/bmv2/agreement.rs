//! Checks that a table is the one that the P4Info describes. The switch joins the two by position and checks nothing,
//! so with a P4Info that differs it would read a write differently from the gate.

use super::{LoadError, Result};
use crate::program::Table;
use p4gate_p4info::{Field, MatchKind, Schema, TableId};

fn mismatch<T>(cause: String) -> Result<T> {
    Err(LoadError::Mismatch(cause))
}

/// The table's position in the schema, or `None` for one of the compiler's own.
pub(super) fn check(schema: &Schema, table: &Table, profile: Option<&str>) -> Result<Option<TableId>> {
    let Some(id) = schema.tables.iter().position(|declared| declared.name == table.name) else {
        let needs_controller = !table.keys.is_empty() && table.entries.is_empty() && !table.default_is_const;
        return if needs_controller { mismatch("it is not in the P4Info".into()) } else { Ok(None) };
    };
    let declared = &schema.tables[id];
    let keys: Vec<_> = table.keys.iter().map(|key| (key.name.as_str(), key.width)).collect();
    same_fields("key", &declared.keys.iter().map(|key| &key.field).collect::<Vec<_>>(), &keys)?;
    for (declared, key) in declared.keys.iter().zip(&table.keys) {
        let kind = if declared.kind == MatchKind::Optional { MatchKind::Ternary } else { declared.kind };
        if kind != key.kind {
            return mismatch(format!(
                "key `{}` is {:?} in the P4Info and {:?} in the program",
                key.name, declared.kind, key.kind
            ));
        }
    }
    for reference in &declared.actions {
        let declared = &schema.actions[reference.action.0];
        let Some(action) = table.actions.iter().find(|action| action.id == reference.action) else {
            return mismatch(format!("action `{}` is only in the P4Info", declared.name));
        };
        let params: Vec<_> = action.params.iter().map(|(name, width)| (name.as_str(), *width)).collect();
        same_fields("parameter", &declared.params.iter().collect::<Vec<_>>(), &params)
            .map_err(|error| error.within(&format!("action `{}`", declared.name)))?;
    }
    match declared.profile.map(|profile| &schema.profiles[profile.0]) {
        None if profile.is_none() => Ok(Some(TableId(id))),
        Some(declared)
            if Some(declared.name.as_str()) == profile && declared.with_selector == table.selector.is_some() =>
        {
            Ok(Some(TableId(id)))
        }
        _ => mismatch("its action profile differs".into()),
    }
}

fn same_fields(kind: &str, declared: &[&Field], compiled: &[(&str, usize)]) -> Result<()> {
    if declared.len() != compiled.len() {
        return mismatch(format!(
            "it has {} {kind}s in the P4Info and {} in the program",
            declared.len(),
            compiled.len()
        ));
    }
    for (field, &(name, width)) in declared.iter().zip(compiled) {
        // The two files may spell a name differently, but a name that both use has to stand at the same position.
        if field.name != name && compiled.iter().any(|&(other, _)| other == field.name) {
            return mismatch(format!("{kind} `{}` stands at different positions", field.name));
        }
        // p4c gives no width for a value of type `error`.
        if field.width != width && !field.translated && field.width != 0 {
            return mismatch(format!(
                "{kind} `{}` has {} bits in the P4Info and {width} in the program",
                field.name, field.width
            ));
        }
    }
    Ok(())
}
