//! Counters, meters, registers and digests. No verdict rests on what they hold, so only their addresses are checked.

use super::{Verb, invalid, no_such, require, within};
use crate::schema::{Object, ResourceKind};
use crate::{Code, Invalid, Schema, Update};
use p4gate_proto::v1;

impl Schema {
    fn resource(&self, wanted: ResourceKind, id: u32) -> Result<(&str, i64), Invalid> {
        match self.objects.get(&id) {
            Some(Object::Resource { kind, name, size }) if *kind == wanted => Ok((name, *size)),
            _ => Err(no_such(wanted.noun(), id)),
        }
    }

    /// Without an index, the write is to all cells.
    pub(super) fn cell(
        &self,
        verb: Verb,
        kind: ResourceKind,
        id: u32,
        index: Option<v1::Index>,
    ) -> Result<Update, Invalid> {
        let (name, size) = self.resource(kind, id)?;
        within(kind.noun(), name, || {
            verb.must_modify()?;
            let cell = match index.map(|index| index.index) {
                None => String::new(),
                Some(..0) => return Err(invalid("the index is negative")),
                Some(index) if index < size => format!("[{index}]"),
                Some(index) => {
                    return Err(Invalid::new(Code::OutOfRange, format!("index {index} is not below {size}")));
                }
            };
            Ok(Update::Resource { description: format!("MODIFY {} {name}{cell}", kind.noun()) })
        })
    }

    pub(super) fn direct(
        &self,
        verb: Verb,
        kind: ResourceKind,
        entry: Option<&v1::TableEntry>,
    ) -> Result<Update, Invalid> {
        let noun = kind.noun();
        let entry = entry.ok_or_else(|| invalid(format_args!("the {noun} entry names no table entry")))?;
        let id = self.table_id(entry.table_id)?;
        let table = &self.tables[id.0];
        within(noun, format_args!("of table {}", table.name), || {
            require(table.direct_resources.contains(&kind), "there is none")?;
            verb.must_modify()?;
            // An entry with no match stands for the default entry, or for all.
            let whose = if entry.r#match.is_empty() {
                table.name.clone()
            } else {
                self.describe_key(&self.entry_key(verb, id, entry)?)
            };
            Ok(Update::Resource { description: format!("MODIFY {noun} of {whose}") })
        })
    }

    pub(super) fn digest(&self, verb: Verb, id: u32) -> Result<Update, Invalid> {
        let (name, _) = self.resource(ResourceKind::Digest, id)?;
        let verb = match verb {
            Verb::Insert | Verb::Read => "INSERT",
            Verb::Modify => "MODIFY",
            Verb::Delete => "DELETE",
        };
        Ok(Update::Resource { description: format!("{verb} digest {name}") })
    }
}
