//! Parses assertions, with P4's operator precedence.

use super::sets::{Member, member};
use crate::cursor::{Cursor, EQUALITIES, ORDERINGS, Spanned};
use crate::error::Result;
use crate::rule::{Comparison, Operator};
use crate::yaml::Node;
use p4gate_p4info::Bits;

pub(super) type Expr = Spanned<Form>;

#[derive(Clone, Debug)]
pub(super) enum Form {
    Literal(Literal),
    Text(String),
    Name(String),
    Call(Spanned<String>, Vec<Expr>),
    Not(Box<Expr>),
    Negate(Box<Expr>),
    Complement(Box<Expr>),
    All(Vec<Expr>),
    Any(Vec<Expr>),
    Compare(Comparison, Box<[Expr; 2]>),
    Binary(Operator, Box<[Expr; 2]>),
    In(Box<Expr>, Vec<Spanned<Member>>),
}

#[derive(Clone, Debug)]
pub(super) struct Literal {
    pub(super) value: Bits,
    /// The width of an IPv4, IPv6 or MAC address.
    pub(super) address_width: Option<usize>,
    pub(super) is_decimal: bool,
}

/// An assertion whose names are not yet resolved.
#[derive(Clone, Debug)]
pub(crate) struct Assertion {
    pub(crate) node: Node,
    pub(super) expr: Expr,
}

impl Assertion {
    pub(crate) fn parse(node: &Node) -> Result<Self> {
        let mut cursor = Cursor::new(node)?;
        let expr = expression(&mut cursor)?;
        cursor.expect_end()?;
        Ok(Self { node: node.clone(), expr })
    }
}

/// Loosest first. Unlike C's, P4's bitwise operators bind tighter than its comparisons.
const ARITHMETIC: &[&[(&str, Operator)]] = &[
    &[("|", Operator::Or)],
    &[("^", Operator::Xor)],
    &[("&", Operator::And)],
    &[("<<", Operator::ShiftLeft), (">>", Operator::ShiftRight)],
    &[("+", Operator::Add), ("-", Operator::Subtract)],
    &[("*", Operator::Multiply), ("/", Operator::Divide), ("%", Operator::Remainder)],
];

fn expression(cursor: &mut Cursor) -> Result<Expr> {
    cursor.chain("||", |cursor| cursor.chain("&&", equality, Form::All), Form::Any)
}

fn equality(cursor: &mut Cursor) -> Result<Expr> {
    let left = relation(cursor)?;
    let Some(op) = cursor.eat_one_of(EQUALITIES) else { return Ok(left) };
    let right = relation(cursor)?;
    Ok(cursor.spanned(left.span.start, Form::Compare(op, Box::new([left, right]))))
}

fn relation(cursor: &mut Cursor) -> Result<Expr> {
    let start = cursor.position();
    let left = arithmetic(cursor, 0)?;
    let form = if let Some(op) = cursor.eat_one_of(ORDERINGS) {
        Form::Compare(op, Box::new([left, arithmetic(cursor, 0)?]))
    } else if cursor.rest().strip_prefix("in").is_some_and(|after| !after.starts_with(is_word_character)) {
        cursor.advance(2);
        Form::In(Box::new(left), members(cursor)?)
    } else {
        return Ok(left);
    };
    Ok(cursor.spanned(start, form))
}

fn members(cursor: &mut Cursor) -> Result<Vec<Spanned<Member>>> {
    if cursor.eat("[") { list(cursor, "]", member) } else { Ok(vec![member(cursor)?]) }
}

fn list<T>(cursor: &mut Cursor, close: &str, item: fn(&mut Cursor) -> Result<T>) -> Result<Vec<T>> {
    let mut items = Vec::new();
    while !cursor.eat(close) {
        items.push(item(cursor)?);
        if !cursor.eat(",") && !cursor.rest().starts_with(close) {
            return Err(cursor.expected(&format!("`,` or `{close}`")));
        }
    }
    Ok(items)
}

