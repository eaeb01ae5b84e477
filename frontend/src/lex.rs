//! Text to tokens, a few at a time as the preprocessor asks for them.

use crate::source::File;
use crate::{Name, Result, Span, invalid};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Word,
    Number,
    /// Its text is what stands between the quotes, escapes as written.
    String,
    /// An operator, or any other character.
    Sign,
    /// A string that goes on past its line. p4c's preprocessor works inside the later lines, so they come as tokens.
    StringStart,
    /// A line break or a comment inside such a string.
    StringPart,
    StringEnd,
    End,
}

#[derive(Clone, Debug)]
pub(crate) struct Token {
    pub(crate) kind: Kind,
    pub(crate) text: Name,
    pub(crate) span: Span,
    pub(crate) starts_line: bool,
    pub(crate) follows_space: bool,
    /// A macro's name that was met inside its own expansion is never expanded.
    pub(crate) is_final: bool,
}

impl Token {
    pub(crate) fn new(kind: Kind, text: &str, span: Span) -> Self {
        Self { kind, text: text.into(), span, starts_line: false, follows_space: false, is_final: false }
    }

    pub(crate) fn is(&self, text: &str) -> bool {
        *self.text == *text && matches!(self.kind, Kind::Word | Kind::Sign)
    }

    pub(crate) fn spelling(&self) -> String {
        if self.kind == Kind::String { format!("\"{}\"", self.text) } else { self.text.to_string() }
    }
}

/// Longest first.
const OPERATORS: [&str; 28] = [
    "|+|=", "|-|=", "&&&", "|+|", "|-|", "...", "<<=", ">>=", "&&", "||", "==", "!=", "<=", ">=", "<<", ">>", "++",
    "..", "##", "+=", "-=", "*=", "/=", "%=", "&=", "|=", "^=", "::",
];

pub(crate) struct Lexer {
    text: Name,
    base: u32,
    at: usize,
    starts_line: bool,
    in_string: bool,
}

impl Lexer {
    pub(crate) fn new(file: &File) -> Self {
        Self { base: file.base, ..Self::of(file.text.clone()) }
    }

    pub(crate) fn of(text: Name) -> Self {
        Self { text, base: 0, at: 0, starts_line: true, in_string: false }
    }

    fn rest(&self) -> &str {
        &self.text[self.at..]
    }

    pub(crate) fn span_from(&self, start: usize) -> Span {
        Span { start: self.base + start as u32, end: self.base + self.at as u32, defined_at: 0 }
    }

    pub(crate) fn here(&self) -> Span {
        self.span_from(self.at)
    }

    /// The length of a backslash that joins two lines, if one is next.
    fn splice(rest: &str) -> Option<usize> {
        let after = rest.strip_prefix('\\')?.trim_start_matches([' ', '\t', '\r']).strip_prefix('\n')?;
        Some(rest.len() - after.len())
    }

    /// The length of the comment that is next, if one is.
    fn comment(&self) -> Result<Option<usize>> {
        let rest = self.rest();
        if rest.starts_with("//") {
            let is_end = |&(at, _): &(usize, &str)| !rest[..at].trim_end_matches('\r').ends_with('\\');
            return Ok(Some(rest.match_indices('\n').find(is_end).map_or(rest.len(), |(at, _)| at)));
        }
        match rest.strip_prefix("/*").map(|inside| inside.find("*/")) {
            None => Ok(None),
            Some(Some(length)) => Ok(Some(length + 4)),
            Some(None) => invalid(Span { end: self.here().end + 2, ..self.here() }, "this comment never ends"),
        }
    }

    /// Skips blanks, and comments if asked to, but not the end of the line.
    fn skip_blanks(&mut self, with_comments: bool) -> Result<()> {
        loop {
            let skipped = match self.rest().as_bytes().first() {
                Some(b' ' | b'\t' | b'\r' | 0x0b | 0x0c) => Some(1),
                Some(b'\\') => Self::splice(self.rest()),
                Some(b'/') if with_comments => self.comment()?,
                _ => None,
            };
            let Some(skipped) = skipped else { return Ok(()) };
            self.at += skipped;
        }
    }

