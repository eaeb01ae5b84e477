//! Members, groups and one-shot sets of action profiles.

use super::entry::parts;
use super::{Verb, invalid, no_such, require, unknown, within};
use crate::schema::Object;
use crate::{Choice, Invalid, Profile, ProfileId, Schema, Table, Target, Update};
use p4gate_proto::v1::{self, action_profile_action, action_profile_group::member};

impl Schema {
    fn profile(&self, wire_id: u32) -> Result<(ProfileId, &Profile), Invalid> {
        match self.objects.get(&wire_id) {
            Some(&Object::Profile(id)) => Ok((id, &self.profiles[id.0])),
            _ => Err(no_such("action profile", wire_id)),
        }
    }

    pub(super) fn member(&self, verb: Verb, member: &v1::ActionProfileMember) -> Result<Update, Invalid> {
        let (id, profile) = self.profile(member.action_profile_id)?;
        within("member", format_args!("{} of {}", member.member_id, profile.name), || {
            require(member.member_id != 0, "the id must be above 0")?;
            let op = verb.op(|| {
                let action = member.action.as_ref().ok_or_else(|| invalid("it has no action"))?;
                self.entry_call(profile.tables.iter().map(|table| &self.tables[table.0]), parts(action))
            })?;
            Ok(Update::Member { profile: id, id: member.member_id, op })
        })
    }

    pub(super) fn group(&self, verb: Verb, group: &v1::ActionProfileGroup) -> Result<Update, Invalid> {
        let (id, profile) = self.profile(group.action_profile_id)?;
        within("group", format_args!("{} of {}", group.group_id, profile.name), || {
            require(profile.with_selector, "the profile has no selector, and so no groups")?;
            require(group.group_id != 0, "the id must be above 0")?;
            let op = verb.op(|| self.group_members(profile, group))?;
            Ok(Update::Group { profile: id, id: group.group_id, op })
        })
    }

    fn group_members(&self, profile: &Profile, group: &v1::ActionProfileGroup) -> Result<Vec<Choice<u32>>, Invalid> {
        let fits = usize::try_from(group.max_size).is_ok_and(|size| is_within(size, profile.max_group_size));
        require(fits, format_args!("max_size {} is not one that the profile allows", group.max_size))?;
        let choice = |member: &v1::action_profile_group::Member| {
            within("member", member.member_id, || {
                let watch_port = match &member.watch_kind {
                    None => None,
                    Some(member::WatchKind::Watch(port)) => watched(*port),
                    Some(member::WatchKind::WatchPort(port)) => self.watch_port(port)?,
                };
                Ok(Choice { item: member.member_id, weight: weight(profile, member.weight)?, watch_port })
            })
        };
        let mut members = group.members.iter().map(choice).collect::<Result<Vec<_>, _>>()?;
        members.sort_unstable_by_key(|member| member.item);
        match members.windows(2).find(|pair| pair[0].item == pair[1].item) {
            Some(pair) => Err(invalid(format_args!("member {} is listed twice", pair[0].item))),
            None => Ok(members),
        }
    }

    pub(super) fn one_shot(
        &self,
        table: &Table,
        profile: &Profile,
        set: &v1::ActionProfileActionSet,
    ) -> Result<Target, Invalid> {
        if set.group_action.is_some() {
            return Err(unknown("group actions"));
        }
        let choice = |one: &v1::ActionProfileAction| {
            let action = one.action.as_ref().ok_or_else(|| invalid("a choice of the one-shot set has no action"))?;
            let watch_port = match &one.watch_kind {
                None => None,
                Some(action_profile_action::WatchKind::Watch(port)) => watched(*port),
                Some(action_profile_action::WatchKind::WatchPort(port)) => self.watch_port(port)?,
            };
            Ok(Choice {
                item: self.entry_call([table], parts(action))?,
                weight: weight(profile, one.weight)?,
                watch_port,
            })
        };
        let choices = set.action_profile_actions.iter().map(choice).collect::<Result<Vec<_>, Invalid>>()?;
        require(profile.with_selector || choices.len() == 1, "without a selector, a one-shot set has one action")?;
        let counts_members = match set.size_semantics() {
            v1::action_profile_action_set::SizeSemantics::SumOfMembers => true,
            _ => profile.max_member_weight.is_some(),
        };
        let size = choices.iter().map(|choice| if counts_members { 1 } else { choice.weight as usize }).sum();
        let limit = profile.max_group_size;
        require(is_within(size, limit), format_args!("a one-shot set of size {size} exceeds the limit of {limit}"))?;
        Ok(Target::OneShot(choices))
    }

    fn watch_port(&self, bytes: &[u8]) -> Result<Option<u32>, Invalid> {
        (!bytes.is_empty()).then(|| self.port(bytes)).transpose()
    }
}

/// In the older field, 0 is no port. So is -1 to BMv2. In `watch_port`, 0 is a port like any other.
fn watched(port: i32) -> Option<u32> {
    (port != 0 && port != -1).then(|| port.cast_unsigned())
}

/// Where weights are disallowed, all choices weigh 1.
fn weight(profile: &Profile, weight: i32) -> Result<u32, Invalid> {
    if profile.weights_disallowed {
        return require(weight == 0, "the profile allows no weights").map(|()| 1);
    }
    require(weight > 0, "a weight must be above 0")?;
    let (weight, limit) = (weight.unsigned_abs(), profile.max_member_weight.unwrap_or(0));
    require(is_within(weight as usize, limit as usize), format_args!("weight {weight} exceeds the limit of {limit}"))?;
    Ok(weight)
}

/// In a P4Info, a limit of 0 is no limit.
fn is_within(amount: usize, limit: usize) -> bool {
    limit == 0 || amount <= limit
}
