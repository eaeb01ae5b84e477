//! Type-checks a constraint against a table or an action, and compiles it.

use super::syntax::{Expr, Form};
use super::test::{Integer, Test, Unsigned, satisfies, wrap};
use crate::cursor::Spanned;
use crate::error::{PolicyError, Result};
use crate::names::Name;
use crate::rule::{At, Comparison};
use crate::yaml::Node;
use p4gate_p4info::{ActionId, Bits, Key, MatchKind, Schema};
use std::cmp::Ordering;

pub(super) struct Compiler<'a> {
    pub(super) schema: &'a Schema,
    pub(super) on: At,
    pub(super) node: &'a Node,
    /// Whether a literal that is too wide wraps, as p4-constraints has it. In a policy it is an error.
    pub(super) wraps: bool,
    pub(super) reads_keys: bool,
    pub(super) reads_action: bool,
}

/// A width of 0 is a string.
enum Typed<'a> {
    Truth(Test),
    Literal { negative: bool, magnitude: Bits },
    Text(&'a str),
    Integer(Integer),
    Bits(Unsigned, usize),
    Key(usize, &'a Key),
}

/// A string as an update holds it.
fn string_bits(bytes: &[u8]) -> Bits {
    Bits::from_be_bytes(&[&[1], bytes].concat())
}

fn part_names(kind: MatchKind) -> &'static [&'static str] {
    match kind {
        MatchKind::Exact => &["value"],
        MatchKind::Lpm => &["value", "prefix_length"],
        MatchKind::Ternary | MatchKind::Optional => &["value", "mask"],
        MatchKind::Range => &["low", "high"],
    }
}

/// `part` is one of [`part_names`].
fn part_of<'a>(key: usize, declared: &Key, part: &str) -> Typed<'a> {
    let width = declared.field.width;
    match part {
        "prefix_length" => Typed::Integer(Integer::PrefixLength { key, sign: 1 }),
        "mask" => Typed::Bits(Unsigned::Mask { key, ones: Bits::ones(width.max(1)) }, width.max(1)),
        "high" => Typed::Bits(Unsigned::High { key, ones: Bits::ones(width) }, width),
        _ => Typed::Bits(
            Unsigned::Value { key, if_absent: if width == 0 { string_bits(&[]) } else { Bits::ZERO } },
            width,
        ),
    }
}

fn literal<'a>(magnitude: impl Into<Bits>) -> Typed<'a> {
    Typed::Literal { negative: false, magnitude: magnitude.into() }
}

fn negated_unless_equal(op: Comparison, same: Test) -> Test {
    if op == Comparison::Equal { same } else { Test::Not(Box::new(same)) }
}

impl<'a> Compiler<'a> {
    fn error<T>(&self, part: &Spanned<T>, message: impl Into<String>) -> PolicyError {
        self.node.error_in(part.span.clone(), message)
    }

    pub(super) fn test(&mut self, expr: &'a Expr) -> Result<Test> {
        match self.typed(expr)? {
            Typed::Truth(test) => Ok(test),
            _ => Err(self.error(expr, "expected a condition, found a value").with_help("compare it, as in `x != 0`")),
        }
    }

