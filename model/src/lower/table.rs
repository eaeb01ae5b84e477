//! Tables: their keys, actions and entries.

use super::code::{Application, Decider, Exit, Label};
use super::value::{bits_of, number};
use super::{Lowering, Stage, Value};
use crate::program::*;
use p4gate_frontend::tree::{self, ExprKind, Keyset, Type};
use p4gate_frontend::{Result, Span, unsupported};
use p4gate_p4info::{Bits, Call, Match, MatchKind, TableId};

pub(super) struct Lowered {
    pub(super) id: TableId,
    pub(super) span: Span,
    /// For each key of the source, the field that it is computed into, if it needs one.
    computed: Vec<Option<FieldId>>,
    applications: usize,
    /// For a table that is applied in several places: the field that says in which, and the place that tests it.
    pub(super) site: Option<(FieldRef, PlaceId)>,
}

/// For each name of the P4Info, its position among those of the source. The two have been found to agree.
fn joined_by_name<'a>(wanted: Option<impl Iterator<Item = &'a String>>, own: &[String]) -> Vec<usize> {
    let Some(wanted) = wanted else { return (0..own.len()).collect() };
    let mut taken = vec![false; own.len()];
    let position =
        |name: &String| (0..own.len()).find(|&at| own[at] == *name && !std::mem::replace(&mut taken[at], true));
    wanted.filter_map(position).collect()
}

