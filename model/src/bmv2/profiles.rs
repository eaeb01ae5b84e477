//! Action profiles that several tables share. p4c gives each table its own copy of an action, but BMv2 finds a member's
//! action by the profile and the action's name, and so always finds the copy of the last table.

use super::{Result, unsupported};
use crate::Program;
use p4gate_p4info::TableId;

pub(crate) struct ProfileUser<'j> {
    pub(crate) profile: &'j str,
    pub(crate) table: TableId,
    /// For each of the table's actions, the id of its copy in the JSON.
    pub(crate) copies: Vec<u64>,
}

impl Program {
    /// `users` are in the order of the compiled program.
    pub(crate) fn bind_members(&mut self, users: &[ProfileUser]) -> Result<()> {
        let (tables, facts) = (&mut self.tables, &mut self.facts);
        for user in users {
            for (position, own_copy) in user.copies.iter().enumerate() {
                let id = tables[user.table.0].actions[position].id;
                let mut sharing = users.iter().rev().filter(|other| other.profile == user.profile);
                let last = sharing.find_map(|other| {
                    tables[other.table.0].actions.iter().zip(&other.copies).find(|(action, _)| action.id == id)
                });
                let Some((bound, _)) = last.filter(|(_, copy)| *copy != own_copy) else { continue };
                let (bound, table) = (bound.clone(), &mut tables[user.table.0]);
                // What follows the table is looked up by the copy's id, unless only hit and miss decide.
                if table.next_by_hit.is_none() {
                    facts.stopping_members.insert((user.table, id));
                    continue;
                }
                let action = &mut table.actions[position];
                let is_default = table.default.as_ref().is_some_and(|default| default.action == id);
                if action.params != bound.params || (is_default && !(action.body.is_empty() && bound.body.is_empty())) {
                    return unsupported(format!(
                        "table `{}` needs its own copy of `{}`, and shares the action profile `{}` with a later table",
                        table.name, self.action_names[id.0], user.profile
                    ));
                }
                action.body = bound.body;
            }
        }
        Ok(())
    }
}
