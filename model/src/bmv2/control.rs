//! Ingress and egress: tables, their actions, and conditions.

use super::declarations::is_validity;
use super::json::Json;
use super::profiles::ProfileUser;
use super::{Loader, Result, agreement, malformed, unsupported};
use crate::program::*;
use p4gate_p4info::{ActionId, Bits, Call, Match, MatchKind, TableId};
use rustc_hash::{FxHashMap, FxHashSet};

/// What the nodes of one control refer to.
struct Scope<'j> {
    /// The nodes that the control can reach.
    positions: FxHashMap<&'j str, NodeId>,
    actions: FxHashMap<u64, Json<'j>>,
    profiles: FxHashMap<&'j str, Json<'j>>,
}

impl Scope<'_> {
    fn next(&self, name: Json) -> Option<NodeId> {
        self.positions.get(name.text().ok()?).copied()
    }
}

impl<'j> Loader<'j> {
    pub(super) fn controls(&mut self) -> Result<()> {
        let mut loaded = FxHashSet::default();
        self.program.ingress = self.control("ingress", &mut loaded)?;
        self.program.egress = self.control("egress", &mut loaded)?;
        self.program.bind_members(&self.profile_users)?;
        let tables = self.program.schema.tables.iter().enumerate();
        let absent = tables.filter(|(_, table)| !loaded.contains(table.name.as_str()));
        self.program.facts.absent_tables = absent.map(|(id, _)| TableId(id)).collect();
        Ok(())
    }

