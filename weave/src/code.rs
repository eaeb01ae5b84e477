//! Monitors' code, as BMv2's JSON spells it. The constructors fold constants, so a check that cannot fail is gone.

use p4gate_model::Program;
use p4gate_model::program::{FieldId, HeaderId};
use p4gate_p4info::Bits;
use serde_json::{Value, json};
use std::ops::Not;

const ARGUMENT: &str = "argument";

/// A field, by its names.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Slot {
    pub(crate) header: String,
    pub(crate) field: String,
}

/// An integer of unlimited size.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Data {
    Const(Bits),
    Computed(Value),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Test {
    Const(bool),
    Computed(Value),
}

#[derive(Clone, Debug)]
pub(crate) enum Step {
    /// A primitive and its parameters.
    Call(&'static str, Vec<Value>),
    If(Test, Vec<Step>),
    /// Code that gets a table of its own with this name, by which the proof finds it.
    Named(String, Vec<Step>),
    /// Skips the rest of the control, and the hooks after it.
    Leave,
}

pub(crate) fn operand(kind: &str, value: impl Into<Value>) -> Value {
    json!({"type": kind, "value": value.into()})
}

fn operation(op: &str, left: Value, right: Value) -> Value {
    let mut operation = json!({"op": op});
    (operation["left"], operation["right"]) = (left, right);
    wrapped(operation)
}

/// Moves the value in, where `json!` would copy it.
fn wrapped(value: Value) -> Value {
    let mut expression = json!({"type": "expression"});
    expression["value"] = value;
    expression
}

fn choice(test: Value, then: Value, otherwise: Value) -> Value {
    let mut choice = operation("?", then, otherwise);
    choice["value"]["cond"] = test;
    choice
}

impl Slot {
    pub(crate) fn of(program: &Program, field: FieldId) -> Self {
        Self { header: program.header(field.header).name.clone(), field: program.field(field).name.clone() }
    }

    pub(crate) fn json(&self) -> Value {
        operand("field", [self.header.as_str(), &self.field])
    }

    pub(crate) fn read(&self) -> Data {
        Data::Computed(self.json())
    }

    pub(crate) fn is_set(&self) -> Test {
        Test::Computed(operation("d2b", Value::Null, self.json()))
    }

    pub(crate) fn is(&self, value: u64) -> Test {
        self.read().compare("==", value)
    }

    pub(crate) fn set(&self, value: impl Into<Data>) -> Step {
        Step::Call("assign", vec![self.json(), value.into().parameter()])
    }
}

impl From<u64> for Data {
    fn from(value: u64) -> Self {
        Self::Const(value.into())
    }
}

impl From<Bits> for Data {
    fn from(value: Bits) -> Self {
        Self::Const(value)
    }
}

impl From<Test> for Data {
    fn from(test: Test) -> Self {
        match test {
            Test::Const(value) => u64::from(value).into(),
            Test::Computed(test) => Self::Computed(operation("b2d", Value::Null, test)),
        }
    }
}

impl Data {
    /// At the hook of a call: what the call is given at this position.
    pub(crate) fn argument(position: usize) -> Self {
        Self::Computed(operand(ARGUMENT, position))
    }

    fn json(self) -> Value {
        match self {
            Self::Const(value) => operand("hexstr", format!("0x{value:x}")),
            Self::Computed(value) => value,
        }
    }

    /// A primitive takes an operation in one more layer than a condition does.
    pub(crate) fn parameter(self) -> Value {
        let value = self.json();
        if value["type"] == "expression" { wrapped(value) } else { value }
    }

    pub(crate) fn apply(self, op: &str, other: impl Into<Self>) -> Self {
        Self::Computed(operation(op, self.json(), other.into().json()))
    }

    /// The low bits, as an unsigned number.
    pub(crate) fn low(self, width: usize) -> Self {
        match self {
            Self::Const(value) => Self::Const(value.slice(0, width)),
            computed => computed.apply("&", Bits::ones(width)),
        }
    }

    /// The low bits, as a signed number.
    pub(crate) fn signed(self, width: usize) -> Self {
        self.apply("two_comp_mod", width as u64)
    }

    pub(crate) fn compare(self, op: &str, other: impl Into<Self>) -> Test {
        match (self, other.into()) {
            // Each operator is spelt with the orders that it allows.
            (Self::Const(left), Self::Const(right)) => Test::Const(match left.cmp(&right) {
                std::cmp::Ordering::Less => op.starts_with(['<', '!']),
                std::cmp::Ordering::Equal => op.ends_with('=') && op != "!=",
                std::cmp::Ordering::Greater => op.starts_with(['>', '!']),
            }),
            (left, right) => Test::Computed(operation(op, left.json(), right.json())),
        }
    }

