//! `@name`, `@name(...)`, `@name[...]`, and the older `@pragma name ...`.

use super::Parser;
use crate::lex::{Kind, Token};
use crate::syntax::Annotation;
use crate::{Result, invalid};

impl Parser {
    pub(super) fn annotations(&mut self) -> Result<Vec<Annotation>> {
        let mut annotations = Vec::new();
        while self.eat("@") {
            annotations.push(self.annotation()?);
        }
        Ok(annotations)
    }

    fn annotation(&mut self) -> Result<Annotation> {
        let start = self.last;
        let is_pragma = self.eat("pragma");
        if self.peek(0).kind != Kind::Word {
            return self.expected("an annotation's name");
        }
        let name = self.advance().text;
        let is_structured = !is_pragma && self.sees("[");
        let mut body = Vec::new();
        if is_pragma {
            while !self.peek(0).starts_line && self.peek(0).kind != Kind::End {
                body.push(self.advance());
            }
        } else if is_structured || self.sees("(") {
            body = self.bracketed(if is_structured { ["[", "]"] } else { ["(", ")"] })?;
        }

        let ends = [Token::new(Kind::Sign, ")", self.last), Token::new(Kind::End, "", self.last)];
        let outer = (std::mem::replace(&mut self.tokens, [&body[..], &ends].concat()), self.at, self.last);
        self.at = 0;
        let arguments = self.nested(|parser| parser.separated(")", Self::argument));
        (self.tokens, self.at, self.last) = outer;
        let arguments = if is_structured { Some(arguments?) } else { arguments.ok() };
        Ok(Annotation { name, span: self.since(start), is_structured, body, arguments })
    }

    fn bracketed(&mut self, [open, close]: [&str; 2]) -> Result<Vec<Token>> {
        let (first, mut body, mut depth) = (self.advance(), Vec::new(), 0_usize);
        loop {
            match self.advance() {
                token if token.kind == Kind::End => {
                    return invalid(first.span, format!("this `{open}` is never closed"));
                }
                token if token.is(close) && depth == 0 => return Ok(body),
                token => {
                    depth = depth + usize::from(token.is(open)) - usize::from(token.is(close));
                    body.push(token);
                }
            }
        }
    }
}
