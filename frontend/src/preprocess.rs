//! The C preprocessor, as p4c runs it.

mod condition;
mod directive;
mod include;
mod macros;

pub use include::decode;

use crate::lex::{Kind, Lexer, Token};
use crate::{Name, Result, Sources, Span, invalid, limits};
use macros::{Macro, Pending};
use rustc_hash::FxHashMap;
use std::path::PathBuf;
use std::rc::Rc;

/// A program, and where its includes are.
#[derive(Clone, Debug, Default)]
pub struct Request {
    /// The main file's path. `#include "..."` looks beside it.
    pub name: String,
    pub text: String,
    /// As from `-I`.
    pub include_folders: Vec<PathBuf>,
    /// As from `-D`: `NAME` or `NAME=VALUE`.
    pub defines: Vec<String>,
    /// The names and texts of files that are found when no folder has them. `core.p4` is always among them.
    pub built_in: Vec<(&'static str, &'static str)>,
    /// Whether `#include` finds only the built-in files, for a program that is not trusted with the file system.
    pub is_sealed: bool,
}

struct OpenFile {
    file: usize,
    lexer: Lexer,
    conditions: Vec<directive::Condition>,
}

struct Preprocessor<'a> {
    request: &'a Request,
    sources: &'a mut Sources,
    /// The innermost is last.
    open: Vec<OpenFile>,
    /// Files that were read before, by path; `None` after `#pragma once`.
    known: FxHashMap<PathBuf, Option<usize>>,
    macros: FxHashMap<Name, Rc<Macro>>,
    /// What macros have made, to be read before any more of the file. The next is last.
    pending: Vec<Pending>,
    /// How many macro arguments and directives are being expanded on their own. Those never read on into the file.
    depth: usize,
    tokens: usize,
    bytes: usize,
}

/// The program's tokens, the last of which is [`Kind::End`].
pub(crate) fn run(request: &Request, sources: &mut Sources) -> Result<Vec<Token>> {
    let (open, known, macros, pending) = Default::default();
    let mut it = Preprocessor { request, sources, open, known, macros, pending, depth: 0, tokens: 0, bytes: 0 };
    it.charge(0, request.text.len(), Span::default())?;
    let main = it.sources.add(&request.name, &request.text, None);
    it.enter(main, Span::default())?;
    let end = it.sources.files[main].base + request.text.trim_end().len() as u32;
    let define = |text: &String| {
        let (name, value) = text.split_once('=').unwrap_or((text, "1"));
        format!("#define {name} {}\n", value.replace('\n', " "))
    };
    let flags = it.sources.add("<command line>", &request.defines.iter().map(define).collect::<String>(), None);
    it.enter(flags, Span::default())?;

    let mut tokens = Vec::new();
    while let Some(token) = it.next_expanded()? {
        tokens.push(if token.kind == Kind::StringStart { it.long_string(token)? } else { token });
    }
    tokens.push(Token::new(Kind::End, "", Span { start: end, end, defined_at: 0 }));
    Ok(tokens)
}

impl Preprocessor<'_> {
    fn charge(&mut self, tokens: usize, bytes: usize, span: Span) -> Result<()> {
        (self.tokens, self.bytes) = (self.tokens + tokens, self.bytes.saturating_add(bytes));
        let excess = match () {
            () if self.tokens > limits::TOKENS => format!("{} tokens", limits::TOKENS),
            () if self.bytes > limits::SOURCE_BYTES => format!("{} MiB", limits::SOURCE_BYTES >> 20),
            () => return Ok(()),
        };
        invalid(span, format!("with its includes and macros written out, the program has over {excess}"))
    }

    fn enter(&mut self, file: usize, at: Span) -> Result<()> {
        if self.open.len() > limits::INCLUDE_DEPTH {
            return invalid(at, format!("includes are nested more than {} deep", limits::INCLUDE_DEPTH));
        }
        self.open.push(OpenFile { file, lexer: Lexer::new(&self.sources.files[file]), conditions: Vec::new() });
        Ok(())
    }

    /// The next token of the files that is neither in a directive nor left out by one.
    fn next_in_files(&mut self) -> Result<Option<Token>> {
        while let Some(open) = self.open.last_mut() {
            let is_skipping = open.conditions.last().is_some_and(|condition| !condition.holds);
            match if is_skipping { open.lexer.next_directive()? } else { open.lexer.next()? } {
                Some(token) if token.starts_line && token.is("#") => self.directive(token.span, is_skipping)?,
                Some(token) => return self.charge(1, 0, token.span).map(|()| Some(token)),
                None => match open.conditions.last() {
                    Some(condition) => return invalid(condition.span, "this has no `#endif`"),
                    None => drop(self.open.pop()),
                },
            }
        }
        Ok(None)
    }

    fn long_string(&mut self, start: Token) -> Result<Token> {
        let mut text = start.text.to_string();
        while let Some(part) = self.next_expanded()? {
            text.extend(part.follows_space.then_some(' '));
            if part.kind == Kind::StringEnd {
                return Ok(Token { kind: Kind::String, text: text.into(), span: start.span.to(part.span), ..start });
            }
            text += &part.spelling();
        }
        invalid(start.span, "this string never ends")
    }
}
