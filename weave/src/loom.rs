//! Hooks, and the state that only code at hooks can reach. This knows nothing of rules.

mod control;
mod splice;
#[cfg(test)]
mod tests;

use crate::Error;
use crate::code::{Slot, Step};
use crate::document::{Document, items, list, name};
use serde::Serialize;
use serde_json::{Value, json};
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Side {
    Before,
    After,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Control {
    Ingress,
    Egress,
}

/// A part of the program that code can run before or after.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Joint {
    /// `exit` does not skip what comes after.
    Control(Control),
    /// Its statements, before its `select`. Code in the parser cannot branch.
    State(String),
    Table(String),
    /// A table's lookup, if it hits. Both sides follow the action.
    Hit(String),
    /// A table, and one of its actions.
    Action(String, String),
    /// Every call of a primitive or an extern's method.
    Call(&'static str),
    /// Each copy that egress does not drop. Code after it sees the new checksums, and cannot branch.
    Emit,
}

/// What monitors add to a program.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Additions {
    /// None has a key, and no controller sees one.
    pub tables: usize,
    pub conditions: usize,
    /// What the parser extracts besides the program's headers.
    pub parsed_bits: usize,
    /// Metadata that only monitors use.
    pub private_bits: usize,
    /// Assignments, to private metadata too.
    pub field_writes: usize,
    /// The program's fields that a monitor may write.
    pub written_fields: BTreeSet<String>,
}

impl Additions {
    pub(crate) fn include(&mut self, more: Self) {
        self.tables += more.tables;
        self.conditions += more.conditions;
        self.parsed_bits += more.parsed_bits;
        self.private_bits += more.private_bits;
        self.field_writes += more.field_writes;
        self.written_fields.extend(more.written_fields);
    }
}

pub(crate) struct Loom {
    pub(crate) document: Document,
    pub(crate) added: Additions,
    /// Begins the name of all that is added, and occurs nowhere in the program.
    prefix: String,
    /// In the order in which they run at one joint.
    hooks: Vec<(Side, Joint, Vec<Step>)>,
    private: Vec<(String, usize)>,
    /// What the program writes to drop a packet, and the value.
    drop: (Slot, u64),
    names_made: usize,
}

impl Loom {
    pub(crate) fn new(json: &[u8], prefix: &str, egress_spec: Slot) -> Result<Self, Error> {
        let document = Document::parse(json).map_err(|cause| Error::Program(cause.to_string()))?;
        // Written out again, so that no escape hides a name.
        let (text, mut prefix) = (document.root.to_string(), prefix.to_owned());
        while text.contains(&format!("\"{prefix}")) {
            prefix.push('x');
        }
        Ok(Self {
            document,
            added: Additions::default(),
            prefix,
            hooks: Vec::new(),
            private: Vec::new(),
            drop: (egress_spec, p4gate_model::DROP_PORT.into()),
            names_made: 0,
        })
    }

    pub(crate) fn prefix(&self) -> &str {
        &self.prefix
    }

    pub(crate) fn name(&mut self, purpose: &str) -> String {
        self.names_made += 1;
        format!("{}_{purpose}_{}", self.prefix, self.names_made)
    }

    pub(crate) fn hook(&mut self, side: Side, joint: Joint, code: Vec<Step>) {
        self.hooks.push((side, joint, code));
    }

    /// A field that the program cannot name. It follows the packet into every copy, and round a recirculation.
    pub(crate) fn private(&mut self, purpose: &str, width: usize) -> Slot {
        let field = self.name(&purpose.replace(|c: char| !c.is_ascii_alphanumeric(), "_"));
        self.private.push((field.clone(), width));
        self.added.private_bits += width;
        Slot { header: self.prefix.clone(), field }
    }

    fn code(&self, side: Side, joint: &Joint) -> Vec<Step> {
        let here = self.hooks.iter().filter(|hook| hook.0 == side && hook.1 == *joint);
        here.flat_map(|(.., code)| code.clone()).collect()
    }

    /// Puts the code of every hook in its place.
    pub(crate) fn finish(mut self) -> Result<(Value, Additions), Error> {
        let leaves = !self.drop.0.is(self.drop.1);
        let emission = leaves.then(self.code(Side::Before, &Joint::Emit));
        self.hook(Side::After, Joint::Control(Control::Egress), emission);
        self.weave_parser_and_deparser()?;
        self.weave_controls()?;
        if !self.private.is_empty() {
            self.document.add_header(&self.prefix, &self.private, true);
        }
        for fields in list(&mut self.document.root, "field_lists") {
            let slots =
                self.private.iter().map(|(field, _)| Slot { header: self.prefix.clone(), field: field.clone() });
            list(fields, "elements").extend(slots.map(|slot| slot.json()));
        }
        Ok((self.document.root, self.added))
    }

    fn weave_parser_and_deparser(&mut self) -> Result<(), Error> {
        let mut states = std::mem::take(list(self.document.block("parsers", "parser"), "parse_states"));
        for state in &mut states {
            let joint = Joint::State(name(state).into());
            let mut code = self.code(Side::Before, &joint);
            let mut ops = Vec::new();
            for op in items(state, "parser_ops") {
                let called = if op["op"] == "primitive" { &op["parameters"][0] } else { op };
                code.extend(self.around(Side::Before, called));
                ops.extend(self.straight(&code)?.into_iter().map(parser_op).chain([op.clone()]));
                code = self.around(Side::After, called);
            }
            code.extend(self.code(Side::After, &joint));
            ops.extend(self.straight(&code)?.into_iter().map(parser_op));
            state["parser_ops"] = ops.into();
        }
        self.document.block("parsers", "parser")["parse_states"] = states.into();

        let mut primitives = Vec::new();
        for primitive in items(self.document.block("deparsers", "deparser"), "primitives").to_vec() {
            let [before, after] = [Side::Before, Side::After].map(|side| self.around(side, &primitive));
            primitives.extend([self.straight(&before)?, vec![primitive], self.straight(&after)?].concat());
        }
        primitives.extend(self.straight(&self.code(Side::After, &Joint::Emit))?);
        self.document.block("deparsers", "deparser")["primitives"] = primitives.into();
        Ok(())
    }

    /// The code on one side of a call.
    fn around(&self, side: Side, primitive: &Value) -> Vec<Step> {
        let is_here = |joint: &Joint| matches!(joint, Joint::Call(op) if primitive["op"] == *op);
        let code = self.hooks.iter().filter(|hook| hook.0 == side && is_here(&hook.1)).flat_map(|hook| &hook.2);
        code.map(|step| step.given(&primitive["parameters"])).collect()
    }

    /// What a trace shows as the place of added code.
    fn source(&self, text: &str) -> Value {
        json!({"filename": self.prefix, "line": 0, "column": 0, "source_fragment": text})
    }

    fn primitive(&mut self, op: &str, parameters: Vec<Value>) -> Value {
        let mut text = op.to_owned();
        if let ("assign", [target, _]) = (op, &parameters[..]) {
            let [header, field] = [0, 1].map(|part| target["value"][part].as_str().unwrap_or_default());
            text = format!("{header}.{field} = ...");
            self.added.field_writes += 1;
            if !header.starts_with(&self.prefix) {
                self.added.written_fields.insert(format!("{header}.{field}"));
            }
        }
        json!({"op": op, "parameters": parameters, "source_info": self.source(&text)})
    }
}

fn parser_op(mut primitive: Value) -> Value {
    if primitive["op"] == "assign" {
        primitive["op"] = "set".into();
        return primitive;
    }
    json!({"op": "primitive", "parameters": [primitive]})
}
