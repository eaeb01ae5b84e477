//! Declarations. The checker says which of them may stand where.

use super::Parser;
use crate::syntax::*;
use crate::tree::{Direction, ObjectKind, RecordKind};
use crate::{Result, Span};
use std::rc::Rc;

/// A declaration's name, and what it declares.
pub(super) type Declared = (Ident, DeclarationKind);

impl Parser {
    pub(super) fn declaration(&mut self) -> Result<Declaration> {
        let annotations = self.annotations()?;
        self.nested(|parser| parser.declaration_with(annotations))
    }

    pub(super) fn declaration_with(&mut self, annotations: Vec<Annotation>) -> Result<Declaration> {
        let (start, word) = (self.here(), self.next_text());
        let is_list = self.peek(1).is("{");
        let read: fn(&mut Self) -> Result<Declared> = match &*word {
            "header" => |parser| parser.record(RecordKind::Header),
            "header_union" => |parser| parser.record(RecordKind::Union),
            "struct" => |parser| parser.record(RecordKind::Struct),
            "enum" => Self::enumeration,
            "error" if is_list => |parser| parser.members(DeclarationKind::Errors),
            "match_kind" if is_list => |parser| parser.members(DeclarationKind::MatchKinds),
            "typedef" => |parser| parser.alias(false),
            "type" => |parser| parser.alias(true),
            "action" => Self::action,
            "table" => Self::table,
            "value_set" => Self::value_set,
            "extern" => Self::external,
            "parser" => |parser| parser.object(ObjectKind::Parser),
            "control" => |parser| parser.object(ObjectKind::Control),
            "package" => |parser| parser.object(ObjectKind::Package),
            _ => return self.typed_declaration(annotations),
        };
        self.advance();
        let (ident, kind) = read(self)?;
        Ok(Declaration { annotations, ident, span: self.since(start), kind })
    }

    /// A constant, a variable, an instance or a function.
    fn typed_declaration(&mut self, annotations: Vec<Annotation>) -> Result<Declaration> {
        let start = self.here();
        let declaration = if self.sees("const") {
            self.constant(annotations)?
        } else if self.type_at(0).is_none() && !self.is_name(0) {
            return self.expected("a declaration");
        } else {
            let result = self.ty()?;
            if self.is_name(0) && (self.peek(1).is("(") || self.peek(1).is("<")) {
                let ident = self.declare(false)?;
                let function = self.scoped(|parser| {
                    let signature = parser.signature(Some(result))?;
                    Ok(Function { body: Some(parser.block()?), ..signature })
                })?;
                let kind = DeclarationKind::Function(function);
                return Ok(Declaration { annotations, ident, span: self.since(start), kind });
            }
            self.variable_or_instance(annotations, start, result)?
        };
        self.expect(";").map(|()| declaration)
    }

    pub(super) fn constant(&mut self, annotations: Vec<Annotation>) -> Result<Declaration> {
        let start = self.advance().span;
        let (ty, ident) = (self.ty()?, self.declare(false)?);
        self.expect("=")?;
        let kind = DeclarationKind::Constant(ty, self.expression()?);
        Ok(Declaration { annotations, ident, span: self.since(start), kind })
    }

    pub(super) fn variable_or_instance(
        &mut self,
        annotations: Vec<Annotation>,
        start: Span,
        ty: Type,
    ) -> Result<Declaration> {
        let arguments = self.sees("(").then(|| self.arguments()).transpose()?;
        let (ident, ty, has_value) = (self.declare(false)?, self.with_sizes(ty)?, self.eat("="));
        let kind = match arguments {
            None => DeclarationKind::Variable(ty, has_value.then(|| self.expression()).transpose()?),
            Some(arguments) => {
                let methods = |parser: &mut Self| parser.braced(|parser| parser.declaration().map(Rc::new));
                DeclarationKind::Instance(ty, arguments, if has_value { self.scoped(methods)? } else { Vec::new() })
            }
        };
        Ok(Declaration { annotations, ident, span: self.since(start), kind })
    }

    /// From the type parameters to the closing parenthesis.
    pub(super) fn signature(&mut self, result: Option<Type>) -> Result<Function> {
        Ok(Function {
            result,
            type_params: self.type_params()?,
            params: self.params()?,
            is_abstract: false,
            body: None,
        })
    }

    pub(super) fn params(&mut self) -> Result<Vec<Param>> {
        self.expect("(")?;
        self.separated(")", |parser| {
            let annotations = parser.annotations()?;
            let directions = [("in", Direction::In), ("out", Direction::Out), ("inout", Direction::InOut)];
            let direction =
                directions.into_iter().find(|(word, _)| parser.eat(word)).map_or(Direction::None, |it| it.1);
            let field = Field { annotations, ty: parser.ty()?, ident: parser.declare(false)? };
            Ok(Param { field, direction, default: parser.eat("=").then(|| parser.expression()).transpose()? })
        })
    }

    fn record(&mut self, kind: RecordKind) -> Result<Declared> {
        let ident = self.declare(true)?;
        self.scoped(|parser| {
            let type_params = parser.type_params()?;
            let fields = parser.braced(|parser| {
                let (annotations, ty, ident) = (parser.annotations()?, parser.ty()?, parser.ident()?);
                let field = Field { annotations, ty: parser.with_sizes(ty)?, ident };
                parser.expect(";").map(|()| field)
            })?;
            Ok((ident, DeclarationKind::Record { kind, type_params, fields }))
        })
    }

    fn enumeration(&mut self) -> Result<Declared> {
        let underlying = (!self.peek(1).is("{")).then(|| self.ty()).transpose()?;
        let ident = self.declare(true)?;
        self.expect("{")?;
        let members = self.separated("}", |parser| {
            let value = |parser: &mut Self| parser.expect("=").and_then(|()| parser.expression());
            Ok((parser.ident()?, underlying.is_some().then(|| value(parser)).transpose()?))
        })?;
        Ok((ident, DeclarationKind::Enum(underlying, members)))
    }

    fn members(&mut self, kind: fn(Vec<Ident>) -> DeclarationKind) -> Result<Declared> {
        let ident = Ident { name: "".into(), span: self.last };
        self.expect("{")?;
        Ok((ident, kind(self.separated("}", Self::ident)?)))
    }

    fn alias(&mut self, is_new: bool) -> Result<Declared> {
        let is_inline = ["header", "header_union", "struct", "enum"].contains(&&*self.next_text());
        let inline = is_inline.then(|| self.declaration().map(Rc::new)).transpose()?;
        let ty = match inline.as_ref().map(|declared| declared.ident.clone()) {
            Some(ident) => {
                Type { span: ident.span, kind: TypeKind::Named(Path { ident, is_global: false }, Vec::new()) }
            }
            None => self.ty()?,
        };
        let ident = self.declare(true)?;
        self.expect(";").map(|()| (ident, DeclarationKind::Alias { ty, is_new, inline }))
    }

    fn action(&mut self) -> Result<Declared> {
        let ident = self.declare(false)?;
        self.scoped(|parser| Ok((ident, DeclarationKind::Action(parser.params()?, parser.block()?))))
    }

    fn value_set(&mut self) -> Result<Declared> {
        self.expect("<")?;
        let element = self.ty()?;
        self.close_angle()?;
        self.expect("(")?;
        let size = self.expression()?;
        self.expect(")")?;
        let ident = self.declare(false)?;
        self.expect(";").map(|()| (ident, DeclarationKind::ValueSet(element, size)))
    }
}
