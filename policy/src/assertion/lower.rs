//! Resolves an assertion's names, and gives each comparison its width.

use super::Sets;
use super::strings::Strings;
use super::syntax::{Assertion, Expr, Form, Literal};
use crate::cursor::Spanned;
use crate::error::{PolicyError, Result};
use crate::names::{Name, Names};
use crate::rule::{Arithmetic, Comparison, Condition, Number, Operator};
use p4gate_model::PORT_WIDTH;
use p4gate_model::program::FieldId;
use p4gate_p4info::Bits;

/// What an assertion may speak of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    /// An `assume` or a `when`.
    Input,
    Rule,
    RuleWithPlace,
}

pub(crate) struct Lowering<'a> {
    pub(crate) names: &'a Names<'a>,
    pub(crate) sets: &'a Sets,
    pub(crate) assertion: &'a Assertion,
    pub(crate) scope: Scope,
}

const TRUTHS: &[&str] = &["true", "false", "forward", "cloned", "traverse_path"];
const NUMBERS: &[&str] = &["ingress_port", "egress_port", "original_port", "packet_length"];
const FUNCTIONS: &[&str] = &["if", "out", "extract_header", "emit_header", "constant", "applied", "hit", "ran"];
/// The width of a comparison that reads no field.
const CONSTANT_WIDTH: usize = 128;

fn is_condition(expr: &Expr) -> bool {
    match &expr.item {
        Form::Name(name) => TRUTHS.contains(&name.as_str()),
        Form::Call(function, _) => function.item != "out",
        Form::Not(_) | Form::All(_) | Form::Any(_) | Form::Compare(..) | Form::In(..) => true,
        Form::Literal(_) | Form::Text(_) | Form::Negate(_) | Form::Complement(_) | Form::Binary(..) => false,
    }
}

fn not(condition: Condition) -> Condition {
    Condition::Not(Box::new(condition))
}

