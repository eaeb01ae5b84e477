//! Joins a P4Info to a program's source by name. Ids and order are the P4Info's own; all else has to agree.

use p4gate_frontend::{Diagnostic, Result, Span};
use p4gate_p4info::{Field, Key, Schema, Table};
use p4gate_proto::config::P4Info;
use rustc_hash::FxHashMap;
use std::sync::Arc;

type Agreed = std::result::Result<(), String>;

/// The schema that was given, if it fits the program's own P4Info; with none given, the program's own.
pub(crate) fn agreed_schema(own: &P4Info, given: Option<Arc<Schema>>) -> Result<Arc<Schema>> {
    let problem = |message| Diagnostic::new(Span::default(), message);
    let own = Schema::new(own).map_err(|cause| problem(format!("the program's P4Info cannot be used: {cause}")))?;
    let Some(given) = given else { return Ok(Arc::new(own)) };
    same_schema([&given, &own])
        .map_err(|cause| problem(format!("the P4Info and the program do not match: {cause}")))?;
    Ok(given)
}

/// Pairs the P4Info's items with the source's.
fn paired<T>(
    noun: &str,
    [given, own]: [&[T]; 2],
    name: impl Fn(&T) -> &str,
    agree: impl Fn([&T; 2]) -> Agreed,
) -> Agreed {
    let mut unpaired: FxHashMap<&str, &T> = own.iter().map(|item| (name(item), item)).collect();
    for item in given {
        let twin =
            unpaired.remove(name(item)).ok_or_else(|| format!("{noun} `{}` is only in the P4Info", name(item)))?;
        agree([item, twin]).map_err(|cause| format!("{noun} `{}`: {cause}", name(item)))?;
    }
    unpaired.keys().min().map_or(Ok(()), |name| Err(format!("{noun} `{name}` is not in the P4Info")))
}

fn same<T: PartialEq + std::fmt::Display>(what: &str, [given, own]: [T; 2]) -> Agreed {
    if given == own { Ok(()) } else { Err(format!("{what} is {given} in the P4Info and {own} in the program")) }
}

fn same_field(fields: [&Field; 2]) -> Agreed {
    same("its width", fields.map(|field| field.width))?;
    same("its type", fields.map(|field| if field.translated { "translated" } else { "not translated" }))
}

fn same_keys(keys: [&[Key]; 2]) -> Agreed {
    paired(
        "key",
        keys,
        |key| &key.field.name,
        |keys| {
            same("its match kind", keys.map(|key| key.kind.name()))?;
            same_field(keys.map(|key| &key.field))
        },
    )
}

fn same_table(schemas: [&Schema; 2], tables: [&Table; 2]) -> Agreed {
    same_keys(tables.map(|table| &table.keys[..]))?;
    let [given, own] = [0, 1]
        .map(|side| tables[side].actions.iter().map(|it| &schemas[side].actions[it.action.0].name).collect::<Vec<_>>());
    paired("action", [&given, &own], |name| name, |_| Ok(()))?;
    let profile = |side: usize| tables[side].profile.map_or("none", |profile| &schemas[side].profiles[profile.0].name);
    same("its action profile", [0, 1].map(profile))
}

fn same_schema(schemas: [&Schema; 2]) -> Agreed {
    let fields = |noun, fields| paired(noun, fields, |field: &Field| &field.name, same_field);
    paired("table", schemas.map(|it| &it.tables[..]), |it| &it.name, |tables| same_table(schemas, tables))?;
    paired(
        "action",
        schemas.map(|it| &it.actions[..]),
        |it| &it.name,
        |actions| paired("parameter", actions.map(|action| &action.params[..]), |field| &field.name, same_field),
    )?;
    paired(
        "action profile",
        schemas.map(|it| &it.profiles[..]),
        |it| &it.name,
        |profiles| {
            same("its selector", profiles.map(|profile| if profile.with_selector { "there" } else { "missing" }))
        },
    )?;
    // The order of these fields is their order in the key or on the wire.
    let names =
        |fields: &mut dyn Iterator<Item = &Field>| fields.map(|it| it.name.as_str()).collect::<Vec<_>>().join(" ");
    paired(
        "value set",
        schemas.map(|it| &it.value_sets[..]),
        |it| &it.name,
        |sets| {
            same_keys(sets.map(|set| &set.keys[..]))?;
            same("the order of its keys", sets.map(|set| names(&mut set.keys.iter().map(|key| &key.field))))
        },
    )?;
    for (noun, header) in [
        ("`packet_in` field", schemas.map(|it| &it.packet_in[..])),
        ("`packet_out` field", schemas.map(|it| &it.packet_out[..])),
    ] {
        fields(noun, header)?;
        same("the order of a controller header's fields", header.map(|fields| names(&mut fields.iter())))?;
    }
    Ok(())
}