/// Parses operators of this level and tighter ones.
fn arithmetic(cursor: &mut Cursor, loosest: usize) -> Result<Expr> {
    cursor.nested(|cursor| {
        let start = cursor.position();
        let mut left = unary(cursor)?;
        while !cursor.rest().starts_with("&&") && !cursor.rest().starts_with("||") {
            let mut levels = ARITHMETIC.iter().enumerate().skip(loosest);
            let Some((level, op)) = levels.find_map(|(level, ops)| Some((level, cursor.eat_one_of(ops)?))) else {
                break;
            };
            cursor.deepen()?;
            let right = arithmetic(cursor, level + 1)?;
            if op == Operator::Divide && matches!(left.item, Form::Literal(Literal { address_width: Some(_), .. })) {
                let error = cursor.error_from(start, "a prefix is a set of addresses, not a number");
                return Err(error.with_help("test for it with `in`, as in `ipv4.dst in 10.0.0.0/8`"));
            }
            left = cursor.spanned(start, Form::Binary(op, Box::new([left, right])));
        }
        Ok(left)
    })
}

fn unary(cursor: &mut Cursor) -> Result<Expr> {
    type Wrap = fn(Box<Expr>) -> Form;
    const PREFIXES: &[(&str, Wrap)] = &[("!", Form::Not), ("-", Form::Negate), ("~", Form::Complement)];
    cursor.nested(|cursor| {
        cursor.deepen()?;
        let start = cursor.position();
        let form = if let Some(wrap) = cursor.eat_one_of(PREFIXES) {
            wrap(Box::new(unary(cursor)?))
        } else if cursor.eat("(") {
            let inner = expression(cursor)?;
            cursor.expect(")")?;
            inner.item
        } else {
            match word(cursor)? {
                Word::Literal(literal) => Form::Literal(literal),
                Word::Text(text) => Form::Text(text),
                Word::Name(name) if cursor.rest().starts_with('(') => {
                    let function = cursor.spanned(start, name);
                    cursor.advance(1);
                    Form::Call(function, list(cursor, ")", expression)?)
                }
                Word::Name(name) => Form::Name(name),
            }
        };
        Ok(cursor.spanned(start, form))
    })
}

pub(super) enum Word {
    Literal(Literal),
    Text(String),
    Name(String),
}

fn is_word_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

/// The length of the name or literal that starts `text`. It ends before the `..` of a range.
fn word_length(text: &str) -> usize {
    let mut rest = text;
    loop {
        rest = rest.trim_start_matches(|c| is_word_character(c) || c == ':');
        let index = rest.strip_prefix('[').filter(|_| rest.len() < text.len());
        let after_index =
            index.and_then(|inside| inside.trim_start_matches(|c: char| c.is_ascii_digit()).strip_prefix(']'));
        match after_index.or_else(|| rest.strip_prefix('.').filter(|after| after.starts_with(is_word_character))) {
            Some(after) => rest = after,
            None => return text.len() - rest.len(),
        }
    }
}

pub(super) fn word(cursor: &mut Cursor) -> Result<Word> {
    let (start, length) = (cursor.position(), word_length(cursor.rest()));
    if let Some(quote) = cursor.rest().chars().next().filter(|c| matches!(c, '"' | '\'')) {
        let length =
            cursor.rest()[1..].find(quote).ok_or_else(|| cursor.expected("a string with its closing quote"))?;
        return Ok(Word::Text(cursor.take(length + 2)?[1..=length].into()));
    }
    if length == 0 {
        return Err(cursor.expected("a name or a value"));
    }
    let text = cursor.take(length)?;
    if !text.contains(':') && !text.starts_with(|c: char| c.is_ascii_digit()) {
        return Ok(Word::Name(text.into()));
    }
    let value = p4gate_p4info::parse_literal(text).ok_or_else(|| {
        cursor.error_from(start, format!("`{text}` is not a number, or an IPv4, IPv6 or MAC address"))
    })?;
    let address_width = match text.matches(':').count() {
        0 => text.contains('.').then_some(32),
        5 if !text.contains("::") => Some(48),
        _ => Some(128),
    };
    Ok(Word::Literal(Literal { value, address_width, is_decimal: text.bytes().all(|byte| byte.is_ascii_digit()) }))
}
