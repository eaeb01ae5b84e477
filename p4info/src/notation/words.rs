//! Splits a line of the notation into words.

use crate::Invalid;
use crate::decode::invalid;
use winnow::ascii::take_escaped;
use winnow::combinator::{alt, delimited, not, opt, preceded, repeat, terminated};
use winnow::token::{any, none_of, rest, take_till, take_while};
use winnow::{Parser, Result as Parsed};

/// `text`, or `text=value`. Either part may be in double quotes, which it keeps.
#[derive(Clone, Copy, Debug)]
pub(super) struct Word<'a> {
    pub(super) text: &'a str,
    pub(super) value: Option<&'a str>,
}

impl Word<'_> {
    /// Whether this is the keyword or sign. A name in quotes never is.
    pub(super) fn is(&self, keyword: &str) -> bool {
        self.value.is_none() && self.text == keyword
    }

    pub(super) fn name(&self) -> Result<String, Invalid> {
        Ok(String::from_utf8_lossy(&unquoted(self.text)?).into_owned())
    }
}

pub(super) fn split(line: &str) -> Result<Vec<Word<'_>>, Invalid> {
    let words = repeat(0.., terminated(word, spaces));
    delimited(spaces, words, opt(('#', rest))).parse(line).map_err(|error| match &line[error.offset()..] {
        tail if tail.contains('"') => invalid("a quote is not closed"),
        tail => invalid(format_args!("cannot read `{tail}`; a match or parameter is written name=value")),
    })
}

/// Text pasted from a web page has no-break spaces.
fn spaces<'a>(input: &mut &'a str) -> Parsed<&'a str> {
    take_while(0.., char::is_whitespace).parse_next(input)
}

fn word<'a>(input: &mut &'a str) -> Parsed<Word<'a>> {
    let sign = alt(("->", "|")).map(|text| Word { text, value: None });
    let pair = (part, opt(preceded((spaces, '=', spaces), part))).map(|(text, value)| Word { text, value });
    alt((sign, pair)).parse_next(input)
}

fn part<'a>(input: &mut &'a str) -> Parsed<&'a str> {
    let quoted = ('"', take_escaped(take_till(1.., ['"', '\\']), '\\', any), '"').take();
    let bare = repeat::<_, _, (), _, _>(1.., (not("->"), none_of((char::is_whitespace, '=', '|', '#', '"')))).take();
    alt((quoted, bare)).parse_next(input)
}

/// The bytes that a part stands for. The escapes in quotes are those of [`slice::escape_ascii`].
pub(super) fn unquoted(part: &str) -> Result<Vec<u8>, Invalid> {
    let Some(inner) = part.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else { return Ok(part.into()) };
    let mut bytes = inner.bytes();
    let mut plain = Vec::new();
    while let Some(byte) = bytes.next() {
        let byte = if byte == b'\\' { escaped(&mut bytes) } else { Some(byte) };
        plain.push(byte.ok_or_else(|| invalid(format_args!("{part} has an unknown escape")))?);
    }
    Ok(plain)
}

fn escaped(bytes: &mut impl Iterator<Item = u8>) -> Option<u8> {
    match bytes.next()? {
        b'n' => Some(b'\n'),
        b'r' => Some(b'\r'),
        b't' => Some(b'\t'),
        b'x' => u8::from_str_radix(str::from_utf8(&[bytes.next()?, bytes.next()?]).ok()?, 16).ok(),
        same @ (b'\\' | b'"' | b'\'') => Some(same),
        _ => None,
    }
}