    fn control(&mut self, name: &str, loaded: &mut FxHashSet<&'j str>) -> Result<Control> {
        let pipeline = self.block("pipelines", name)?;
        if pipeline.get("action_calls").items()?.len() > 0 {
            return unsupported("`action_calls`, which p4c does not emit");
        }
        let mut nodes = pipeline.get("tables").by_name()?;
        nodes.extend(pipeline.get("conditionals").by_name()?);
        let order = sorted(pipeline.get("init_table"), &nodes).map_err(|error| error.within(name))?;
        let scope = Scope {
            positions: order.iter().enumerate().map(|(position, &node)| (node, NodeId(position))).collect(),
            actions: self.root.get("actions").by_id()?,
            profiles: pipeline.get("action_profiles").by_name()?,
        };
        let mut tables = FxHashMap::default();
        for json in pipeline.get("tables").items()? {
            let table = json.name()?;
            if !loaded.insert(table) {
                return malformed(format!("there are two tables called `{table}`"));
            }
            tables.insert(table, self.table(json, &scope).map_err(|error| error.within(&format!("table `{table}`")))?);
        }
        self.param_count = 0;
        let node = |node: &&'j str| {
            let json = nodes[node];
            if let Some(&table) = tables.get(node) {
                return if json.has("expression") {
                    malformed(format!("two nodes are called `{node}`"))
                } else {
                    Ok(Node::Apply(table))
                };
            }
            let condition = self.expression(json.get("expression")).map_err(|error| error.within(node))?;
            let (then, otherwise) = (scope.next(json.get("true_next")), scope.next(json.get("false_next")));
            Ok(Node::Branch { place: self.place_of_condition(json, name, &condition), condition, then, otherwise })
        };
        Ok(Control { nodes: order.iter().map(node).collect::<Result<_>>()? })
    }

    fn table(&mut self, json: Json<'j>, scope: &Scope<'j>) -> Result<TableId> {
        let (name, next) = (json.name()?, json.get("next_tables"));
        let mut table = Table {
            name: name.into(),
            place: self.place(json, name, name),
            keys: json.get("key").each(|key| self.key(key))?,
            next_by_hit: next.has("__HIT__").then(|| ["__HIT__", "__MISS__"].map(|key| scope.next(next.get(key)))),
            next_without_action: scope.next(json.get("base_default_next")),
            ..Table::default()
        };
        let declared = self.declared_actions(json, scope)?;
        for &action in &declared {
            let action_name = action.name()?;
            if table.next_by_hit.is_none() && !next.has(action_name) {
                return malformed(format!("`next_tables` lacks `{action_name}`"));
            }
            let loaded = self.action(action, scope.next(next.get(action_name)));
            let loaded = loaded.map_err(|error| error.within(&format!("action `{action_name}`")))?;
            if table.actions.iter().any(|other| other.id == loaded.id) {
                return malformed(format!("it has two actions called `{action_name}`"));
            }
            table.actions.push(loaded);
        }
        let mut negative = Vec::new();
        let mut call = |json: Json| {
            let id = json.get("action_id").number()?;
            match declared.iter().position(|action| action.get("id").number().is_ok_and(|other| other == id)) {
                Some(position) => call(&table.actions[position], json.get("action_data"), &mut negative),
                None => malformed(format!("action {id} is not one of its own")),
            }
        };
        table.default = json.get("default_entry").optional().map(&mut call).transpose()?;
        table.default_is_const = json.get("default_entry").get("action_const").flag_or(false)?;
        table.entries = json.get("entries").each(|entry| {
            // In the JSON the smaller priority wins. This is the number that a Read returns.
            let priority = (i32::MAX as u32).saturating_sub(entry.get("priority").size().unwrap_or(0) as u32);
            Ok(ConstEntry {
                matches: entry.get("match_key").each(const_match)?,
                priority,
                call: call(entry.get("action_entry"))?,
            })
        })?;
        if let Some(meter) = json.get("direct_meters").optional() {
            let Some(meter) = self.root.get("meter_arrays").by_name()?.get(meter.text()?).copied() else {
                return malformed("its direct meter is not declared");
            };
            table.meter_target = Some(self.field(meter.get("result_target"))?);
        }
        let profile = json
            .get("action_profile")
            .optional()
            .or(json.get("act_prof_name").optional())
            .map(Json::text)
            .transpose()?;
        let selector = profile.and_then(|name| scope.profiles.get(name)).unwrap_or(&json).get("selector");
        table.selector = selector.optional().map(|selector| self.calculation(selector)).transpose()?;
        let id = agreement::check(&self.program.schema, &table, profile)?;
        let tables = &mut self.program.tables;
        match id {
            Some(id) => tables[id.0] = Table { profile: tables[id.0].profile, ..table },
            None => tables.push(table),
        }
        let id = id.unwrap_or(TableId(tables.len() - 1));
        self.program.facts.negative_literals.extend(negative.into_iter().map(|(action, index)| (id, action, index)));
        if let Some(profile) = profile {
            let copies = declared.iter().map(|action| action.get("id").number()).collect::<Result<_>>()?;
            self.profile_users.push(ProfileUser { profile, table: id, copies });
        }
        Ok(id)
    }

    /// Each table has its own copy of an action. Old files list only names, which then have to be unique.
    fn declared_actions(&self, table: Json<'j>, scope: &Scope<'j>) -> Result<Vec<Json<'j>>> {
        if table.has("action_ids") {
            return table.get("action_ids").each(|id| {
                scope
                    .actions
                    .get(&id.number()?)
                    .map_or_else(|| malformed("one of its `action_ids` is unknown"), |&action| Ok(action))
            });
        }
        table.get("actions").each(|name| {
            let name = name.text()?;
            let mut found = scope.actions.values().filter(|action| action.name().is_ok_and(|other| other == name));
            match (found.next(), found.next()) {
                (Some(&action), None) => Ok(action),
                _ => malformed(format!("there is not exactly one action called `{name}`")),
            }
        })
    }

    fn action(&mut self, json: Json<'j>, next: Option<NodeId>) -> Result<TableAction> {
        let name = json.name()?;
        let names = &mut self.program.action_names;
        let id = names.iter().position(|other| other == name).unwrap_or_else(|| {
            names.push(name.into());
            names.len() - 1
        });
        let params =
            json.get("runtime_data").each(|param| Ok((param.name()?.into(), param.get("bitwidth").width()?)))?;
        self.param_count = params.len();
        Ok(TableAction { id: ActionId(id), params, body: self.body(json.get("primitives"), name)?.into(), next })
    }

    fn key(&self, json: Json<'j>) -> Result<TableKey> {
        let target = json.get("target");
        let (source, width, field_name) = if target.text().is_ok() || is_validity(target) {
            let header = target.text().or_else(|_| target.at(0).text())?;
            (KeySource::Validity(self.header(header)?), 1, format!("{header}.$valid$"))
        } else {
            let field = self.field(target)?;
            if self.program.field(field).varbit {
                return unsupported("a varbit as a key");
            }
            (KeySource::Field(field), self.program.field(field).width, self.program.field_name(field))
        };
        let kind = match json.get("match_type").text()? {
            "exact" | "valid" => MatchKind::Exact,
            "lpm" => MatchKind::Lpm,
            "ternary" | "optional" => MatchKind::Ternary,
            "range" => MatchKind::Range,
            other => return unsupported(format!("the match kind `{other}`")),
        };
        Ok(TableKey {
            name: json.name().map_or(field_name, String::from),
            source,
            kind,
            width,
            mask: json.get("mask").optional_hex()?,
        })
    }
}

