//! Table entries and default entries.

use super::{Verb, invalid, no_such, require, unknown, value, within};
use crate::schema::{Object, ResourceKind};
use crate::{ActionId, Call, Code, EntryKey, Invalid, Schema, Table, TableId, Target, Update};
use p4gate_proto::v1::{self, table_action::Type};

impl Schema {
    pub(super) fn table_id(&self, wire_id: u32) -> Result<TableId, Invalid> {
        match self.objects.get(&wire_id) {
            Some(&Object::Table(id)) => Ok(id),
            _ => Err(no_such("table", wire_id)),
        }
    }

    pub(super) fn table_entry(&self, verb: Verb, entry: &v1::TableEntry) -> Result<Update, Invalid> {
        let id = self.table_id(entry.table_id)?;
        let table = &self.tables[id.0];
        within("table", &table.name, || {
            if matches!(verb, Verb::Insert | Verb::Modify) {
                check_extras(table, entry)?;
            }
            if entry.is_default_action {
                self.default_entry(verb, id, entry)
            } else {
                self.match_entry(verb, id, entry)
            }
        })
    }

    fn match_entry(&self, verb: Verb, id: TableId, entry: &v1::TableEntry) -> Result<Update, Invalid> {
        let table = &self.tables[id.0];
        if verb == Verb::Read && (table.is_const || entry.is_const) {
            return Ok(Update::Resource { description: format!("a constant entry of {}", table.name) });
        }
        let keeps_action = verb == Verb::Modify && entry.action.is_none();
        if table.is_const && !keeps_action {
            return Err(denied("its entries are constant"));
        }
        let key = self.entry_key(verb, id, entry)?;
        if keeps_action {
            return Ok(Update::Resource { description: format!("MODIFY {}", self.describe_key(&key)) });
        }
        let action = entry.action.as_ref().and_then(|action| action.r#type.as_ref());
        Ok(Update::Entry { op: verb.op(|| self.target(table, action))?, key })
    }

    pub(super) fn entry_key(&self, verb: Verb, id: TableId, entry: &v1::TableEntry) -> Result<EntryKey, Invalid> {
        self.key_of(verb, id, entry.r#match.iter().map(value::given), entry.priority)
    }

    #[inline]
    pub(super) fn key_of<'a>(
        &self,
        verb: Verb,
        id: TableId,
        given: impl Iterator<Item = (u32, value::Given<'a>)>,
        priority: i32,
    ) -> Result<EntryKey, Invalid> {
        let table = &self.tables[id.0];
        if let Some(kind) = &table.unknown_match_kind {
            return Err(unknown(format_args!("the match kind `{kind}`")));
        }
        require(!table.keys.is_empty(), "it has no key, so it has only a default entry")?;
        let matches = value::matches(verb, &table.keys, given)?;
        if table.has_priorities() {
            require(priority > 0, "its entries need a priority above 0")?;
        } else {
            require(priority == 0, "it has no ternary, range or optional field, so its entries take no priority")?;
        }
        Ok(EntryKey { table: id, matches, priority: priority.unsigned_abs() })
    }

    pub(super) fn target(&self, table: &Table, action: Option<&Type>) -> Result<Target, Invalid> {
        match (action.ok_or_else(|| invalid("the entry has no action"))?, table.profile) {
            (Type::Action(action), None) => self.entry_call([table], parts(action)).map(Target::Call),
            (_, None) => Err(invalid("it has no action profile, so its entries name an action")),
            (Type::Action(_), Some(_)) => Err(invalid("its entries name a member, a group or a one-shot set")),
            (Type::ActionProfileMemberId(id), Some(_)) => Ok(Target::Member(*id)),
            (Type::ActionProfileGroupId(id), Some(profile)) => {
                require(self.profiles[profile.0].with_selector, "its profile has no selector, and so no groups")?;
                Ok(Target::Group(*id))
            }
            (Type::ActionProfileActionSet(set), Some(profile)) => self.one_shot(table, &self.profiles[profile.0], set),
        }
    }

    fn default_entry(&self, verb: Verb, id: TableId, entry: &v1::TableEntry) -> Result<Update, Invalid> {
        let table = &self.tables[id.0];
        within("default", "entry", || {
            verb.must_modify()?;
            require(entry.r#match.is_empty() && entry.priority == 0, "it takes no match and no priority")
        })?;
        if table.const_default.is_some() || table.profile.is_some() {
            let sets_resources = entry.meter_config.is_some() || entry.counter_data.is_some();
            if verb == Verb::Read || (entry.action.is_none() && sets_resources) {
                return Ok(Update::Resource { description: format!("the constant default entry of {}", table.name) });
            }
            return Err(denied("its default action is constant"));
        }
        let Some(action) = &entry.action else { return Ok(Update::Default { table: id, call: None }) };
        let Some(Type::Action(action)) = &action.r#type else { return Err(invalid("a default entry names an action")) };
        let call = self.call(parts(action), |id| match table.actions.iter().find(|listed| listed.action == id) {
            None => Err(not_listed(table)),
            Some(listed) if listed.as_default || verb == Verb::Read => Ok(()),
            Some(_) => Err(denied("it cannot be the default action")),
        })?;
        Ok(Update::Default { table: id, call: Some(call) })
    }

    /// A call that the entries of all these tables may make.
    pub(super) fn entry_call<'a, 'b>(
        &self,
        tables: impl IntoIterator<Item = &'a Table>,
        action: (u32, impl Iterator<Item = (u32, &'b [u8])>),
    ) -> Result<Call, Invalid> {
        self.call(action, |id| {
            tables.into_iter().try_for_each(|table| match table.actions.iter().find(|listed| listed.action == id) {
                None => Err(not_listed(table)),
                Some(listed) if listed.in_entries => Ok(()),
                Some(_) => Err(denied("it can only be the default action")),
            })
        })
    }

    fn call<'a>(
        &self,
        (wire_id, given): (u32, impl Iterator<Item = (u32, &'a [u8])>),
        may_run: impl FnOnce(ActionId) -> Result<(), Invalid>,
    ) -> Result<Call, Invalid> {
        let Some(&Object::Action(id)) = self.objects.get(&wire_id) else {
            return Err(no_such("action", wire_id));
        };
        let action = &self.actions[id.0];
        within("action", &action.name, || {
            may_run(id)?;
            let mut args = Vec::with_capacity(action.params.len());
            for (value, param) in value::values("parameter", &action.params, given)?.into_iter().zip(&action.params) {
                args.push(value.ok_or_else(|| invalid(format_args!("parameter {}: it is missing", param.name)))?);
            }
            Ok(Call { action: id, args })
        })
    }
}

/// An action's id, and each parameter's id and value.
pub(super) fn parts(action: &v1::Action) -> (u32, impl Iterator<Item = (u32, &[u8])>) {
    (action.action_id, action.params.iter().map(|param| (param.param_id, &param.value[..])))
}

/// Checks the fields that have no bearing on forwarding.
fn check_extras(table: &Table, entry: &v1::TableEntry) -> Result<(), Invalid> {
    // A vendor's direct resource may be either kind.
    let has = |kind| table.direct_resources.iter().any(|&it| it == kind || it == ResourceKind::Other);
    let sets_meter = entry.meter_config.is_some() || entry.meter_counter_data.is_some();
    require(!entry.is_const, "only the switch may set `is_const`")?;
    require(!sets_meter || has(ResourceKind::DirectMeter), "it has no direct meter")?;
    require(entry.counter_data.is_none() || has(ResourceKind::DirectCounter), "it has no direct counter")?;
    require(entry.idle_timeout_ns >= 0, "the idle timeout is negative")?;
    let may_time_out = table.has_idle_timeout && !entry.is_default_action;
    require(entry.idle_timeout_ns == 0 || may_time_out, "this entry cannot have an idle timeout")
}

fn not_listed(table: &Table) -> Invalid {
    invalid(format_args!("it is not an action of {}", table.name))
}

fn denied(cause: &str) -> Invalid {
    Invalid::new(Code::PermissionDenied, cause)
}
