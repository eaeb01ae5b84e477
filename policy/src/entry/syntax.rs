//! Parses the p4-constraints language.

use crate::cursor::{Cursor, EQUALITIES, ORDERINGS, Spanned};
use crate::error::Result;
use crate::rule::Comparison;
use crate::yaml::Node;
use p4gate_p4info::Bits;
use std::net::{Ipv4Addr, Ipv6Addr};

pub(super) type Expr = Spanned<Form>;

#[derive(Clone, Debug)]
pub(super) enum Form {
    Truth(bool),
    Integer(Bits),
    Text(String),
    Name(String),
    /// `::priority`
    Attribute(String),
    /// `dst::mask`
    Part(Box<Expr>, Spanned<String>),
    Not(Box<Expr>),
    Negate(Box<Expr>),
    Compare(Comparison, Box<[Expr; 2]>),
    All(Vec<Expr>),
    Any(Vec<Expr>),
    Implies(Box<[Expr; 2]>),
}

/// A constraint whose names are not yet resolved.
#[derive(Clone, Debug)]
pub(crate) struct Constraint {
    pub(super) node: Node,
    statements: Vec<Expr>,
}

impl Constraint {
    pub(crate) fn parse(node: &Node) -> Result<Self> {
        let mut cursor = Cursor::new(node)?;
        let statements = statements(&mut cursor)?;
        cursor.expect_end()?;
        Ok(Self { node: node.clone(), statements })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.statements.is_empty()
    }

    /// The smallest parts that must each hold.
    pub(super) fn clauses(&self) -> Vec<&Expr> {
        let (mut clauses, mut pending) = (Vec::new(), Vec::from_iter(self.statements.iter().rev()));
        while let Some(expr) = pending.pop() {
            match &expr.item {
                Form::All(parts) => pending.extend(parts.iter().rev()),
                _ => clauses.push(expr),
            }
        }
        clauses
    }

    /// The expression as it was written, on one line.
    pub(super) fn quote(&self, expr: &Expr) -> Result<String> {
        let lines = self.node.text()?[expr.span.clone()].lines();
        let words = lines.flat_map(|line| line.split("//").next().unwrap_or_default().split_whitespace());
        Ok(words.collect::<Vec<_>>().join(" "))
    }
}

fn statements(cursor: &mut Cursor) -> Result<Vec<Expr>> {
    let mut all = Vec::new();
    while !cursor.rest().is_empty() && !cursor.rest().starts_with(')') {
        all.push(implication(cursor)?);
        if !cursor.eat(";") {
            break;
        }
    }
    Ok(all)
}

fn implication(cursor: &mut Cursor) -> Result<Expr> {
    let disjunction =
        |cursor: &mut Cursor| cursor.chain("||", |cursor| cursor.chain("&&", comparison, Form::All), Form::Any);
    let left = disjunction(cursor)?;
    if !cursor.eat("->") {
        return Ok(left);
    }
    let right = disjunction(cursor)?;
    if cursor.rest().starts_with("->") {
        return Err(cursor.expected("`;`").with_help("`->` does not chain: add parentheses"));
    }
    Ok(cursor.spanned(left.span.start, Form::Implies(Box::new([left, right]))))
}

fn comparison(cursor: &mut Cursor) -> Result<Expr> {
    let left = unary(cursor)?;
    let Some(op) = cursor.eat_one_of(EQUALITIES).or_else(|| cursor.eat_one_of(ORDERINGS)) else { return Ok(left) };
    let right = unary(cursor)?;
    Ok(cursor.spanned(left.span.start, Form::Compare(op, Box::new([left, right]))))
}

fn unary(cursor: &mut Cursor) -> Result<Expr> {
    cursor.nested(|cursor| {
        cursor.deepen()?;
        let start = cursor.position();
        let form = if cursor.eat("!") {
            Form::Not(Box::new(unary(cursor)?))
        } else if cursor.eat("-") {
            Form::Negate(Box::new(unary(cursor)?))
        } else {
            let form = primary(cursor)?;
            let whole = cursor.spanned(start, form);
            if !cursor.eat("::") {
                return Ok(whole);
            }
            let (part_start, part) = (cursor.position(), word(cursor)?);
            Form::Part(Box::new(whole), cursor.spanned(part_start, part.into()))
        };
        Ok(cursor.spanned(start, form))
    })
}

fn primary(cursor: &mut Cursor) -> Result<Form> {
    let start = cursor.position();
    if cursor.eat("(") {
        let mut inner = statements(cursor)?;
        if inner.is_empty() {
            return Err(cursor.expected("a condition"));
        }
        cursor.expect(")")?;
        return Ok(if inner.len() == 1 { inner.remove(0).item } else { Form::All(inner) });
    }
    if cursor.eat("::") {
        return Ok(Form::Attribute(word(cursor)?.into()));
    }
    if cursor.rest().starts_with('\'') {
        return Ok(Form::Text(string(cursor)?.into()));
    }
    Ok(match word(cursor)? {
        truth @ ("true" | "false") => Form::Truth(truth == "true"),
        kind @ ("ipv4" | "ipv6" | "mac") if cursor.eat("(") => {
            let text = string(cursor)?;
            cursor.expect(")")?;
            let invalid = || cursor.error_from(start, format!("`{text}` is not a valid {kind} address"));
            Form::Integer(address(kind, text).ok_or_else(invalid)?)
        }
        digits if digits.starts_with(|c: char| c.is_ascii_digit()) => {
            Form::Integer(numeral(digits).ok_or_else(|| {
                let error = cursor.error_from(start, format!("`{digits}` is not a number"));
                error.with_help("write an address as ipv4('10.0.0.1'), ipv6('::1') or mac('00:00:00:00:00:01')")
            })?)
        }
        name => Form::Name(name.into()),
    })
}

/// A numeral or a dotted name. p4c puts `$valid$` and `[0]` in the names of keys.
fn word<'a>(cursor: &mut Cursor<'a>) -> Result<&'a str> {
    let rest = cursor.rest();
    match rest.find(|c: char| !c.is_ascii_alphanumeric() && !"_.$[]".contains(c)).unwrap_or(rest.len()) {
        0 => Err(cursor.expected("a name or a value")),
        length => cursor.take(length),
    }
}

fn string<'a>(cursor: &mut Cursor<'a>) -> Result<&'a str> {
    let length = cursor.rest().strip_prefix('\'').and_then(|inside| inside.find('\''));
    let length = length.ok_or_else(|| cursor.expected("text in single quotes"))?;
    Ok(&cursor.take(length + 2)?[1..=length])
}

fn numeral(text: &str) -> Option<Bits> {
    let radix = match text.get(..2) {
        Some("0b" | "0B") => 2,
        Some("0o" | "0O") => 8,
        Some("0d" | "0D") => 10,
        Some("0x" | "0X") => 16,
        _ => return Bits::from_digits(text, 10),
    };
    Bits::from_digits(&text[2..], radix)
}

fn address(kind: &str, text: &str) -> Option<Bits> {
    match kind {
        "ipv4" => text.parse::<Ipv4Addr>().ok().map(|address| Bits::from_be_bytes(&address.octets())),
        "ipv6" => text.parse::<Ipv6Addr>().ok().map(|address| Bits::from_be_bytes(&address.octets())),
        _ => p4gate_p4info::parse_literal(text).filter(|_| text.split(':').count() == 6 && !text.contains("::")),
    }
}