impl Lowering<'_> {
    pub(crate) fn lower(&self) -> Result<Condition> {
        self.condition(&self.assertion.expr)
    }

    fn error<T>(&self, part: &Spanned<T>, message: impl Into<String>) -> PolicyError {
        self.assertion.node.error_in(part.span.clone(), message)
    }

    fn needs_outcome<T>(&self, part: &Spanned<T>, name: &str) -> Result<()> {
        if self.scope == Scope::Input {
            let message =
                format!("`assume` and `when` describe arriving packets, and `{name}` is about what becomes of them");
            return Err(self.error(part, message));
        }
        Ok(())
    }

    fn condition(&self, expr: &Expr) -> Result<Condition> {
        let each = |parts: &[Expr]| parts.iter().map(|part| self.condition(part)).collect::<Result<Vec<_>>>();
        Ok(match &expr.item {
            Form::Not(inner) => not(self.condition(inner)?),
            Form::All(parts) => Condition::All(each(parts)?),
            Form::Any(parts) => Condition::Any(each(parts)?),
            Form::Compare(op, sides) => self.comparison(*op, sides)?,
            Form::In(value, members) => {
                let arithmetic = self.arithmetic(std::slice::from_ref(value))?;
                let members = members.iter().map(|member| (&self.assertion.node, member)).collect();
                let subject = self.variable(value)?.map(|(number, _)| number);
                let strings = Strings::of(self.names.program, subject.as_ref());
                let ranges = self.sets.ranges(members, arithmetic.width, Some(&strings))?;
                Condition::In { value: self.number(value, arithmetic)?, ranges, arithmetic }
            }
            Form::Name(name) if is_condition(expr) => self.truth(expr, name)?,
            Form::Call(function, args) if is_condition(expr) => self.call(function, args)?,
            _ => {
                let arithmetic = self.arithmetic(std::slice::from_ref(expr))?;
                let (left, right) = (self.number(expr, arithmetic)?, Number::Const(Bits::ZERO));
                Condition::Compare { op: Comparison::NotEqual, left, right, arithmetic }
            }
        })
    }

    fn truth(&self, expr: &Expr, name: &str) -> Result<Condition> {
        let condition = match name {
            "true" | "false" => return Ok(Condition::Const(name == "true")),
            "forward" => Condition::Forward,
            "cloned" => Condition::Cloned,
            _ if self.scope == Scope::Rule => {
                return Err(self.error(expr, "`traverse_path` needs the rule to have an `at`"));
            }
            _ => Condition::TraversePath,
        };
        self.needs_outcome(expr, name).map(|()| condition)
    }

    fn call(&self, function: &Spanned<String>, args: &[Expr]) -> Result<Condition> {
        let name = function.item.as_str();
        if name == "if" {
            let otherwise = match args {
                [_, _] => Condition::Const(true),
                [_, _, otherwise] => self.condition(otherwise)?,
                _ => return Err(self.error(function, "`if` takes two or three arguments")),
            };
            return Ok(Condition::If(Box::new([self.condition(&args[0])?, self.condition(&args[1])?, otherwise])));
        }
        if !FUNCTIONS.contains(&name) {
            let error = self.error(function, format!("no function `{name}`"));
            return Err(match name.strip_suffix(".isValid") {
                Some(header) => error.with_help(format!("write `extract_header({header})` or `emit_header({header})`")),
                None => error.suggesting(name, FUNCTIONS),
            });
        }
        let subject = self.subject(function, args)?;
        Ok(match name {
            "extract_header" => Condition::Extracted(self.names.header(&subject)?),
            "emit_header" => Condition::Emitted(self.names.header(&subject)?),
            "constant" => Condition::All(self.names.fields(&subject)?.into_iter().map(Condition::Constant).collect()),
            "applied" => Condition::Applied(self.names.table(&subject)?),
            "hit" => Condition::Hit(self.names.table(&subject)?),
            _ => Condition::Ran(self.names.runnable_action(&subject)?),
        })
    }

    /// The one name that a function is applied to.
    fn subject<'e>(&'e self, function: &Spanned<String>, args: &'e [Expr]) -> Result<Name<'e>> {
        if function.item != "extract_header" {
            self.needs_outcome(function, &function.item)?;
        }
        match args {
            [Spanned { item: Form::Name(text), span }] => {
                Ok(Name { text, node: &self.assertion.node, span: span.clone() })
            }
            _ => Err(self.error(function, format!("`{}` takes one name", function.item))),
        }
    }

    fn comparison(&self, op: Comparison, sides: &[Expr; 2]) -> Result<Condition> {
        let [left, right] = sides;
        if is_condition(left) && is_condition(right) && matches!(op, Comparison::Equal | Comparison::NotEqual) {
            let (left, right) = (self.condition(left)?, self.condition(right)?);
            // One side is spelled out twice, which would double with each level if both could nest.
            let nests = |side: &Condition| side.mentions(&|part| matches!(part, Condition::If(_)));
            let (once, twice) = if nests(&right) { (right, left) } else { (left, right) };
            if nests(&twice) {
                return Err(self.error(
                    &sides[1],
                    "only one side of `==` or `!=` between conditions may hold another, or an `if`",
                ));
            }
            let same = Condition::If(Box::new([once, twice.clone(), not(twice)]));
            return Ok(if op == Comparison::Equal { same } else { not(same) });
        }
        let arithmetic = self.arithmetic(sides)?;
        let side = |side: &Expr, other: &Expr| match &side.item {
            Form::Text(text) if matches!(op, Comparison::Equal | Comparison::NotEqual) => {
                let subject = self.variable(other)?.map(|(number, _)| number);
                let number = Strings::of(self.names.program, subject.as_ref()).number(text);
                number.map(Number::Const).map_err(|cause| self.error(side, cause))
            }
            _ => self.number(side, arithmetic),
        };
        Ok(Condition::Compare { op, left: side(left, right)?, right: side(right, left)?, arithmetic })
    }

    /// A field, port or length, with its own type.
    fn variable(&self, expr: &Expr) -> Result<Option<(Number, Arithmetic)>> {
        let unsigned = |number, width| Ok(Some((number, Arithmetic { width, signed: false })));
        let field = |number: fn(FieldId) -> Number, id| {
            let field = self.names.program.field(id);
            Ok(Some((number(id), Arithmetic { width: field.width, signed: field.signed })))
        };
        match &expr.item {
            Form::Call(function, args) if function.item == "out" => {
                field(Number::Out, self.names.field(&self.subject(function, args)?, &[])?)
            }
            Form::Name(text) => match text.as_str() {
                "ingress_port" => unsigned(Number::IngressPort, PORT_WIDTH),
                "packet_length" => unsigned(Number::PacketLength, 32),
                "egress_port" => self.needs_outcome(expr, text).and(unsigned(Number::EgressPort, PORT_WIDTH)),
                "original_port" => self.needs_outcome(expr, text).and(unsigned(Number::OriginalPort, PORT_WIDTH)),
                text if TRUTHS.contains(&text) || self.names.is_parser_error(text) => Ok(None),
                text if self.sets.contains(text) => Err(self
                    .error(expr, format!("`{text}` is a set"))
                    .with_help(format!("test for it with `in {text}`"))),
                text => {
                    let name = Name { text, node: &self.assertion.node, span: expr.span.clone() };
                    field(Number::Field, self.names.field(&name, &[TRUTHS, NUMBERS].concat())?)
                }
            },
            _ => Ok(None),
        }
    }

    fn arithmetic(&self, sides: &[Expr]) -> Result<Arithmetic> {
        let mut found: Option<Arithmetic> = None;
        let mut pending: Vec<&Expr> = sides.iter().rev().collect();
        while let Some(expr) = pending.pop() {
            match &expr.item {
                Form::Negate(inner) | Form::Complement(inner) => pending.push(inner),
                Form::Binary(_, parts) => pending.extend(parts.iter().rev()),
                _ => {
                    let Some((_, own)) = self.variable(expr)? else { continue };
                    let all = found.get_or_insert(own);
                    if all.signed != own.signed {
                        return Err(self.error(expr, "this comparison mixes signed and unsigned fields"));
                    }
                    all.width = all.width.max(own.width);
                }
            }
        }
        Ok(found.unwrap_or(Arithmetic { width: CONSTANT_WIDTH, signed: false }))
    }

    fn number(&self, expr: &Expr, arithmetic: Arithmetic) -> Result<Number> {
        let binary = |op, left, right| Number::Binary(op, Box::new([left, right]));
        let Arithmetic { width, signed } = arithmetic;
        let too_wide = || {
            let kind = if signed { "int" } else { "bit" };
            self.error(expr, format!("this does not fit in {kind}<{width}>, the type of the comparison's widest field"))
        };
        let constant =
            |value: Bits, room| if value.width() <= room { Ok(Number::Const(value)) } else { Err(too_wide()) };
        Ok(match &expr.item {
            Form::Literal(Literal { value, is_decimal, .. }) => {
                constant(value.clone(), width.saturating_sub(usize::from(signed && *is_decimal)))?
            }
            Form::Negate(inner) => {
                let magnitude = match &inner.item {
                    Form::Literal(Literal { value, .. })
                        if signed && *value <= &Bits::from(1) << width.saturating_sub(1) =>
                    {
                        Number::Const(value.clone())
                    }
                    Form::Literal(_) => return Err(too_wide()),
                    _ => self.number(inner, arithmetic)?,
                };
                binary(Operator::Subtract, Number::Const(Bits::ZERO), magnitude)
            }
            Form::Complement(inner) => {
                binary(Operator::Xor, self.number(inner, arithmetic)?, Number::Const(Bits::ones(width)))
            }
            Form::Binary(op, parts) => {
                binary(*op, self.number(&parts[0], arithmetic)?, self.number(&parts[1], arithmetic)?)
            }
            Form::Text(_) => return Err(self.error(expr, "a string can only be tested with `==`, `!=` and `in`")),
            Form::Name(name) if name == "true" || name == "false" => Number::Const(u64::from(name == "true").into()),
            Form::Name(text) if self.names.is_parser_error(text) => {
                let name = Name { text, node: &self.assertion.node, span: expr.span.clone() };
                constant(self.names.parser_error(&name)?.into(), width)?
            }
            _ => match (self.variable(expr)?, &expr.item) {
                (Some((number, _)), _) => number,
                (None, form) => {
                    let error = self.error(expr, "expected a number, found a condition");
                    return Err(match form {
                        Form::Not(_) => error.with_help("`!` binds tightest: write `!(a == b)` or `!(a in b)`"),
                        Form::Call(function, args) => self.call(function, args).err().unwrap_or(error),
                        _ => error,
                    });
                }
            },
        })
    }
}
