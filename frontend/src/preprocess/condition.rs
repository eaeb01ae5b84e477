//! The expression of an `#if`. It is C's, whose precedence is not P4's.

use super::Preprocessor;
use crate::lex::{Kind, Token};
use crate::{Result, Span, invalid, limits};

/// Loosest first.
const LEVELS: [&[&str]; 10] = [
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", ">", "<=", ">="],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

impl Preprocessor<'_> {
    pub(super) fn condition(&mut self, line: &[Token], span: Span) -> Result<bool> {
        // The operand of `defined` is not expanded.
        let mut tokens = line.to_vec();
        for at in (0..line.len()).filter(|&at| line[at].is("defined")) {
            tokens[at + 1..].iter_mut().take(2).filter(|it| !it.is("(")).take(1).for_each(|it| it.is_final = true);
        }
        let tokens = self.expand_alone(tokens, span)?;
        let mut reader = Reader { preprocessor: self, rest: &tokens, span };
        let value = reader.choice(0)?;
        match (reader.rest.first(), value) {
            (Some(extra), _) => invalid(extra.span, "expected an operator"),
            (None, None) => invalid(span, "this condition divides by zero"),
            (None, Some(value)) => Ok(value != 0),
        }
    }
}

struct Reader<'a, 'p> {
    preprocessor: &'a Preprocessor<'p>,
    rest: &'a [Token],
    /// Of the token that was read last.
    span: Span,
}

/// `None` after a division by zero, which is no error on the side that `&&`, `||` or `?` leaves out.
type Value = Option<i128>;

impl<'a> Reader<'a, '_> {
    fn take_if(&mut self, is_wanted: impl Fn(&Token) -> bool) -> Option<&'a Token> {
        let (token, rest) = self.rest.split_first().filter(|(token, _)| is_wanted(token))?;
        (self.rest, self.span) = (rest, token.span);
        Some(token)
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        self.take_if(|it| it.is(text)).map_or_else(|| invalid(self.span, format!("expected `{text}` next")), |_| Ok(()))
    }

    fn choice(&mut self, depth: usize) -> Result<Value> {
        let test = self.binary(0, depth)?;
        if self.take_if(|token| token.is("?")).is_none() {
            return Ok(test);
        }
        let then = self.choice(depth + 1)?;
        self.expect(":")?;
        let otherwise = self.choice(depth + 1)?;
        Ok(test.and_then(|test| if test != 0 { then } else { otherwise }))
    }

    fn binary(&mut self, loosest: usize, depth: usize) -> Result<Value> {
        let level = |token: &Token| LEVELS.iter().position(|signs| signs.iter().any(|sign| token.is(sign)));
        let mut left = self.operand(depth)?;
        while let Some(sign) = self.take_if(|token| level(token).is_some_and(|level| level >= loosest)) {
            let right = self.binary(level(sign).unwrap_or_default() + 1, depth + 1)?;
            left = left.and_then(|left| apply(&sign.text, left, right));
        }
        Ok(left)
    }

    fn operand(&mut self, depth: usize) -> Result<Value> {
        if depth > limits::NESTING {
            return limits::too_deep(self.span);
        }
        let Some(token) = self.take_if(|_| true) else { return invalid(self.span, "expected a value next") };
        Ok(match (token.kind, &*token.text) {
            (Kind::Sign, "(") => {
                let inner = self.choice(depth + 1)?;
                self.expect(")").map(|()| inner)?
            }
            (Kind::Sign, "!") => self.operand(depth + 1)?.map(|value| (value == 0).into()),
            (Kind::Sign, "~") => self.operand(depth + 1)?.map(|value| !value),
            (Kind::Sign, "-") => self.operand(depth + 1)?.map(i128::wrapping_neg),
            (Kind::Sign, "+") => self.operand(depth + 1)?,
            (Kind::Word, "defined") => {
                let is_bracketed = self.take_if(|open| open.is("(")).is_some();
                let Some(name) = self.take_if(|name| name.kind == Kind::Word) else {
                    return invalid(self.span, "expected a macro's name next");
                };
                if is_bracketed {
                    self.expect(")")?;
                }
                Some(self.preprocessor.macros.contains_key(&name.text).into())
            }
            (Kind::Word, _) => Some(0),
            (Kind::Number, text) => match number(text) {
                Some(value) => Some(value.into()),
                None => return invalid(token.span, format!("`{text}` is not a number to the preprocessor")),
            },
            _ => return invalid(token.span, "expected a value"),
        })
    }
}

fn number(text: &str) -> Option<u64> {
    let text = text.to_ascii_lowercase();
    let digits = text.trim_end_matches(['u', 'l']);
    let prefixed = [("0x", 16), ("0b", 2)].into_iter().find_map(|(it, radix)| Some((digits.strip_prefix(it)?, radix)));
    let (digits, radix) = prefixed.unwrap_or((digits, if digits.starts_with('0') { 8 } else { 10 }));
    u64::from_str_radix(digits, radix).ok()
}

fn apply(sign: &str, left: i128, right: Value) -> Value {
    if sign == "||" && left != 0 || sign == "&&" && left == 0 {
        return Some((left != 0).into());
    }
    let right = right?;
    Some(match sign {
        "||" | "&&" => (right != 0).into(),
        "|" => left | right,
        "^" => left ^ right,
        "&" => left & right,
        "==" => (left == right).into(),
        "!=" => (left != right).into(),
        "<" => (left < right).into(),
        ">" => (left > right).into(),
        "<=" => (left <= right).into(),
        ">=" => (left >= right).into(),
        "<<" => left.unbounded_shl(right.try_into().unwrap_or(u32::MAX)),
        ">>" => left.unbounded_shr(right.try_into().unwrap_or(u32::MAX)),
        "+" => left.wrapping_add(right),
        "-" => left.wrapping_sub(right),
        "*" => left.wrapping_mul(right),
        "/" => left.checked_div(right)?,
        _ => left.checked_rem(right)?,
    })
}
