//! The `sN-runtime.json` files of the P4 tutorials.

use super::{Mistake, Parsed, action_named, lines_of, named, table_named};
use p4gate_p4info::{
    Call, Destination, Engine, EntryKey, Field, Key, Match, MatchKind, Op, Replica, Replication, Schema, TableId,
    Target, Update,
};
use serde::Deserialize;
use serde_json::{Map, Value};

/// Keys that say where the program is, which the command line says here.
const IGNORED_KEYS: [&str; 3] = ["target", "p4info", "bmv2_json"];

#[derive(Deserialize)]
struct File {
    #[serde(default)]
    table_entries: Vec<TableEntry>,
    #[serde(default)]
    multicast_group_entries: Vec<Group>,
    #[serde(default)]
    clone_session_entries: Vec<Session>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

#[derive(Deserialize)]
struct TableEntry {
    table: String,
    #[serde(rename = "match")]
    matches: Option<Map<String, Value>>,
    default_action: Option<bool>,
    action_name: String,
    #[serde(default)]
    action_params: Map<String, Value>,
    priority: Option<u32>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

#[derive(Deserialize)]
struct Group {
    multicast_group_id: u32,
    replicas: Vec<Copy>,
}

#[derive(Deserialize)]
struct Session {
    clone_session_id: u32,
    replicas: Vec<Copy>,
    #[serde(default)]
    packet_length_bytes: u32,
}

#[derive(Deserialize)]
struct Copy {
    egress_port: u32,
    instance: u32,
}

pub(super) fn parse(schema: &Schema, text: &str) -> Parsed {
    let file: File = serde_json::from_str(text).map_err(|error| Mistake::new(None, error))?;
    let lists = ["table_entries", "multicast_group_entries", "clone_session_entries"];
    check_keys(&file.rest, &[&lists[..], &IGNORED_KEYS].concat()).map_err(|cause| Mistake::new(None, cause))?;

    let mut updates = Vec::new();
    let lines = lines_of(text, "\"table\"", file.table_entries.len());
    for (line, entry) in lines.into_iter().zip(&file.table_entries) {
        let update = entry.update(schema).map_err(|cause| Mistake::new(line, format!("{}: {cause}", entry.table)))?;
        updates.push((line, update));
    }
    let groups = file.multicast_group_entries.iter();
    let groups = groups.map(|it| replication(Engine::Multicast, it.multicast_group_id, &it.replicas, 0));
    updates.extend(lines_of(text, "\"multicast_group_id\"", groups.len()).into_iter().zip(groups));
    let sessions = file.clone_session_entries.iter();
    let sessions =
        sessions.map(|it| replication(Engine::Clone, it.clone_session_id, &it.replicas, it.packet_length_bytes));
    updates.extend(lines_of(text, "\"clone_session_id\"", sessions.len()).into_iter().zip(sessions));
    Ok(updates.into_iter().map(|(line, update)| (line, schema.validate(update))).collect())
}

/// A misspelt key would drop entries or matches in silence. JSON has no comments, so keys that stand in for them pass.
fn check_keys(rest: &Map<String, Value>, known: &[&str]) -> Result<(), String> {
    let is_comment = |key: &str| key.starts_with(['_', '#', '/']) || key.to_lowercase().contains("comment");
    rest.keys().filter(|key| !is_comment(key)).try_for_each(|key| match named("key", known.iter().copied(), key)? {
        at if known[at] == key => Ok(()),
        _ => Err(format!("key `{key}` is unknown")),
    })
}

fn replication(engine: Engine, id: u32, copies: &[Copy], truncate_to: u32) -> Update {
    let primaries = copies.iter().map(|copy| Destination { port: copy.egress_port, instance: copy.instance });
    let replicas = primaries.map(|primary| Replica { primary, backups: Vec::new() }).collect();
    Update::Replication { engine, id, op: Op::Insert(Replication { replicas, truncate_to }) }
}

impl TableEntry {
    fn update(&self, schema: &Schema) -> Result<Update, String> {
        check_keys(&self.rest, &["table", "match", "default_action", "action_name", "action_params", "priority"])?;
        let table = table_named(schema, &self.table)?;
        let call = self.call(schema, table)?;
        let given = || self.matches.iter().flatten();
        if self.default_action == Some(true) {
            return match given().next() {
                Some((name, _)) => Err(format!("a default entry cannot match on `{name}`")),
                None => Ok(Update::Default { table, call: Some(call) }),
            };
        }
        let keys = &schema.tables[table.0].keys;
        let mut matches = vec![Match::Any; keys.len()];
        for (name, value) in given() {
            let at = named("field", keys.iter().map(|key| &*key.field.name), name)?;
            matches[at] = one_match(&keys[at], value).map_err(|cause| format!("field {name}: {cause}"))?;
        }
        let key = EntryKey { table, matches, priority: self.priority.unwrap_or(0) };
        Ok(Update::Entry { key, op: Op::Insert(Target::Call(call)) })
    }

    fn call(&self, schema: &Schema, table: TableId) -> Result<Call, String> {
        let action = action_named(schema, &schema.actions_of(table), &self.action_name)?;
        let params = &schema.actions[action.0].params;
        for name in self.action_params.keys() {
            if params.is_empty() {
                return Err(format!("action {} has no parameter `{name}`", self.action_name));
            }
            named("parameter", params.iter().map(|param| &*param.name), name)?;
        }
        let argument = |param: &Field| {
            let value = self.action_params.get(&param.name).ok_or_else(|| "it is missing".to_owned());
            let value = value.and_then(|value| param.parse_value(&literal(param, value)?).map_err(|it| it.message));
            value.map_err(|cause| format!("parameter {}: {cause}", param.name))
        };
        Ok(Call { action, args: params.iter().map(argument).collect::<Result<_, _>>()? })
    }
}

fn one_match(key: &Key, value: &Value) -> Result<Match, String> {
    let literal = |value| literal(&key.field, value);
    let text = match (key.kind, value.as_array().map(Vec::as_slice)) {
        (MatchKind::Lpm, Some([value, len])) => format!("{}/{len}", literal(value)?),
        (MatchKind::Ternary, Some([value, mask])) => format!("{}&&&{}", literal(value)?, literal(mask)?),
        (MatchKind::Range, Some([low, high])) => format!("{}..{}", literal(low)?, literal(high)?),
        (MatchKind::Exact | MatchKind::Optional, _) => literal(value)?,
        (kind, _) => return Err(format!("its match kind is {}, which takes a list of two values", kind.name())),
    };
    key.parse_match(&text).map_err(|error| error.message)
}

fn literal(field: &Field, value: &Value) -> Result<String, String> {
    match value {
        Value::Array(items) if items.len() == 1 => literal(field, &items[0]),
        Value::Bool(truth) => Ok(u8::from(*truth).to_string()),
        Value::Number(number) if number.is_u64() => Ok(number.to_string()),
        Value::Number(_) => {
            Err(format!("{value} is not a whole number of up to 64 bits; write a larger one as \"0x...\""))
        }
        Value::String(text) if text.len() == field.width.div_ceil(8) && !text.contains(['.', ':']) => Err(format!(
            "{value} is ambiguous: the tutorials' controller sends its characters as bytes; write a number without quotes"
        )),
        Value::String(text) => Ok(text.trim().to_owned()),
        _ => Err(format!("{value} is not a single number or address")),
    }
}