impl Lowering<'_> {
    /// Leads to one of the ways, and goes on writing at `next`.
    pub(super) fn apply(&mut self, id: tree::TableId, decider: Decider, ways: Vec<Label>, next: Label) -> Result<()> {
        if self.stage != Stage::Control || self.code.is_action {
            return unsupported(self.span, "a table that is applied in a loop, or outside the pipeline's controls");
        }
        let declared = &self.module[id];
        let mut lowered = match self.tables.remove(&id) {
            Some(lowered) => {
                let effects = self.program.table(lowered.id).actions.iter().flat_map(|action| action.body.iter());
                effects.for_each(|statement| self.copies.note(&self.program, statement, false));
                for (key, field) in declared.keys.iter().zip(&lowered.computed) {
                    field.map_or(Ok(()), |field| self.compute_key(key, field))?;
                }
                lowered
            }
            None => self.at(declared.named.span, |lowering| lowering.table(id))?,
        };
        if let Some((site, _)) = &lowered.site {
            self.run(Effect::Assign(site.clone(), number(lowered.applications)));
        }
        self.code.end(Exit::Apply(Application { table: lowered.id, decider, site: lowered.applications }, ways), next);
        lowered.applications += 1;
        self.tables.insert(id, lowered);
        Ok(())
    }

    fn compute_key(&mut self, key: &tree::Key, field: FieldId) -> Result<()> {
        self.at(key.value.span, |lowering| {
            let value = lowering.value(&key.value)?;
            lowering.assign(&Value::Field(field.into()), &value, &key.value.ty)
        })
    }

    /// Where a key is read from as it stands, with its mask; `None` if it has to be computed.
    fn plain_key(&mut self, key: &tree::Expr, is_applied_once: bool) -> Result<Option<(KeySource, Option<Bits>)>> {
        if let ExprKind::Binary(tree::BinaryOp::BitAnd, sides) = &key.kind {
            let [value, mask] = if sides[0].is_constant() { [&sides[1], &sides[0]] } else { [&sides[0], &sides[1]] };
            let Some(mask) =
                mask.number().map(|mask| self.width(&key.ty).map(|width| bits_of(mask, width))).transpose()?
            else {
                return Ok(None);
            };
            let plain = self.plain_key(value, is_applied_once)?.filter(|(_, inner)| inner.is_none() && !mask.is_zero());
            return Ok(plain.map(|(source, _)| (source, Some(mask))));
        }
        let stored = std::iter::successors(Some(key), |it| {
            matches!(it.kind, ExprKind::Cast(_) | ExprKind::IsValid(_)).then(|| &it.operands()[0])
        });
        if stored.last().is_none_or(|stored| stored.location().is_none() || super::statement::has_index(stored)) {
            return Ok(None);
        }
        // p4c copies a field of a stack, and so it does not read as 0 while its header is invalid.
        let value = self.value(key)?;
        let is_in_stack = |header| self.program.header(header).name.contains('[');
        Ok(match value {
            Value::Field(FieldRef { header: HeaderRef::Fixed(header), index }) if !is_in_stack(header) => {
                let field = FieldId { header, index };
                let is_alike =
                    |original: &FieldId| self.program.field(*original).width == self.program.field(field).width;
                match self.copies.original_of(field).filter(|original| is_applied_once && is_alike(original)) {
                    Some(original) if is_in_stack(original.header) => None,
                    original => Some((KeySource::Field(original.unwrap_or(field)), None)),
                }
            }
            Value::Scalar(Expr::Valid(HeaderRef::Fixed(header))) if key.ty == Type::Bool => {
                Some((KeySource::Validity(header), None))
            }
            _ => None,
        })
    }

    fn table(&mut self, source_id: tree::TableId) -> Result<Lowered> {
        let declared = &self.module[source_id];
        let (name, span) = (self.module.path(&declared.named), declared.named.span);
        let known = self.table_ids.get(&name).copied().filter(|_| !declared.named.annotations.has("hidden"));
        let is_applied_once = self.usage.tables.get(&source_id).is_none_or(|&count| count == 1);
        let last_call = declared.keys.iter().rposition(|key| key.value.has_effects).unwrap_or(0);
        let (mut keys, mut hashed, mut computed) = (Vec::new(), Vec::new(), Vec::new());
        for (position, key) in declared.keys.iter().enumerate() {
            let is_hashed = &*key.match_kind == "selector";
            let plain = if position < last_call { None } else { self.plain_key(&key.value, is_applied_once)? };
            let plain =
                plain.filter(|(source, mask)| !is_hashed || matches!(source, KeySource::Field(_)) && mask.is_none());
            computed.push(plain.is_none().then(|| self.temporary_field(&key.value.ty)).transpose()?);
            computed[position].map_or(Ok(()), |field| self.compute_key(key, field))?;
            match plain.or(computed[position].map(|field| (KeySource::Field(field), None))) {
                Some((KeySource::Field(field), _)) if is_hashed => hashed.push(HashInput::Field(field)),
                Some((source, mask)) => {
                    let (kind, width) = (match_kind(key)?, self.width(&key.value.ty)?);
                    keys.push((position, TableKey { name: key.name.to_string(), source, kind, width, mask }));
                }
                None => {}
            }
        }
        let schema = self.program.schema.clone();
        let names: Vec<_> = keys.iter().map(|(_, key)| key.name.clone()).collect();
        let order = joined_by_name(known.map(|id| schema.tables[id.0].keys.iter().map(|key| &key.field.name)), &names);
        let (positions, keys): (Vec<usize>, Vec<TableKey>) = order.into_iter().map(|at| keys[at].clone()).unzip();

        let outer = std::mem::replace(&mut self.owner, name.as_str().into());
        let (place, id) = (self.new_place(), known.unwrap_or(TableId(self.program.tables.len())));
        self.owner = outer;
        self.program.tables.extend(known.is_none().then(Table::default));
        let (actions, orders): (Vec<_>, Vec<Vec<usize>>) =
            declared.actions.iter().map(|it| self.table_action(it)).collect::<Result<_>>()?;
        let mut call = |call: &tree::ActionCall| {
            let action: &TableAction = &actions[call.position];
            let argument = |(index, &position): (usize, &usize)| {
                let value = call.data[position].number().cloned().unwrap_or_default();
                self.program.facts.negative_literals.extend((value < 0.into()).then_some((id, action.id, index)));
                bits_of(&value, action.params[index].1)
            };
            Call { action: action.id, args: orders[call.position].iter().enumerate().map(argument).collect() }
        };
        let entry = |(rank, entry): (u32, &tree::Entry)| {
            let matches = positions.iter().zip(&keys).map(|(&at, key)| matched(&entry.keys[at], key)).collect();
            ConstEntry { matches, priority: i32::MAX as u32 - rank, call: call(&entry.call) }
        };
        let entries = (1..).zip(&declared.entries).map(entry).collect();
        let (default, default_is_const) = (Some(call(&declared.default)), declared.default_is_const);
        let profile = self.program.tables[id.0].profile;
        self.program.tables[id.0] =
            Table { name, place, keys, actions, default, default_is_const, entries, profile, ..Table::default() };
        self.architecture.table(self, declared, id, hashed)?;

        let mut site = None;
        if !is_applied_once {
            site = Some((self.temporary_field(&Type::bit(32))?.into(), self.new_place()));
            self.program
                .places
                .last_mut()
                .into_iter()
                .for_each(|it| it.text = format!("{} was applied further down", declared.named.name));
        }
        Ok(Lowered { id, span, computed, applications: 0, site })
    }

    /// Also returns, for each parameter, its position among the action's data in the source.
    fn table_action(&mut self, listed: &tree::TableAction) -> Result<(TableAction, Vec<usize>)> {
        let (module, schema) = (self.module, self.program.schema.clone());
        let action = &module[listed.action];
        let (id, declared): (_, Vec<_>) =
            (self.action_id(&module.path(&action.named)), module.data_params(action).collect());
        let names: Vec<_> = declared.iter().map(|param| param.external_name()).collect();
        let order =
            joined_by_name(schema.actions.get(id.0).map(|it| it.params.iter().map(|param| &param.name)), &names);
        if order.len() != names.len() {
            return unsupported(action.named.span, "two actions of one name with different parameters");
        }
        let params =
            order.iter().map(|&at| Ok((names[at].clone(), self.width(&declared[at].ty)?))).collect::<Result<_>>()?;
        let mut data = vec![Value::Nothing; order.len()];
        order.iter().enumerate().for_each(|(index, &at)| data[at] = Value::Scalar(Expr::Param(index)));
        let body = self.as_action(|lowering| {
            lowering.at(action.named.span, |lowering| {
                lowering.callable(listed.action, &listed.arguments, &data, None).map(drop)
            })
        })?;
        Ok((TableAction { id, params, body: body.into(), next: None }, order))
    }
}

