//! Lines that start with `#`.

use super::Preprocessor;
use crate::lex::{Kind, Token};
use crate::{Diagnostic, Result, Span, invalid};

/// An `#if` whose `#endif` is still to come.
pub(super) struct Condition {
    pub(super) span: Span,
    pub(super) holds: bool,
    /// Whether no later branch can be taken.
    is_settled: bool,
    has_else: bool,
}

const DIRECTIVES: [&str; 13] = [
    "define", "undef", "include", "if", "ifdef", "ifndef", "elif", "else", "endif", "error", "warning", "line",
    "pragma",
];

impl Preprocessor<'_> {
    pub(super) fn directive(&mut self, hash: Span, is_skipping: bool) -> Result<()> {
        let Some(open) = self.open.last_mut() else { return Ok(()) };
        let (file, mut line) = (open.file, Vec::new());
        while let Some(token) = open.lexer.next_in_line()? {
            line.push(token);
            if line.len() > crate::limits::TOKENS {
                break;
            }
        }
        let end = open.lexer.here().start;
        self.charge(line.len() + 1, 0, hash)?;
        let Some((name, rest)) = line.split_first() else { return Ok(()) };
        let span = hash.to(name.span);
        match &*name.text {
            "if" | "ifdef" | "ifndef" => {
                let holds = !is_skipping && self.test(name, rest)?;
                self.conditions().push(Condition { span, holds, is_settled: holds || is_skipping, has_else: false });
            }
            "elif" | "elifdef" | "elifndef" | "else" | "endif" => self.next_branch(name, rest, span)?,
            _ if is_skipping => {}
            "define" => self.define(rest, span)?,
            "undef" => drop(self.macros.remove(&macro_name(rest, span)?.text)),
            "include" => self.include(rest, span)?,
            "error" => return invalid(span, format!("#error {}", spelled(rest))),
            "pragma" if rest.first().is_some_and(|word| word.is("once")) => {
                self.known.values_mut().filter(|known| **known == Some(file)).for_each(|known| *known = None);
            }
            "pragma" | "warning" => {}
            "line" => self.line_marker(rest, file, end, span)?,
            _ if name.kind == Kind::Number => self.line_marker(&line, file, end, span)?,
            other => {
                return Err(Diagnostic::new(span, format!("`#{other}` is no directive")).suggesting(other, DIRECTIVES));
            }
        }
        Ok(())
    }

    fn conditions(&mut self) -> &mut Vec<Condition> {
        let innermost = self.open.len() - 1;
        &mut self.open[innermost].conditions
    }

    fn test(&mut self, directive: &Token, rest: &[Token]) -> Result<bool> {
        match directive.text.trim_start_matches("el") {
            "if" => self.condition(rest, directive.span),
            name => Ok(self.macros.contains_key(&macro_name(rest, directive.span)?.text) == (name == "ifdef")),
        }
    }

    fn next_branch(&mut self, name: &Token, rest: &[Token], span: Span) -> Result<()> {
        let Some(before) = self.conditions().pop() else { return invalid(span, "this has no `#if`") };
        if name.is("endif") {
            return Ok(());
        }
        if before.has_else {
            return invalid(span, "this comes after the `#else`");
        }
        let has_else = name.is("else");
        let holds = !before.is_settled && (has_else || self.test(name, rest)?);
        self.conditions().push(Condition { holds, is_settled: before.is_settled || holds, has_else, ..before });
        Ok(())
    }

    fn line_marker(&mut self, words: &[Token], file: usize, end: u32, span: Span) -> Result<()> {
        let Some(number) = words.first().and_then(|word| word.text.parse::<u32>().ok()) else {
            return invalid(span, "expected a line number");
        };
        let name = words.get(1).filter(|word| word.kind == Kind::String).map(|word| word.text.clone());
        self.sources.renumber(file, end, name, number as usize);
        Ok(())
    }
}

pub(super) fn macro_name(rest: &[Token], directive: Span) -> Result<&Token> {
    match rest.first() {
        Some(name) if name.kind == Kind::Word => Ok(name),
        other => invalid(other.map_or(directive, |token| token.span), "expected a macro's name"),
    }
}

/// Tokens as text, with a space where there was any.
pub(super) fn spelled(tokens: &[Token]) -> String {
    let word = |(at, token): (usize, &Token)| {
        format!("{}{}", if at > 0 && token.follows_space { " " } else { "" }, token.spelling())
    };
    tokens.iter().enumerate().map(word).collect()
}
