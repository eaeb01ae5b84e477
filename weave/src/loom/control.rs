//! Code in ingress and egress, where a statement is a table without keys and a branch is a conditional.

use super::splice::is_jump;
use super::{Control, Joint, Loom, Side};
use crate::Error;
use crate::code::{Slot, Step, Test};
use crate::document::{items, list, name, next_id};
use serde_json::{Value, json};
use std::collections::{BTreeMap, HashMap};

const CONTROLS: [(Control, &str); 2] = [(Control::Ingress, "ingress"), (Control::Egress, "egress")];

/// The nodes that are added to one control. A node is known by its name, and null is the end.
struct Nodes {
    tables: Vec<Value>,
    conditionals: Vec<Value>,
    next_id: u64,
}

/// How a table's `exit` is done without the primitive, which would skip every hook that follows.
#[derive(Clone)]
enum Exit {
    Kept,
    Always,
    IfSet(Slot),
}

/// What the tables ask of their actions.
#[derive(Default)]
struct Edit {
    ends: [Vec<Step>; 2],
    exit: Option<Vec<Step>>,
}

fn has_exit(action: &Value) -> bool {
    items(action, "primitives").iter().any(|primitive| primitive["op"] == "exit")
}

fn edges(node: &mut Value) -> impl Iterator<Item = &mut Value> {
    node.as_object_mut().into_iter().flatten().flat_map(|(key, value)| match (key.as_str(), value) {
        ("next_tables", Value::Object(ways)) => ways.values_mut().collect(),
        ("true_next" | "false_next" | "base_default_next", next) => vec![next],
        _ => Vec::new(),
    })
}

impl Loom {
    pub(super) fn weave_controls(&mut self) -> Result<(), Error> {
        let mut pipelines = CONTROLS.map(|(_, name)| self.document.block("pipelines", name).clone());
        let all = pipelines.iter().flat_map(|pipeline| ["tables", "conditionals"].map(|key| items(pipeline, key)));
        let mut nodes = Nodes { tables: Vec::new(), conditionals: Vec::new(), next_id: next_id(all.flatten()) };
        let own_actions = items(&self.document.root, "actions").len();
        let (mut edits, mut exits) = (BTreeMap::new(), self.plan_exits(&pipelines));
        for ((control, key), pipeline) in CONTROLS.into_iter().zip(&mut pipelines) {
            let end = self.chain(&self.code(Side::After, &Joint::Control(control)), Value::Null, &mut nodes)?;
            let mut entries = HashMap::new();
            for table in items(pipeline, "tables") {
                let code = self.code(Side::Before, &Joint::Table(name(table).into()));
                entries.insert(name(table).to_owned(), self.chain(&code, table["name"].clone(), &mut nodes)?);
            }
            let redirect = |next: &mut Value| {
                *next = next.as_str().map_or(&end, |name| entries.get(name).unwrap_or(next)).clone();
            };
            for table in list(pipeline, "tables") {
                let exit = exits.remove(name(table)).unwrap_or(Exit::Kept);
                table["base_default_next"] = table["base_default_next"].take();
                edges(table).for_each(redirect);
                self.plan_actions(table, &exit, &mut edits);
                self.weave_table(control, table, (&exit, &end), &mut edits, &mut nodes)?;
            }
            list(pipeline, "conditionals").iter_mut().flat_map(edges).for_each(redirect);
            redirect(&mut pipeline["init_table"]);
            let before = self.code(Side::Before, &Joint::Control(control));
            pipeline["init_table"] = self.chain(&before, pipeline["init_table"].take(), &mut nodes)?;
            list(pipeline, "tables").append(&mut nodes.tables);
            list(pipeline, "conditionals").append(&mut nodes.conditionals);
            *self.document.block("pipelines", key) = pipeline.take();
        }
        (0..own_actions).try_for_each(|action| {
            let edit: Edit = edits.remove(&action).unwrap_or_default();
            self.splice(action, &edit.ends, edit.exit.as_deref())
        })
    }

    /// By table. Tables may share an action, and then all of them have to do without its `exit`.
    fn plan_exits(&mut self, pipelines: &[Value; 2]) -> HashMap<String, Exit> {
        let (mut replaced, mut tables) = (Vec::new(), Vec::new());
        for ((control, _), pipeline) in CONTROLS.into_iter().zip(pipelines) {
            for table in items(pipeline, "tables") {
                let actions = self.document.actions_of(table);
                let (own, after) = (|| name(table).to_owned(), Side::After);
                let follow = [(after, Joint::Control(control)), (after, Joint::Table(own()))].into_iter();
                let mut follow = follow.chain([Side::Before, after].map(|side| (side, Joint::Hit(own()))));
                if follow.any(|(side, joint)| !self.code(side, &joint).is_empty()) {
                    replaced.extend(actions.iter().filter(|&&action| has_exit(self.document.action(action))));
                }
                tables.push((control, table, actions));
            }
        }
        let (mut exits, mut flag, mut cleared) = (HashMap::new(), None, Vec::new());
        for (control, table, actions) in tables.iter().filter(|(.., own)| own.iter().any(|it| replaced.contains(it))) {
            let is_straight = |action: &Value| !items(action, "primitives").iter().any(is_jump);
            let exit = match actions[..] {
                [only]
                    if table["default_entry"].is_object()
                        && table["type"] == "simple"
                        && is_straight(self.document.action(only)) =>
                {
                    Exit::Always
                }
                _ => Exit::IfSet(flag.get_or_insert_with(|| self.private("exiting", 1)).clone()),
            };
            if let (Exit::IfSet(flag), false) = (&exit, cleared.contains(control)) {
                self.hook(Side::Before, Joint::Control(*control), vec![flag.set(0)]);
                cleared.push(*control);
            }
            exits.insert(name(table).to_owned(), exit);
        }
        exits
    }

