//! Tokens to syntax, by recursive descent and without backtracking.
//!
//! P4's grammar needs to know which names are types, to tell `(a) - b` from a cast and `f < a` from type arguments.

mod annotation;
mod block;
mod declaration;
mod expression;
mod statement;
mod table;
mod types;

use crate::lex::{Kind, Token};
use crate::syntax::{Declaration, Ident};
use crate::{Diagnostic, Name, Result, Span, limits};
use rustc_hash::FxHashMap;
use std::rc::Rc;

struct Parser {
    tokens: Vec<Token>,
    at: usize,
    /// Of what was read last.
    last: Span,
    depth: usize,
    /// For each name in scope, whether it is a type. The innermost scope is last.
    scopes: Vec<FxHashMap<Name, bool>>,
}

pub(crate) fn program(tokens: Vec<Token>) -> Result<Vec<Rc<Declaration>>> {
    let mut parser = Parser { tokens, at: 0, last: Span::default(), depth: 0, scopes: vec![FxHashMap::default()] };
    let mut declarations = Vec::new();
    while parser.peek(0).kind != Kind::End {
        if !parser.eat(";") {
            declarations.push(Rc::new(parser.declaration()?));
        }
    }
    Ok(declarations)
}

#[rustfmt::skip]
fn is_reserved(word: &str) -> bool {
    matches!(
        word,
        "_" | "abstract" | "action" | "bit" | "bool" | "break" | "const" | "continue" | "control" | "default" | "else"
            | "enum" | "error" | "exit" | "extern" | "false" | "for" | "header" | "header_union" | "if" | "in"
            | "inout" | "int" | "match_kind" | "out" | "package" | "parser" | "return" | "select" | "string"
            | "struct" | "switch" | "table" | "this" | "transition" | "true" | "tuple" | "typedef" | "value_set"
            | "varbit" | "void"
    )
}

impl Parser {
    fn peek(&self, ahead: usize) -> &Token {
        &self.tokens[(self.at + ahead).min(self.tokens.len() - 1)]
    }

    fn here(&self) -> Span {
        self.peek(0).span
    }

    fn since(&self, start: Span) -> Span {
        start.to(self.last)
    }

    fn sees(&self, text: &str) -> bool {
        self.peek(0).is(text)
    }

    /// The next token's text if it is a word or a sign.
    fn next_text(&self) -> Name {
        let token = self.peek(0);
        if matches!(token.kind, Kind::Word | Kind::Sign) { token.text.clone() } else { Name::default() }
    }

    fn advance(&mut self) -> Token {
        let token = self.peek(0).clone();
        (self.at, self.last) = (self.at + 1, token.span);
        token
    }

    fn eat(&mut self, text: &str) -> bool {
        let is_next = self.sees(text);
        if is_next {
            (self.last, self.at) = (self.here(), self.at + 1);
        }
        is_next
    }

    fn expected<T>(&self, what: &str) -> Result<T> {
        let found = match self.peek(0) {
            Token { kind: Kind::End, .. } => "the end of the program".into(),
            Token { kind: Kind::String, .. } => "a string".into(),
            Token { kind: Kind::Word, text, .. } if is_reserved(text) => format!("the keyword `{text}`"),
            token => format!("`{}`", token.text.escape_debug()),
        };
        // What is missing at the end of a line is shown there, not on the next.
        let is_left_out = what == "`;`" && self.peek(0).starts_line;
        Err(Diagnostic::new(
            if is_left_out { self.last } else { self.here() },
            format!("expected {what}, found {found}"),
        ))
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) { Ok(()) } else { self.expected(&format!("`{text}`")) }
    }

    fn is_name(&self, ahead: usize) -> bool {
        self.peek(ahead).kind == Kind::Word && !is_reserved(&self.peek(ahead).text)
    }

    fn ident(&mut self) -> Result<Ident> {
        if !self.is_name(0) {
            return self.expected("a name");
        }
        let token = self.advance();
        Ok(Ident { name: token.text, span: token.span })
    }

    /// Reads the name of something new.
    fn declare(&mut self, is_type: bool) -> Result<Ident> {
        let ident = self.ident()?;
        self.scopes.last_mut().map(|scope| scope.insert(ident.name.clone(), is_type));
        Ok(ident)
    }

    fn scoped<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.scopes.push(FxHashMap::default());
        let result = self.nested(read);
        self.scopes.pop();
        result
    }

    /// Counts one more level, until the enclosing [`Self::nested`] ends.
    fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > limits::NESTING { limits::too_deep(self.here()) } else { Ok(()) }
    }

    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.depth;
        let result = self.deepen().and_then(|()| read(self));
        self.depth = depth;
        result
    }

    /// Items with commas between them, and perhaps after the last, up to and including `close`.
    fn separated<T>(&mut self, close: &str, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            if !self.eat(",") && !self.sees(close) {
                return self.expected(&format!("`,` or `{close}`"));
            }
        }
        Ok(items)
    }

    /// Items between braces.
    fn braced<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let (open, mut items) = (self.here(), Vec::new());
        self.expect("{")?;
        while !self.eat("}") {
            if self.peek(0).kind == Kind::End {
                return Err(Diagnostic::new(open, "this `{` is never closed"));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }
}
