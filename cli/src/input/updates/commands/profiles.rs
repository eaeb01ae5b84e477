//! The `act_prof_*` commands, and their older `table_indirect_*` twins.

use super::super::{named, table_named};
use super::handles::Handles;
use super::{Updates, call, number, unknown_command, usage};
use p4gate_p4info::{Choice, Op, ProfileId, Schema, Update};
use std::collections::{BTreeSet, HashMap};

#[derive(Default)]
pub(super) struct Profiles(HashMap<ProfileId, Profile>);

#[derive(Default)]
struct Profile {
    members: Handles<()>,
    groups: Handles<BTreeSet<u32>>,
}

/// Handles start at 0, and P4Runtime's ids at 1.
pub(super) fn id_of(handle: u32) -> u32 {
    handle + 1
}

impl Profiles {
    pub(super) fn command(&mut self, schema: &Schema, command: &str, args: &[&str]) -> Updates {
        let (name, args) = args.split_first().ok_or("the action profile is missing")?;
        let (verb, profile) = if let Some(verb) = command.strip_prefix("act_prof_") {
            (verb, ProfileId(named("action profile", schema.profiles.iter().map(|it| &*it.name), name)?))
        } else {
            let profile = schema.tables[table_named(schema, name)?.0].profile;
            (command.trim_start_matches("table_indirect_"), profile.ok_or(format!("{name} has no action profile"))?)
        };
        let Profile { members, groups } = self.0.entry(profile).or_default();
        let call = |action, args| call(schema, &schema.actions_of_profile(profile), action, args);
        let member = |handle, op| Update::Member { profile, id: id_of(handle), op };
        let group = |handle, op| Update::Group { profile, id: id_of(handle), op };
        let update = match (verb, args) {
            ("create_member", [action, args @ ..]) => member(members.add(()), Op::Insert(call(action, args)?)),
            ("modify_member", [action, handle, args @ ..]) => member(number(handle)?, Op::Modify(call(action, args)?)),
            ("delete_member", [handle]) => {
                members.remove("a member", number(handle)?)?;
                member(number(handle)?, Op::Delete)
            }
            ("create_group", []) => group(groups.add(BTreeSet::new()), Op::Insert(Vec::new())),
            ("delete_group", [handle]) => {
                groups.remove("a group", number(handle)?)?;
                group(number(handle)?, Op::Delete)
            }
            ("add_member_to_group" | "remove_member_from_group", [member, handle]) => {
                let (member, inside) = (number(member)?, groups.get("a group", number(handle)?)?);
                members.get("a member", member)?;
                if verb == "add_member_to_group" {
                    inside.insert(member)
                } else {
                    inside.remove(&member)
                };
                let choices = inside.iter().map(|&member| Choice { item: id_of(member), weight: 1, watch_port: None });
                group(number(handle)?, Op::Modify(choices.collect()))
            }
            ("create_member", _) => return Err(usage("PROFILE ACTION ARGUMENT...")),
            ("modify_member", _) => return Err(usage("PROFILE ACTION HANDLE ARGUMENT...")),
            ("create_group", _) => return Err(usage("PROFILE")),
            ("delete_member" | "delete_group", _) => return Err(usage("PROFILE HANDLE")),
            ("add_member_to_group" | "remove_member_from_group", _) => return Err(usage("PROFILE MEMBER GROUP")),
            _ => return Err(unknown_command()),
        };
        Ok(vec![update])
    }
}
