//! Updates in the one-line notation.

use crate::{
    ActionId, Call, Choice, Destination, Engine, EntryKey, Key, Match, Op, ProfileId, Replica, Replication, Schema,
    TableId, Target, Update, describe_match, format_value, shortest_name,
};

/// The words of the notation that stand where the name of a table, of an action and of a key would.
const ENTITY_WORDS: &[&str] = &["member", "group", "multicast", "clone", "value_set"];
const TARGET_WORDS: &[&str] = &["member", "group", "oneshot"];
const KEY_WORDS: &[&str] = &["priority"];

impl Schema {
    /// One line, such as `INSERT ingress.routes vrf=1 dst=10.2.0.0/16 -> set_nexthop id=4`.
    pub fn describe(&self, update: &Update) -> String {
        match update {
            Update::Entry { key, op } => {
                line(op, self.describe_key(key), |target| self.describe_target(key.table, target))
            }
            Update::Default { table, call } => {
                let name = quoted(&self.tables[table.0].name, &[]);
                match call {
                    Some(call) => format!("DEFAULT {name} -> {}", self.describe_call(call, &self.actions_of(*table))),
                    None => format!("DEFAULT {name}"),
                }
            }
            Update::Member { profile, id, op } => {
                let subject = format!("member {} {id}", quoted(&self.profiles[profile.0].name, &[]));
                line(op, subject, |call| self.describe_call(call, &self.actions_of_profile(*profile)))
            }
            Update::Group { profile, id, op } => {
                let subject = format!("group {} {id}", quoted(&self.profiles[profile.0].name, &[]));
                line(op, subject, |members| joined(members, " ", |member| choice(member, u32::to_string, "")))
            }
            Update::Replication { engine, id, op } => line(op, format!("{} {id}", engine.keyword()), replication),
            Update::ValueSet { set, members } => {
                let set = &self.value_sets[set.0];
                let member = |matches: &Vec<Match>| match matched_fields(&set.keys, matches) {
                    fields if fields.is_empty() => "*".into(),
                    fields => fields.join(" "),
                };
                let subject = format!("value_set {}", quoted(&set.name, &[]));
                line(&Op::Modify(members), subject, |members| joined(members, " | ", member))
            }
            Update::Resource { description } => description.clone(),
        }
    }

    /// The table, matches and priority of an entry: `ingress.acl protocol=6 priority=10`.
    pub(crate) fn describe_key(&self, key: &EntryKey) -> String {
        let table = &self.tables[key.table.0];
        let mut words = vec![quoted(&table.name, ENTITY_WORDS)];
        words.extend(matched_fields(&table.keys, &key.matches));
        words.extend((key.priority != 0).then(|| format!("priority={}", key.priority)));
        words.join(" ")
    }

    /// What an entry of this table leads to: `set_nexthop id=4`, `group 1`.
    pub fn describe_target(&self, table: TableId, target: &Target) -> String {
        let actions = self.actions_of(table);
        let call = |call: &Call| self.describe_call(call, &actions);
        match target {
            Target::Call(direct) => call(direct),
            Target::Member(id) => format!("member {id}"),
            Target::Group(id) => format!("group {id}"),
            Target::OneShot(calls) => format!("oneshot {}", joined(calls, " | ", |one| choice(one, call, " "))),
        }
    }

    /// Names the action as briefly as its `neighbours` allow.
    fn describe_call(&self, call: &Call, neighbours: &[ActionId]) -> String {
        let action = &self.actions[call.action.0];
        let name = shortest_name(neighbours.iter().map(|id| self.actions[id.0].name.as_str()), &action.name);
        let args = action.params.iter().zip(&call.args);
        args.fold(quoted(name, TARGET_WORDS), |text, (param, value)| {
            format!("{text} {}={}", quoted(&param.name, &[]), format_value(&param.name, param.width, value))
        })
    }

    /// The actions that a table lists.
    pub fn actions_of(&self, table: TableId) -> Vec<ActionId> {
        self.tables[table.0].actions.iter().map(|listed| listed.action).collect()
    }

    /// The actions that any table of a profile lists.
    pub fn actions_of_profile(&self, profile: ProfileId) -> Vec<ActionId> {
        let mut actions: Vec<_> = self.profiles[profile.0].tables.iter().flat_map(|&id| self.actions_of(id)).collect();
        actions.sort();
        actions.dedup();
        actions
    }
}

impl Engine {
    fn keyword(self) -> &'static str {
        match self {
            Self::Multicast => "multicast",
            Self::Clone => "clone",
        }
    }
}

fn line<T>(op: &Op<T>, subject: String, describe: impl Fn(&T) -> String) -> String {
    match op {
        Op::Insert(value) => format!("INSERT {subject} -> {}", describe(value)).trim_end().into(),
        Op::Modify(value) => format!("MODIFY {subject} -> {}", describe(value)).trim_end().into(),
        Op::Delete => format!("DELETE {subject}"),
    }
}

fn joined<T>(items: &[T], separator: &str, describe: impl Fn(&T) -> String) -> String {
    items.iter().map(describe).collect::<Vec<_>>().join(separator)
}

fn quoted(name: &str, reserved: &[&str]) -> String {
    let is_plain = !reserved.contains(&name)
        && !name.contains("->")
        && name.bytes().all(|byte| byte.is_ascii_graphic() && !b"=|#\"*@".contains(&byte));
    if is_plain { name.into() } else { format!("\"{}\"", name.as_bytes().escape_ascii()) }
}

fn matched_fields(keys: &[Key], matches: &[Match]) -> Vec<String> {
    let given = keys.iter().map(|key| &key.field).zip(matches).filter(|(_, matched)| **matched != Match::Any);
    given
        .map(|(field, it)| {
            format!("{}={}", quoted(&field.name, KEY_WORDS), describe_match(&field.name, field.width, it))
        })
        .collect()
}

fn choice<T>(choice: &Choice<T>, describe: impl Fn(&T) -> String, gap: &str) -> String {
    let weight = (choice.weight != 1).then(|| format!("{gap}*{}", choice.weight));
    let watch = choice.watch_port.map(|port| format!("{gap}@{port}"));
    [describe(&choice.item)].into_iter().chain(weight).chain(watch).collect()
}

fn replication(replication: &Replication) -> String {
    let destination = |to: &Destination| match to.instance {
        1 => to.port.to_string(),
        instance => format!("{}:{instance}", to.port),
    };
    let replica = |replica: &Replica| {
        replica.backups.iter().fold(destination(&replica.primary), |text, backup| text + "/" + &destination(backup))
    };
    let mut words: Vec<String> = replication.replicas.iter().map(replica).collect();
    words.extend((replication.truncate_to != 0).then(|| format!("truncate={}", replication.truncate_to)));
    words.join(" ")
}