    fn typed(&mut self, expr: &'a Expr) -> Result<Typed<'a>> {
        let mut each = |parts: &'a [Expr]| parts.iter().map(|part| self.test(part)).collect::<Result<Vec<_>>>();
        Ok(match &expr.item {
            Form::All(parts) => Typed::Truth(Test::All(each(parts)?)),
            Form::Any(parts) => Typed::Truth(Test::Any(each(parts)?)),
            Form::Truth(truth) => Typed::Truth(Test::Const(*truth)),
            Form::Not(inner) => Typed::Truth(Test::Not(Box::new(self.test(inner)?))),
            Form::Implies(sides) => {
                Typed::Truth(Test::Any(vec![Test::Not(Box::new(self.test(&sides[0])?)), self.test(&sides[1])?]))
            }
            Form::Compare(op, sides) => Typed::Truth(self.comparison(expr, *op, sides)?),
            Form::Integer(value) => literal(value.clone()),
            Form::Text(text) => Typed::Text(text),
            Form::Name(text) => self.key_or_param(&Name { text, node: self.node, span: expr.span.clone() })?,
            Form::Attribute(name) => self.attribute(expr, name)?,
            Form::Negate(inner) => match self.typed(inner)? {
                Typed::Literal { negative, magnitude } => Typed::Literal { negative: !negative, magnitude },
                Typed::Integer(Integer::Priority { sign }) => Typed::Integer(Integer::Priority { sign: -sign }),
                Typed::Integer(Integer::PrefixLength { key, sign }) => {
                    Typed::Integer(Integer::PrefixLength { key, sign: -sign })
                }
                _ => return Err(self.error(expr, "only a number, a prefix length or a priority can be negated")),
            },
            Form::Part(whole, part) => {
                let Typed::Key(index, key) = self.typed(whole)? else {
                    return Err(self.error(expr, "only a table's key has parts"));
                };
                let parts = part_names(key.kind);
                if !parts.contains(&part.item.as_str()) {
                    let error = self.error(part, format!("the key `{}` has no `{}`", key.field.name, part.item));
                    return Err(error.with_help(format!("it has `{}`", parts.join("` and `"))));
                }
                part_of(index, key, &part.item)
            }
        })
    }

    fn attribute(&mut self, expr: &Expr, name: &str) -> Result<Typed<'a>> {
        match (name, self.on) {
            ("priority", At::Table(_)) => {
                self.reads_keys = true;
                Ok(Typed::Integer(Integer::Priority { sign: 1 }))
            }
            ("action", At::Table(_)) => {
                Err(self.error(expr, "`::action` can only be `==` or `!=` the name of an action"))
            }
            (_, At::Table(_)) => {
                Err(self.error(expr, format!("no attribute `{name}`")).suggesting(name, ["priority", "action"]))
            }
            (_, At::Action(_)) => {
                Err(self.error(expr, format!("`::{name}` belongs in a table's rule, not an action's")))
            }
        }
    }

    fn actions(&self) -> Vec<ActionId> {
        match self.on {
            At::Table(table) => self.schema.tables[table.0].actions.iter().map(|listed| listed.action).collect(),
            At::Action(action) => vec![action],
        }
    }

