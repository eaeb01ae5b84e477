//! A BMv2 JSON that the model has loaded, and so is known to be in shape. Whatever is added goes last.

use serde::Deserialize;
use serde_json::{Value, json};

pub(crate) struct Document {
    pub(crate) root: Value,
}

/// The items of a list, which p4c may leave out or write as `{}` when there are none.
pub(crate) fn items<'a>(owner: &'a Value, key: &str) -> &'a [Value] {
    owner[key].as_array().map_or(&[], Vec::as_slice)
}

pub(crate) fn list<'a>(owner: &'a mut Value, key: &str) -> &'a mut Vec<Value> {
    match &mut owner[key] {
        Value::Array(items) => items,
        other => {
            *other = json!([]);
            other.as_array_mut().expect("it has just been made a list")
        }
    }
}

pub(crate) fn name(item: &Value) -> &str {
    item["name"].as_str().unwrap_or_default()
}

pub(crate) fn next_id<'a>(items: impl IntoIterator<Item = &'a Value>) -> u64 {
    items.into_iter().filter_map(|item| item["id"].as_u64()).max().map_or(0, |id| id.saturating_add(1))
}

impl Document {
    pub(crate) fn parse(json: &[u8]) -> serde_json::Result<Self> {
        let mut reader = serde_json::Deserializer::from_slice(json);
        // The model's loader has a limit of its own.
        reader.disable_recursion_limit();
        Ok(Self { root: Value::deserialize(&mut reader)? })
    }

    /// Adds an item to a top-level list, and gives its id. No id is 0, which BMv2 takes for "no field list".
    pub(crate) fn add(&mut self, key: &str, mut item: Value) -> u64 {
        let id = next_id(items(&self.root, key)).max(1);
        item["id"] = id.into();
        list(&mut self.root, key).push(item);
        id
    }

    /// The item of a top-level list that simple_switch looks up by this name.
    pub(crate) fn block(&mut self, key: &str, wanted: &str) -> &mut Value {
        let found = list(&mut self.root, key).iter_mut().find(|item| name(item) == wanted);
        found.expect("the model loads no program without its blocks")
    }

    pub(crate) fn add_header(&mut self, header: &str, fields: &[(String, usize)], is_metadata: bool) {
        let mut fields: Vec<_> = fields.iter().map(|(name, width)| (name.as_str(), *width, false)).collect();
        let width: usize = fields.iter().map(|&(_, width, _)| width).sum();
        let padding = format!("{header}_padding");
        if !width.is_multiple_of(8) {
            fields.push((&padding, 8 - width % 8, false));
        }
        let type_name = format!("{header}_t");
        self.add("header_types", json!({"name": type_name, "fields": fields}));
        self.add(
            "headers",
            json!({"name": header, "header_type": type_name, "metadata": is_metadata, "pi_omit": true}),
        );
    }

    /// Adds a header that leaves in front of all others.
    pub(crate) fn add_outermost_header(&mut self, header: &str, fields: &[(String, usize)]) {
        self.add_header(header, fields, false);
        list(self.block("deparsers", "deparser"), "order").insert(0, header.into());
    }

    /// The positions of a table's actions. Old files list only names.
    pub(crate) fn actions_of(&self, table: &Value) -> Vec<usize> {
        let (listed, key) = if table.get("action_ids").is_some() { ("action_ids", "id") } else { ("actions", "name") };
        let position = |wanted: &Value| items(&self.root, "actions").iter().position(|action| action[key] == *wanted);
        items(table, listed).iter().filter_map(position).collect()
    }

    pub(crate) fn action(&mut self, position: usize) -> &mut Value {
        &mut self.root["actions"][position]
    }
}