fn match_kind(key: &tree::Key) -> Result<MatchKind> {
    Ok(match &*key.match_kind {
        "exact" => MatchKind::Exact,
        "lpm" => MatchKind::Lpm,
        "ternary" | "optional" => MatchKind::Ternary,
        "range" => MatchKind::Range,
        other => return unsupported(key.value.span, format!("the match kind `{other}`")),
    })
}

/// The checker has seen to it that the keyset is constant, and suits the kind.
fn matched(keyset: &Keyset, &TableKey { kind, width, .. }: &TableKey) -> Match {
    let bits = |expr: &tree::Expr| expr.number().map(|number| bits_of(number, width)).unwrap_or_default();
    let (value, mask) = match keyset {
        Keyset::Range(low, high) => return Match::Range { low: bits(low), high: bits(high) },
        Keyset::Value(value) => (bits(value), Bits::ones(width)),
        Keyset::Mask(value, mask) => (bits(value), bits(mask)),
        Keyset::Any | Keyset::In(_) => (Bits::ZERO, Bits::ZERO),
    };
    match kind {
        MatchKind::Exact => Match::Exact(value),
        MatchKind::Lpm => Match::Prefix { value, len: mask.count_ones() },
        MatchKind::Range => Match::Range { high: &value | &Bits::ones(width).without(&mask), low: value },
        MatchKind::Ternary | MatchKind::Optional => Match::Ternary { value, mask },
    }
}
