//! The references that a P4Info declares with `@refers_to` and `@referenced_by`.

use super::{CLONE_TABLE, MULTICAST_TABLE};
use crate::annotation;
use crate::error::Result;
use crate::names::Name;
use crate::rule::Mode;
use crate::yaml::Node;
use p4gate_p4info::{ActionId, Engine, Field, Schema, TableId};

/// Something with values that can refer, or be referred to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Holder {
    Table(TableId),
    Action(ActionId),
    /// Its columns are the id, a replica's port and that replica's instance.
    Engine(Engine),
}

/// A key, a parameter or a part of a replica.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Column {
    pub(super) index: usize,
    pub(super) name: String,
    /// 0 for a string.
    pub(super) width: usize,
}

/// Values of `from` that must together be those of some entity in `to`.
#[derive(Clone, Debug)]
pub(super) struct Link {
    pub(super) rule: String,
    pub(super) from: Holder,
    pub(super) from_name: String,
    pub(super) to: Holder,
    pub(super) to_name: String,
    /// Each referring column, and the one that it refers to.
    pub(super) columns: Vec<(Column, Column)>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Links {
    pub(super) all: Vec<Link>,
    pub(super) mode: Mode,
}

type End = (Holder, String, Column);

fn column(index: usize, field: &Field) -> Column {
    Column { index, name: field.name.clone(), width: field.width }
}

/// Resolves `table, key`.
fn other_end(schema: &Schema, node: &Node) -> Result<End> {
    // p4c puts spaces between all tokens, even the two colons of `::`.
    let compact: String = node.text()?.split_whitespace().collect();
    let (table, key) = compact.split_once(',').ok_or_else(|| node.error("expected a table and one of its keys"))?;
    let named = |text| Name { text, node, span: 0..usize::MAX };
    let builtin = |engine, id: &str| {
        let names = [id, "replica.port", "replica.instance"].into_iter().enumerate();
        (
            Holder::Engine(engine),
            table,
            names.map(|(index, name)| Column { index, name: name.into(), width: 32 }).collect(),
        )
    };
    let (holder, name, mut columns): (_, _, Vec<Column>) = match table {
        MULTICAST_TABLE => builtin(Engine::Multicast, "multicast_group_id"),
        CLONE_TABLE => builtin(Engine::Clone, "clone_session_id"),
        _ => {
            let id = named(table).find("table", schema.tables.iter().map(|table| table.name.as_str()))?;
            let keys = schema.tables[id].keys.iter().enumerate().map(|(index, key)| column(index, &key.field));
            (Holder::Table(TableId(id)), schema.tables[id].name.as_str(), keys.collect())
        }
    };
    let position = named(key).find("key", columns.iter().map(|column| column.name.as_str()))?;
    Ok((holder, name.into(), columns.swap_remove(position)))
}

impl Links {
    pub(crate) fn new(schema: &Schema, mode: Mode) -> Result<Self> {
        let mut links = Self { all: Vec::new(), mode };
        for (id, table) in schema.tables.iter().enumerate() {
            links.add_fields(
                schema,
                Holder::Table(TableId(id)),
                &table.name,
                table.keys.iter().map(|key| &key.field),
            )?;
        }
        for (id, action) in schema.actions.iter().enumerate() {
            links.add_fields(schema, Holder::Action(ActionId(id)), &action.name, action.params.iter())?;
        }
        Ok(links)
    }

    fn add_fields<'a>(
        &mut self,
        schema: &Schema,
        holder: Holder,
        owner: &str,
        fields: impl Iterator<Item = &'a Field>,
    ) -> Result<()> {
        for (index, field) in fields.enumerate().filter(|(_, field)| !field.annotations.is_empty()) {
            let here = || (holder, owner.to_owned(), column(index, field));
            let annotated = |name| annotation::find(&field.annotations, name, &format!("{owner}.{}", field.name));
            for node in annotated("refers_to") {
                self.add(owner, here(), other_end(schema, &node)?);
            }
            for node in annotated("referenced_by") {
                if matches!(holder, Holder::Action(_)) {
                    return Err(node.error("only a table's key can be referred to"));
                }
                self.add(owner, other_end(schema, &node)?, here());
            }
        }
        Ok(())
    }

    /// Columns of one holder that refer to different keys of one table refer to one entry together.
    fn add(&mut self, rule: &str, (from, from_name, source): End, (to, to_name, target): End) {
        let joins = |link: &&mut Link| {
            (link.from, link.to) == (from, to) && link.columns.iter().all(|(_, taken)| *taken != target)
        };
        match self.all.iter_mut().rfind(joins) {
            Some(link) => link.columns.push((source, target)),
            None => {
                self.all.push(Link { rule: rule.into(), from, from_name, to, to_name, columns: vec![(source, target)] })
            }
        }
    }

    pub(crate) fn rule_names(&self) -> impl Iterator<Item = &str> {
        self.all.iter().map(|link| link.rule.as_str())
    }
}
