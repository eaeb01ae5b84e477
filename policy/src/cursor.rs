//! Reads an expression piece by piece, for both the assertion and the entry language.

use crate::error::{PolicyError, Result};
use crate::rule::Comparison;
use crate::yaml::Node;
use std::ops::Range;

/// Everything that walks an expression recurses, so its depth is bounded here.
const MAX_NESTING: usize = 64;
/// Longer than any number that fits a field, and short enough to convert at once.
const MAX_WORD: usize = 4200;

pub(crate) const EQUALITIES: &[(&str, Comparison)] = &[("==", Comparison::Equal), ("!=", Comparison::NotEqual)];
pub(crate) const ORDERINGS: &[(&str, Comparison)] = &[
    ("<=", Comparison::LessOrEqual),
    (">=", Comparison::GreaterOrEqual),
    ("<", Comparison::Less),
    (">", Comparison::Greater),
];

/// Something parsed, with the bytes of the expression that it came from.
#[derive(Clone, Debug)]
pub(crate) struct Spanned<T> {
    pub(crate) item: T,
    pub(crate) span: Range<usize>,
}

pub(crate) struct Cursor<'a> {
    node: &'a Node,
    text: &'a str,
    /// Always past white space and comments.
    position: usize,
    last_end: usize,
    depth: usize,
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(node: &'a Node) -> Result<Self> {
        let mut cursor = Self { node, text: node.text()?, position: 0, last_end: 0, depth: 0 };
        cursor.advance(0);
        Ok(cursor)
    }

    pub(crate) fn position(&self) -> usize {
        self.position
    }

    pub(crate) fn rest(&self) -> &'a str {
        &self.text[self.position..]
    }

    pub(crate) fn advance(&mut self, bytes: usize) {
        self.last_end = self.position + bytes;
        let mut rest = self.text[self.last_end..].trim_start();
        loop {
            let after_comment = match (rest.strip_prefix("//"), rest.strip_prefix("/*")) {
                (Some(comment), _) => Some(comment.split_once('\n').map_or("", |(_, after)| after)),
                (_, Some(comment)) => comment.split_once("*/").map(|(_, after)| after),
                _ => None,
            };
            let Some(after) = after_comment else { break };
            rest = after.trim_start();
        }
        self.position = self.text.len() - rest.len();
    }

    /// Takes a word of this many bytes.
    pub(crate) fn take(&mut self, bytes: usize) -> Result<&'a str> {
        let (start, word) = (self.position, &self.rest()[..bytes]);
        self.advance(bytes);
        if bytes > MAX_WORD {
            return Err(self.error_from(start, format!("a word is longer than {MAX_WORD} characters")));
        }
        Ok(word)
    }

    pub(crate) fn eat(&mut self, token: &str) -> bool {
        let found = self.rest().starts_with(token);
        if found {
            self.advance(token.len());
        }
        found
    }

    pub(crate) fn eat_one_of<T: Copy>(&mut self, tokens: &[(&str, T)]) -> Option<T> {
        tokens.iter().find(|(token, _)| self.eat(token)).map(|&(_, meaning)| meaning)
    }

    pub(crate) fn expect(&mut self, token: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    pub(crate) fn expect_end(&self) -> Result<()> {
        if self.rest().is_empty() { Ok(()) } else { Err(self.expected("an operator or the end")) }
    }

    pub(crate) fn expected(&self, what: &str) -> PolicyError {
        let next: String = self.rest().chars().take_while(|c| !c.is_whitespace()).take(20).collect();
        let found = if next.is_empty() { "the end".into() } else { format!("`{next}`") };
        let span = self.position..self.position + next.len();
        let error = self.node.error_in(span, format!("expected {what}, found {found}"));
        match next.as_str() {
            "=" => error.with_help("equality is `==`"),
            "and" | "or" | "not" => error.with_help("the logical operators are `&&`, `||` and `!`"),
            _ => error,
        }
    }

    /// An error about all that was read since `start`.
    pub(crate) fn error_from(&self, start: usize, message: impl Into<String>) -> PolicyError {
        self.node.error_in(start..self.last_end, message)
    }

    pub(crate) fn spanned<T>(&self, start: usize, item: T) -> Spanned<T> {
        Spanned { item, span: start..self.last_end }
    }

    /// Counts one more level of nesting until the enclosing [`Self::nested`] returns.
    pub(crate) fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            let span = self.position..self.position + 1;
            return Err(self.node.error_in(span, format!("the expression is nested more than {MAX_NESTING} deep")));
        }
        Ok(())
    }

    /// Parses a part, and forgets the nesting that was counted inside it.
    pub(crate) fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.depth;
        let parsed = parse(self);
        self.depth = depth;
        parsed
    }

    /// Parses one part, or several with `separator` between them, which `join` makes one.
    pub(crate) fn chain<T>(
        &mut self,
        separator: &str,
        part: fn(&mut Self) -> Result<Spanned<T>>,
        join: fn(Vec<Spanned<T>>) -> T,
    ) -> Result<Spanned<T>> {
        let start = self.position;
        let first = part(self)?;
        if !self.rest().starts_with(separator) {
            return Ok(first);
        }
        let mut parts = vec![first];
        while self.eat(separator) {
            parts.push(part(self)?);
        }
        Ok(self.spanned(start, join(parts)))
    }
}