/// Adds the parameters that get a negative number to `negative`.
fn call(action: &TableAction, data: Json, negative: &mut Vec<(ActionId, usize)>) -> Result<Call> {
    let args = data.each(Json::signed_hex)?;
    if args.len() != action.params.len() {
        return malformed("an entry has the wrong number of arguments");
    }
    negative.extend((0..args.len()).filter(|&index| args[index].0).map(|index| (action.id, index)));
    let arg = |((negative, value), &(_, width)): ((bool, Bits), &(String, usize))| {
        // Two's complement flips every bit above the lowest that is set.
        let lowest = value.set_positions().next().filter(|_| negative);
        let flipped = lowest.map_or(Bits::ZERO, |lowest| Bits::ones(width).without(&Bits::ones(lowest + 1)));
        (&value ^ &flipped).slice(0, width)
    };
    Ok(Call { action: action.id, args: args.into_iter().zip(&action.params).map(arg).collect() })
}

fn const_match(json: Json) -> Result<Match> {
    let key = json.get("key");
    Ok(match json.get("match_type").text()? {
        "exact" => Match::Exact(key.hex()?),
        "valid" => Match::Exact(Bits::from(u64::from(key.flag_or(false)?))),
        "lpm" => Match::Prefix { value: key.hex()?, len: json.get("prefix_length").width()? },
        "ternary" | "optional" => Match::Ternary { value: key.hex()?, mask: json.get("mask").hex()? },
        "range" => Match::Range { low: json.get("start").hex()?, high: json.get("end").hex()? },
        other => return unsupported(format!("the match kind `{other}`")),
    })
}

/// The nodes that can be reached from `first`, each before all that follow it.
fn sorted<'j>(first: Json<'j>, nodes: &FxHashMap<&'j str, Json<'j>>) -> Result<Vec<&'j str>> {
    let (mut order, mut finished) = (Vec::new(), FxHashMap::default());
    let mut open: Vec<_> =
        first.optional().map(Json::text).transpose()?.map(|name| (name, false)).into_iter().collect();
    while let Some((name, leaving)) = open.pop() {
        match finished.get(name) {
            _ if leaving => order.push(name),
            Some(true) => continue,
            Some(false) => return unsupported(format!("a control that loops back to `{name}`")),
            None => {
                let Some(node) = nodes.get(name) else {
                    return malformed(format!("there is no table or condition `{name}`"));
                };
                open.push((name, true));
                let next = ["true_next", "false_next", "base_default_next"].map(|key| node.get(key));
                for next in next.into_iter().chain(node.get("next_tables").members()).filter_map(Json::optional) {
                    open.push((next.text()?, false));
                }
            }
        }
        finished.insert(name, leaving);
    }
    order.reverse();
    Ok(order)
}
