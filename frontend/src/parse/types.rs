//! Types, and lists of type parameters and type arguments.

use super::Parser;
use crate::Result;
use crate::lex::Kind;
use crate::syntax::{Ident, Path, Type, TypeKind};
use crate::tree;

impl Parser {
    /// If a type starts this many tokens ahead: how many tokens its first name has.
    pub(super) fn type_at(&self, ahead: usize) -> Option<usize> {
        let is_global = self.peek(ahead).is(".");
        let token = self.peek(ahead + usize::from(is_global));
        let scopes = if is_global { &self.scopes[..1] } else { &self.scopes };
        let is_type = match &*token.text {
            _ if token.kind != Kind::Word => false,
            "bit" | "int" | "varbit" | "bool" | "string" | "error" | "match_kind" | "tuple" | "void" => true,
            name => match scopes.iter().rev().find_map(|scope| scope.get(name)) {
                Some(&is_type) => is_type,
                None => name == "list" && self.peek(ahead + 1).is("<"),
            },
        };
        is_type.then_some(1 + usize::from(is_global))
    }

    /// Whether a type starts there, and not an expression such as `Colour.red` or `Counter(4)`.
    pub(super) fn is_bare_type(&self, ahead: usize) -> bool {
        self.type_at(ahead)
            .is_some_and(|length| !self.peek(ahead + length).is(".") && !self.peek(ahead + length).is("("))
    }

    pub(super) fn path(&mut self) -> Result<Path> {
        Ok(Path { is_global: self.eat("."), ident: self.ident()? })
    }

    pub(super) fn ty(&mut self) -> Result<Type> {
        self.nested(|parser| {
            let start = parser.here();
            let ty = Type { kind: parser.type_kind()?, span: parser.since(start) };
            parser.with_sizes(ty)
        })
    }

    /// Reads any `[size]` that follows a type; or, as p4c allows, the name of a field or a variable.
    pub(super) fn with_sizes(&mut self, mut ty: Type) -> Result<Type> {
        self.nested(|parser| {
            while parser.eat("[") {
                parser.deepen()?;
                let (start, size) = (ty.span, Box::new(parser.expression()?));
                parser.expect("]")?;
                ty = Type { kind: TypeKind::Stack(Box::new(ty), size), span: parser.since(start) };
            }
            Ok(ty)
        })
    }

    fn type_kind(&mut self) -> Result<TypeKind> {
        let (word, has_arguments) = (self.next_text(), self.peek(1).is("<"));
        let plain = match &*word {
            "void" => tree::Type::Void,
            "bool" => tree::Type::Bool,
            "string" => tree::Type::String,
            "error" => tree::Type::Error,
            "match_kind" => tree::Type::MatchKind,
            "_" => tree::Type::DontCare,
            "int" if !has_arguments => tree::Type::Integer,
            "bit" if !has_arguments => tree::Type::bit(1),
            "bit" | "int" | "varbit" => {
                self.advance();
                self.expect("<")?;
                let width = Box::new(self.prefixed()?);
                self.close_angle()?;
                let signed = &*word == "int";
                return Ok(if &*word == "varbit" { TypeKind::Varbit(width) } else { TypeKind::Bits { width, signed } });
            }
            "tuple" => {
                self.advance();
                return Ok(TypeKind::Tuple(self.type_arguments()?));
            }
            "list" if has_arguments => {
                self.at += 2;
                let element = Box::new(self.ty()?);
                return self.close_angle().map(|()| TypeKind::List(element));
            }
            _ if self.is_name(0) || self.sees(".") => {
                let path = self.path()?;
                return Ok(TypeKind::Named(path, if self.sees("<") { self.type_arguments()? } else { Vec::new() }));
            }
            _ => return self.expected("a type"),
        };
        self.advance();
        Ok(TypeKind::Plain(plain))
    }

    /// Takes a `>`, which may be the first character of `>>` or `>=`.
    pub(super) fn close_angle(&mut self) -> Result<()> {
        match self.next_text().strip_prefix('>').filter(|rest| !rest.is_empty()) {
            Some(rest) => {
                let token = &mut self.tokens[self.at];
                self.last = token.span;
                token.text = rest.into();
                Ok(())
            }
            None => self.expect(">"),
        }
    }

    fn angled<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect("<")?;
        let mut items = Vec::new();
        while !self.next_text().starts_with('>') && (items.is_empty() || self.eat(",")) {
            items.push(item(self)?);
        }
        self.close_angle().map(|()| items)
    }

    pub(super) fn type_arguments(&mut self) -> Result<Vec<Type>> {
        self.angled(Self::ty)
    }

    pub(super) fn type_params(&mut self) -> Result<Vec<Ident>> {
        if self.sees("<") { self.angled(|parser| parser.declare(true)) } else { Ok(Vec::new()) }
    }
}