    fn plan_actions(&mut self, table: &Value, exit: &Exit, edits: &mut BTreeMap<usize, Edit>) {
        for action in self.document.actions_of(table) {
            let joint = Joint::Action(name(table).into(), name(self.document.action(action)).into());
            let edit = edits.entry(action).or_default();
            edit.ends[0].extend(self.code(Side::Before, &joint));
            edit.ends[1].extend(self.code(Side::After, &joint));
            match exit {
                Exit::Kept => {}
                Exit::Always => edit.exit = edit.exit.take().or(Some(Vec::new())),
                Exit::IfSet(flag) => edit.exit = Some(vec![flag.set(1)]),
            }
        }
    }

    fn weave_table(
        &mut self,
        control: Control,
        table: &mut Value,
        (exit, end): (&Exit, &Value),
        edits: &mut BTreeMap<usize, Edit>,
        nodes: &mut Nodes,
    ) -> Result<(), Error> {
        let after = self.code(Side::After, &Joint::Table(name(table).into()));
        let on_hit = [Side::Before, Side::After].map(|side| self.code(side, &Joint::Hit(name(table).into()))).concat();
        if !on_hit.is_empty() && table["next_tables"].get("__HIT__").is_none() {
            let next = self.dispatch(control, table, edits, nodes);
            (table["next_tables"], table["base_default_next"]) = (json!({"__HIT__": next, "__MISS__": next}), next);
        }
        let mut detours: Vec<(Value, Value)> = Vec::new();
        for next in edges(table) {
            if let Some((_, detour)) = detours.iter().find(|(old, _)| old == next) {
                *next = detour.clone();
                continue;
            }
            let onward = match exit {
                Exit::Always => end.clone(),
                Exit::IfSet(flag) if next != end => self.branch(flag.is_set(), end.clone(), next.clone(), nodes),
                _ => next.clone(),
            };
            let detour = self.chain(&after, onward, nodes)?;
            detours.push((std::mem::replace(next, detour.clone()), detour));
        }
        if let Some(next) = table["next_tables"].get_mut("__HIT__") {
            *next = self.chain(&on_hit, next.take(), nodes)?;
        }
        Ok(())
    }

    /// A table leads on by hit or by action, not both. This does the latter after it, which frees it for the former.
    fn dispatch(
        &mut self,
        control: Control,
        table: &Value,
        edits: &mut BTreeMap<usize, Edit>,
        nodes: &mut Nodes,
    ) -> Value {
        let (usual, mut ran) = (&table["base_default_next"], None);
        let mut first = usual.clone();
        for (number, action) in (1..).zip(self.document.actions_of(table)) {
            let next = &table["next_tables"][name(self.document.action(action))];
            if next != usual {
                let ran: &Slot = ran.get_or_insert_with(|| self.private("ran", 32));
                edits.entry(action).or_default().ends[0].push(ran.set(number));
                first = self.branch(ran.is(number), next.clone(), first, nodes);
            }
        }
        self.hook(Side::Before, Joint::Control(control), ran.iter().map(|ran| ran.set(0)).collect());
        first
    }

    /// The first node of code that goes on at `next`.
    fn chain(&mut self, code: &[Step], mut next: Value, nodes: &mut Nodes) -> Result<Value, Error> {
        let is_call = |step: &Step| matches!(step, Step::Call(..));
        for run in code.chunk_by(|a, b| is_call(a) && is_call(b)).rev() {
            next = match run {
                [Step::Leave] => Value::Null,
                [Step::If(test, then)] => {
                    let then = self.chain(then, next.clone(), nodes)?;
                    self.branch(test.clone(), then, next, nodes)
                }
                [Step::Named(name, code)] => self.table(name, code, next, nodes)?,
                calls => {
                    let name = self.name("code");
                    self.table(&name, calls, next, nodes)?
                }
            };
        }
        Ok(next)
    }

    fn branch(&mut self, test: Test, then: Value, otherwise: Value, nodes: &mut Nodes) -> Value {
        let name = self.name("check");
        let mut node = json!({
            "name": name, "id": nodes.next_id, "source_info": self.source(&name),
            "true_next": then, "false_next": otherwise,
        });
        node["expression"] = test.json();
        nodes.conditionals.push(node);
        nodes.next_id += 1;
        self.added.conditions += 1;
        name.into()
    }

    fn table(&mut self, name: &str, code: &[Step], next: Value, nodes: &mut Nodes) -> Result<Value, Error> {
        let mut body = Vec::new();
        self.inline(code, &mut body)?;
        let action = self.document.add("actions", json!({"name": name, "runtime_data": [], "primitives": body}));
        nodes.tables.push(json!({
            "name": name, "id": nodes.next_id, "key": [], "match_type": "exact", "type": "simple", "max_size": 1,
            "with_counters": false, "support_timeout": false, "direct_meters": null,
            "action_ids": [action], "actions": [name], "base_default_next": next, "next_tables": {name: next},
            "default_entry": {"action_id": action, "action_const": true, "action_data": [], "action_entry_const": true},
        }));
        nodes.next_id += 1;
        self.added.tables += 1;
        Ok(name.into())
    }
}
