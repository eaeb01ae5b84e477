//! Command files of BMv2's `simple_switch_CLI`, as the P4Runtime updates that have the same effect.
//!
//! The commands name things by the handles that the switch gave out, so this replays how a fresh switch numbers them.

mod handles;
mod profiles;
mod replication;
mod tables;

use super::{Mistake, Parsed, action_named, content_lines, named};
use p4gate_p4info::{
    ActionId, Bits, Call, Engine, Field, Match, Numbering, Origin, Schema, Update, ValueSetId, parse_literal,
};
use std::collections::HashMap;

/// These show something, or change nothing that decides where a packet goes.
const HARMLESS: &str = "greet help EOF show_tables show_actions show_ports show_pvs switch_info table_show_actions \
    table_info table_num_entries table_dump table_dump_entry table_dump_entry_from_key table_dump_member table_dump_group \
    table_set_timeout act_prof_dump act_prof_dump_member act_prof_dump_group mc_dump mirroring_get pvs_get counter_read \
    counter_write counter_reset meter_get_rates register_read port_add port_remove set_queue_depth set_queue_rate \
    get_time_elapsed get_time_since_epoch write_config_to_file serialize_state";

type Updates = Result<Vec<Update>, String>;

pub(super) fn looks_like_a_command(word: &str) -> bool {
    let families = "table_ act_prof_ mc_ mirroring_ pvs_ register_ meter_ counter_ set_ reset_ load_ swap_";
    is_harmless(word) || families.split(' ').any(|family| word.starts_with(family))
}

fn is_harmless(command: &str) -> bool {
    HARMLESS.split(' ').any(|harmless| harmless == command)
}

pub(super) struct Session<'a> {
    schema: &'a Schema,
    tables: tables::Tables,
    profiles: profiles::Profiles,
    replication: replication::Engine,
    value_sets: HashMap<ValueSetId, Vec<Vec<Match>>>,
}

impl<'a> Session<'a> {
    pub(super) fn new(schema: &'a Schema) -> Self {
        let (tables, profiles, replication, value_sets) = Default::default();
        Self { schema, tables, profiles, replication, value_sets }
    }

    pub(super) fn run(&mut self, text: &str) -> Parsed {
        let mut all = Vec::new();
        for (line, text) in content_lines(text) {
            let spaced = text.replace("=>", " => ");
            let is_comment = |word: &str| word.starts_with('#') || word.starts_with("//");
            let words: Vec<&str> = spaced.split_whitespace().take_while(|word| !is_comment(word)).collect();
            let Some((command, args)) = words.split_first() else { continue };
            let updates =
                self.command(command, args).map_err(|cause| Mistake::new(line, format!("{command}: {cause}")))?;
            all.extend(updates.into_iter().map(|update| match update {
                // BMv2 has a mirroring session 0, which P4Runtime cannot address.
                Update::Replication { engine: Engine::Clone, id: 0, .. } => (Some(line), Ok(update)),
                _ => (Some(line), self.schema.validate(update)),
            }));
        }
        Ok(all)
    }

    fn command(&mut self, command: &str, args: &[&str]) -> Updates {
        let names_a_profile = command.ends_with("_member") || command.ends_with("_group");
        match command.split_once('_').unwrap_or_default() {
            _ if is_harmless(command) => Ok(Vec::new()),
            ("table", "indirect_set_default_with_group" | "indirect_add_with_group") => {
                self.tables.command(self.schema, command, args)
            }
            ("table" | "act", _) if names_a_profile => self.profiles.command(self.schema, command, args),
            ("table", _) => self.tables.command(self.schema, command, args),
            ("mc" | "mirroring", _) => self.replication.command(command, args),
            ("pvs", verb) => self.value_set(verb, args),
            ("register", "write" | "reset") | ("meter", "set_rates" | "array_set_rates") => {
                Ok(vec![Update::Resource { description: format!("{command} {}", args.join(" ")) }])
            }
            _ => Err(unknown_command()),
        }
    }