    /// The next token of the program, or `None` at the end of the file.
    pub(crate) fn next(&mut self) -> Result<Option<Token>> {
        let before = self.at;
        loop {
            self.skip_blanks(!self.in_string)?;
            let start = self.at;
            let part = match self.rest().as_bytes().first() {
                None => return Ok(None),
                Some(b'\n') => {
                    (self.at, self.starts_line) = (self.at + 1, true);
                    if !self.in_string {
                        continue;
                    }
                    self.skip_blanks(false)?;
                    let indent = if self.rest().starts_with(['\n', '#']) { 0 } else { self.at - start - 1 };
                    Token::new(Kind::StringPart, &format!("\n{}", " ".repeat(indent)), self.span_from(start))
                }
                Some(b'"') if self.in_string => self.string_part(Kind::StringEnd, 1, before),
                Some(b'\\') if self.in_string => {
                    self.string_part(Kind::StringPart, self.rest().ceil_char_boundary(2), before)
                }
                Some(b'/') if self.in_string && self.rest().starts_with("//") => {
                    self.string_part(Kind::StringPart, self.rest().find(['\n', '\r', '"']).unwrap_or(2), before)
                }
                Some(_) => self.token(before),
            };
            self.in_string = (self.in_string || part.kind == Kind::StringStart) && part.kind != Kind::StringEnd;
            return Ok(Some(part));
        }
    }

    fn string_part(&mut self, kind: Kind, length: usize, before: usize) -> Token {
        let start = self.at;
        (self.at, self.starts_line) = (start + length, false);
        Token { follows_space: start > before, ..Token::new(kind, &self.text[start..self.at], self.span_from(start)) }
    }

    /// The next token of a directive, or `None` at the end of its line.
    pub(crate) fn next_in_line(&mut self) -> Result<Option<Token>> {
        let before = self.at;
        self.skip_blanks(true)?;
        Ok((!self.rest().is_empty() && !self.rest().starts_with('\n')).then(|| self.token(before)))
    }

    /// Passes over text that a condition leaves out, and returns the `#` of the next directive.
    pub(crate) fn next_directive(&mut self) -> Result<Option<Token>> {
        while !self.rest().is_empty() {
            match self.next_in_line()? {
                Some(token) if token.starts_line && token.is("#") => return Ok(Some(token)),
                None if !self.rest().is_empty() => (self.at, self.starts_line) = (self.at + 1, true),
                _ => {}
            }
        }
        Ok(None)
    }

    fn token(&mut self, before: usize) -> Token {
        let (start, rest) = (self.at, self.rest());
        let word = || {
            let bytes = joined(rest).take_while(|(_, byte)| byte.is_ascii_alphanumeric() || *byte == b'_');
            bytes.last().map_or(1, |(end, _)| end)
        };
        let operator = |sign: &&str| {
            let mut bytes = joined(rest);
            sign.bytes().try_fold(0, |_, wanted| bytes.next().filter(|&(_, byte)| byte == wanted).map(|(end, _)| end))
        };
        let (kind, length) = match rest.as_bytes()[0] {
            b'0'..=b'9' => (Kind::Number, word()),
            b'a'..=b'z' | b'A'..=b'Z' | b'_' => (Kind::Word, word()),
            b'"' => string(rest),
            b'(' | b')' | b';' | b',' | b'{' | b'}' => (Kind::Sign, 1),
            _ => (Kind::Sign, OPERATORS.iter().find_map(operator).unwrap_or(rest.ceil_char_boundary(1))),
        };
        let text: Name = match kind {
            Kind::String => unspliced(&rest[1..length - 1]).into(),
            Kind::StringStart => unspliced(rest[1..length].trim_end_matches('\r')).into(),
            _ if length > 2 && rest[..length].contains('\\') => {
                rest[..length].replace(['\\', ' ', '\t', '\r', '\n'], "").into()
            }
            _ => rest[..length].into(),
        };
        self.at += length;
        let starts_line = std::mem::take(&mut self.starts_line);
        let follows_space = start > before && !(self.in_string && starts_line);
        Token { kind, text, span: self.span_from(start), starts_line, follows_space, is_final: false }
    }
}

/// Each byte with the offset of its end. A backslash can join two lines even in the middle of a token.
fn joined(text: &str) -> impl Iterator<Item = (usize, u8)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        while *text.as_bytes().get(at)? == b'\\'
            && let Some(length) = Lexer::splice(&text[at..])
        {
            at += length;
        }
        at += 1;
        Some((at, text.as_bytes()[at - 1]))
    })
}

/// The kind and length of the token that starts with a quote.
fn string(rest: &str) -> (Kind, usize) {
    let (bytes, mut at) = (rest.as_bytes(), 1);
    loop {
        match bytes.get(at) {
            Some(b'"') => return (Kind::String, at + 1),
            None | Some(b'\n') => return (Kind::StringStart, at.min(bytes.len())),
            Some(b'\\') => at += Lexer::splice(&rest[at..]).unwrap_or(2),
            Some(_) => at += 1,
        }
    }
}

fn unspliced(text: &str) -> String {
    text.replace("\\\r\n", "").replace("\\\n", "")
}