    /// A key wins over a parameter of the same name, which `action.parameter` still reaches.
    fn key_or_param(&mut self, name: &Name) -> Result<Typed<'a>> {
        let keys = match self.on {
            At::Table(table) => &self.schema.tables[table.0].keys[..],
            At::Action(_) => &[],
        };
        let key_names = keys.iter().map(|key| key.field.name.as_str());
        let suffix = format!(".{}", name.text);
        if key_names.clone().any(|key| key == name.text || key.ends_with(&suffix)) {
            let index = name.find("key", key_names)?;
            self.reads_keys = true;
            return Ok(Typed::Key(index, &keys[index]));
        }
        let (mut positions, mut widths, mut known) = (Vec::new(), Vec::new(), Vec::from_iter(key_names));
        for id in self.actions() {
            let action = &self.schema.actions[id.0];
            for (index, param) in action.params.iter().enumerate() {
                known.push(&param.name);
                if format!(".{}.{}", action.name, param.name).ends_with(&suffix) {
                    positions.push((id, index));
                    widths.push(param.width);
                }
            }
        }
        let Some(&width) = widths.iter().max() else {
            let message = match self.on {
                At::Table(table) => {
                    format!("no key or parameter `{}` in {}", name.text, self.schema.tables[table.0].name)
                }
                At::Action(action) => format!("no parameter `{}` in {}", name.text, self.schema.actions[action.0].name),
            };
            return Err(name.error(message).suggesting(name.text, known));
        };
        if width != 0 && widths.contains(&0) {
            return Err(name
                .error("this is a string in one action and a number in another")
                .with_help("write `action.parameter`"));
        }
        self.reads_action = true;
        Ok(Typed::Bits(Unsigned::Param(positions), width))
    }

    /// The test for `::action == name`, if the comparison is one.
    fn action_test(&mut self, sides: &[Expr; 2]) -> Result<Option<Test>> {
        for (attribute, other) in [(&sides[0], &sides[1]), (&sides[1], &sides[0])] {
            if let (Form::Attribute(attribute), Form::Name(text) | Form::Text(text), At::Table(_)) =
                (&attribute.item, &other.item, self.on)
                && attribute == "action"
            {
                let (actions, name) = (self.actions(), Name { text, node: self.node, span: other.span.clone() });
                let names = actions.iter().map(|action| self.schema.actions[action.0].name.as_str());
                let position = name.find("action of this table named", names)?;
                self.reads_action = true;
                return Ok(Some(Test::Runs(actions[position])));
            }
        }
        Ok(None)
    }

    fn comparison(&mut self, whole: &Expr, op: Comparison, sides: &'a [Expr; 2]) -> Result<Test> {
        let is_equality = matches!(op, Comparison::Equal | Comparison::NotEqual);
        if is_equality && let Some(runs) = self.action_test(sides)? {
            return Ok(negated_unless_equal(op, runs));
        }
        let mut plain = |expr| {
            self.typed(expr).map(|typed| match typed {
                Typed::Key(index, key) if key.kind == MatchKind::Exact => part_of(index, key, "value"),
                other => other,
            })
        };
        match (plain(&sides[0])?, plain(&sides[1])?) {
            (Typed::Truth(left), Typed::Truth(right)) if is_equality => {
                Ok(negated_unless_equal(op, Test::Same(Box::new([left, right]))))
            }
            (Typed::Key(index, key), other) | (other, Typed::Key(index, key)) if is_equality => {
                Ok(negated_unless_equal(op, self.same_match(whole, index, key, other)?))
            }
            (Typed::Key(_, key), _) | (_, Typed::Key(_, key)) => {
                let error = self
                    .error(whole, format!("a match on `{}` is a set of values, which has no order", key.field.name));
                Err(error.with_help(format!("compare its `::{}`", part_names(key.kind).join("` or its `::"))))
            }
            (Typed::Bits(_, 0), _) | (_, Typed::Bits(_, 0)) if !is_equality => {
                Err(self.error(whole, "strings have no order"))
            }
            (left, right) => match self.foregone(op, &left, &right) {
                Some(truth) => self.compare_values(whole, op, left, right).and(Ok(Test::Const(truth))),
                None => self.compare_values(whole, op, left, right),
            },
        }
    }

    /// The result of a comparison with a literal, if it is the same over the whole range of the other side.
    fn foregone(&self, op: Comparison, left: &Typed, right: &Typed) -> Option<bool> {
        let range = |side: &Typed| match (side, self.on) {
            (Typed::Literal { negative: false, magnitude }, _) => Some((magnitude.clone(), magnitude.clone())),
            (Typed::Bits(Unsigned::Param(_), _), At::Table(_)) => None,
            (Typed::Bits(_, width @ 1..), _) => Some((Bits::ZERO, Bits::ones(*width))),
            (Typed::Integer(Integer::Priority { sign: 1 }), _) => Some((Bits::ZERO, Bits::ones(31))),
            (Typed::Integer(Integer::PrefixLength { key, sign: 1 }), At::Table(table)) => {
                Some((Bits::ZERO, Bits::from(self.schema.tables[table.0].keys[*key].field.width as u64)))
            }
            _ => None,
        };
        let ((left_low, left_high), (right_low, right_high)) = (range(left)?, range(right)?);
        let may_wrap =
            |side: &Typed, other_high: &Bits| matches!(side, Typed::Bits(_, width) if other_high.width() > *width);
        if may_wrap(left, &right_high) || may_wrap(right, &left_high) {
            return None;
        }
        let extremes = left_low.cmp(&right_high)..=left_high.cmp(&right_low);
        let possible =
            [Ordering::Less, Ordering::Equal, Ordering::Greater].into_iter().filter(|it| extremes.contains(it));
        let mut verdicts = possible.map(|ordering| satisfies(op, ordering));
        verdicts.next().filter(|&first| verdicts.all(|verdict| verdict == first))
    }

    /// A value stands for the match of that value alone.
    fn same_match(&self, whole: &Expr, index: usize, key: &Key, other: Typed<'a>) -> Result<Test> {
        let parts = part_names(key.kind);
        let wanted = match other {
            Typed::Key(other_index, other) if other.kind == key.kind => {
                parts.iter().map(|part| part_of(other_index, other, part)).collect()
            }
            other => {
                let width = key.field.width;
                let value = self.unsigned(whole, other, width)?;
                let second = match key.kind {
                    MatchKind::Lpm => literal(width as u64),
                    MatchKind::Range => Typed::Bits(value.clone(), width),
                    _ => literal(Bits::ones(width.max(1))),
                };
                vec![Typed::Bits(value, width), second]
            }
        };
        let equal = |(part, wanted): (&&str, _)| {
            self.compare_values(whole, Comparison::Equal, part_of(index, key, part), wanted)
        };
        parts.iter().zip(wanted).map(equal).collect::<Result<_>>().map(Test::All)
    }

    fn compare_values(&self, whole: &Expr, op: Comparison, left: Typed<'a>, right: Typed<'a>) -> Result<Test> {
        let integer = |typed: &Typed| match typed {
            Typed::Integer(integer) => Ok(*integer),
            Typed::Literal { negative, magnitude } => {
                let size = magnitude.to_u64().map_or(i128::MAX, i128::from);
                Ok(Integer::Const(if *negative { -size } else { size }))
            }
            _ => Err(self.error(whole, "these cannot be compared")),
        };
        Ok(match (&left, &right) {
            (&Typed::Bits(_, width), _) | (_, &Typed::Bits(_, width)) => {
                Test::Bits(op, Box::new([self.unsigned(whole, left, width)?, self.unsigned(whole, right, width)?]))
            }
            (Typed::Literal { negative: false, magnitude: a }, Typed::Literal { negative: false, magnitude: b })
            | (Typed::Literal { negative: true, magnitude: b }, Typed::Literal { negative: true, magnitude: a }) => {
                Test::Const(satisfies(op, a.cmp(b)))
            }
            _ => Test::Integers(op, [integer(&left)?, integer(&right)?]),
        })
    }

    fn unsigned(&self, whole: &Expr, typed: Typed<'a>, width: usize) -> Result<Unsigned> {
        Ok(match (typed, width) {
            (Typed::Bits(value, own), _) if (own == 0) == (width == 0) => value,
            (Typed::Text(text), 0) => Unsigned::Const(string_bits(text.as_bytes())),
            // p4-constraints reads a string as the number that its bytes spell, so the empty one is 0.
            (Typed::Literal { negative: false, magnitude }, 0) => {
                Unsigned::Const(string_bits(&magnitude.to_be_bytes(magnitude.width().div_ceil(8))))
            }
            (Typed::Literal { negative, magnitude }, 1..) => {
                if magnitude.width() > width && !self.wraps {
                    return Err(self.error(whole, format!("{magnitude} does not fit in {width} bits")));
                }
                Unsigned::Const(wrap(negative, &magnitude, width))
            }
            (Typed::Truth(Test::Const(truth)), 1) => Unsigned::Const(u64::from(truth).into()),
            (Typed::Integer(integer), 1..) => Unsigned::Wrapped(integer, width),
            _ => return Err(self.error(whole, "these cannot be compared")),
        })
    }
}