    fn value_set(&mut self, verb: &str, args: &[&str]) -> Updates {
        let (name, values) = args.split_first().ok_or("the value set is missing")?;
        let id = ValueSetId(named("value set", self.schema.value_sets.iter().map(|set| &*set.name), name)?);
        // One number holds all the fields of a member, the first in its top bits.
        let member = |text: &str| {
            let mut rest = literal(text)?;
            let mut matches = Vec::new();
            for key in self.schema.value_sets[id.0].keys.iter().rev() {
                let value = rest.slice(0, key.field.width).to_string();
                matches.insert(0, key.parse_match(&value).map_err(|error| error.message)?);
                rest = &rest >> key.field.width;
            }
            if rest.is_zero() { Ok(matches) } else { Err(format!("{text} is too wide for {name}")) }
        };
        let members = self.value_sets.entry(id).or_default();
        match (verb, values) {
            ("add" | "remove", [value]) => {
                let member = member(value)?;
                members.retain(|other| *other != member);
                members.extend((verb == "add").then_some(member));
            }
            ("clear", []) => members.clear(),
            ("add" | "remove", _) => return Err(usage("VALUE_SET VALUE")),
            ("clear", _) => return Err(usage("VALUE_SET")),
            _ => return Err(unknown_command()),
        }
        Ok(vec![Update::ValueSet { set: id, members: members.clone() }])
    }
}

fn unknown_command() -> String {
    "this command is unknown, or has an effect that P4Runtime cannot express".into()
}

fn usage(arguments: &str) -> String {
    format!("it takes {arguments}")
}

fn literal(text: &str) -> Result<Bits, String> {
    parse_literal(text).ok_or_else(|| format!("`{text}` is not a number or an address"))
}

/// A handle, port, id or priority. They are all signed 32-bit numbers to the switch.
fn number(text: &str) -> Result<u32, String> {
    let value = parse_literal(text).and_then(|value| i32::try_from(value.to_u64()?).ok());
    value.map(i32::unsigned_abs).ok_or_else(|| format!("`{text}` is not a number from 0 to {}", i32::MAX))
}

/// The arguments go by position, and may start with `=>`.
fn call(schema: &Schema, candidates: &[ActionId], name: &str, args: &[&str]) -> Result<Call, String> {
    let args = args.strip_prefix(&["=>"]).unwrap_or(args);
    let action = action_named(schema, candidates, name)?;
    let params = &schema.actions[action.0].params;
    check_count(&format!("action {name}"), "parameters", params.iter(), args.len())?;
    let arg = |(param, text): (&Field, &&str)| value_of(schema, param, literal(text)?);
    Ok(Call { action, args: params.iter().zip(args).map(arg).collect::<Result<_, _>>()? })
}

/// Where a controller writes a string, a command has the switch's own number.
fn value_of(schema: &Schema, field: &Field, number: Bits) -> Result<Bits, String> {
    let Some(type_name) = field.type_name.as_deref().filter(|_| field.width == 0) else { return Ok(number) };
    let small = number.to_u64().ok_or_else(|| format!("{number} is too wide for `{type_name}`"))?;
    let digits = Numbering::string(number.to_string().as_bytes());
    match schema.numbering.string_of(type_name, small) {
        // No update can hold the empty string.
        Some((string, Origin::Given)) if string != Numbering::string(b"") => Ok(string),
        _ if schema.numbering.give(type_name, &digits, small) => Ok(digits),
        _ => Err(format!("it is not known which string of `{type_name}` has the number {number}: give --translate")),
    }
}

fn check_count<'a>(
    owner: &str,
    noun: &str,
    fields: impl Iterator<Item = &'a Field>,
    given: usize,
) -> Result<(), String> {
    let names: Vec<&str> = fields.map(|field| &*field.name).collect();
    match names.len() {
        count if count == given => Ok(()),
        0 => Err(format!("{owner} takes no {noun}, but the line has {given}")),
        _ => Err(format!("{owner} takes the {noun} `{}`, but the line has {given}", names.join(" "))),
    }
}