    pub(crate) fn within(&self, ranges: &[(Bits, Bits)]) -> Test {
        Test::any(ranges.iter().map(|(low, high)| match low == high {
            true => self.clone().compare("==", low.clone()),
            false => self.clone().compare(">=", low.clone()).and(self.clone().compare("<=", high.clone())),
        }))
    }
}

impl Not for Test {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::Const(value) => Self::Const(!value),
            Self::Computed(mut test) if test["value"]["op"] == "not" => Self::Computed(test["value"]["right"].take()),
            Self::Computed(test) => Self::Computed(operation("not", Value::Null, test)),
        }
    }
}

impl Test {
    /// A condition of the program's. One that is left out is true.
    pub(crate) fn of(condition: Value) -> Self {
        if condition.is_null() { Self::Const(true) } else { Self::Computed(condition) }
    }

    pub(crate) fn is_valid(header: &str) -> Self {
        Slot { header: header.into(), field: "$valid$".into() }.is_set()
    }

    pub(crate) fn has(program: &Program, header: HeaderId) -> Self {
        let header = program.header(header);
        if header.is_metadata { Self::Const(true) } else { Self::is_valid(&header.name) }
    }

    pub(crate) fn json(self) -> Value {
        match self {
            Self::Const(value) => operand("bool", value),
            Self::Computed(value) => value,
        }
    }

    /// BMv2 evaluates both sides of its own `and`, but only one arm of `?`.
    pub(crate) fn and(self, other: Self) -> Self {
        self.choose(other, Self::Const(false))
    }

    pub(crate) fn or(self, other: Self) -> Self {
        self.choose(Self::Const(true), other)
    }

    pub(crate) fn choose(self, then: Self, otherwise: Self) -> Self {
        match (self, then, otherwise) {
            (Self::Const(true), chosen, _) | (Self::Const(false), _, chosen) => chosen,
            (_, then, otherwise) if then == otherwise => then,
            (test, Self::Const(true), Self::Const(false)) => test,
            (test, Self::Const(false), Self::Const(true)) => !test,
            (test, then, otherwise) => Self::Computed(choice(test.json(), then.json(), otherwise.json())),
        }
    }

    pub(crate) fn pick(self, then: impl Into<Data>, otherwise: impl Into<Data>) -> Data {
        match self {
            Self::Const(true) => then.into(),
            Self::Const(false) => otherwise.into(),
            Self::Computed(test) => Data::Computed(choice(test, then.into().json(), otherwise.into().json())),
        }
    }

    pub(crate) fn all(tests: impl IntoIterator<Item = Self>) -> Self {
        Self::balanced(tests.into_iter().collect(), Self::and).unwrap_or(Self::Const(true))
    }

    pub(crate) fn any(tests: impl IntoIterator<Item = Self>) -> Self {
        Self::balanced(tests.into_iter().collect(), Self::or).unwrap_or(Self::Const(false))
    }

    /// A chain would nest too deep for a long list.
    fn balanced(mut tests: Vec<Self>, join: fn(Self, Self) -> Self) -> Option<Self> {
        if tests.len() < 2 {
            return tests.pop();
        }
        let second = tests.split_off(tests.len() / 2);
        Some(join(Self::balanced(tests, join)?, Self::balanced(second, join)?))
    }

    pub(crate) fn then(self, code: Vec<Step>) -> Vec<Step> {
        match self {
            Self::Const(true) => code,
            Self::Computed(_) if !code.is_empty() => vec![Step::If(self, code)],
            _ => Vec::new(),
        }
    }
}

/// Replaces each [`Data::argument`].
fn fill_in(value: &mut Value, arguments: &Value) {
    if let (true, Some(position)) = (value["type"] == ARGUMENT, value["value"].as_u64()) {
        *value = arguments[position as usize].clone();
        if value["value"]["type"] == "expression" {
            *value = value["value"].take();
        } else if value["type"] == "runtime_data" {
            value["type"] = "local".into();
        }
    } else if let Value::Object(members) = value {
        members.values_mut().for_each(|member| fill_in(member, arguments));
    }
}

impl Step {
    /// The step at the hook of a call that has these arguments.
    pub(crate) fn given(&self, arguments: &Value) -> Self {
        let all = |code: &[Self]| code.iter().map(|step| step.given(arguments)).collect();
        let filled = |value: &Value| {
            let mut value = value.clone();
            fill_in(&mut value, arguments);
            value
        };
        match self {
            Self::Call(op, parameters) => Self::Call(op, parameters.iter().map(filled).collect()),
            Self::If(test, then) => Self::If(Test::Computed(filled(&test.clone().json())), all(then)),
            Self::Named(name, code) => Self::Named(name.clone(), all(code)),
            Self::Leave => Self::Leave,
        }
    }

    pub(crate) fn set_valid(header: &str, valid: bool) -> Self {
        Self::Call(if valid { "add_header" } else { "remove_header" }, vec![operand("header", header)])
    }

    pub(crate) fn drop() -> Self {
        Self::Call("drop", Vec::new())
    }
}
