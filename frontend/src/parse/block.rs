//! Externs, parsers, controls and packages.

use super::Parser;
use super::declaration::Declared;
use crate::Result;
use crate::syntax::*;
use crate::tree::ObjectKind;
use std::rc::Rc;

impl Parser {
    /// After `extern`: an object, or a function.
    pub(super) fn external(&mut self) -> Result<Declared> {
        let mut head = self.tokens[self.at.min(self.tokens.len() - 1)..].iter();
        if !head.find(|token| token.is("{") || token.is("(") || token.is(";")).is_some_and(|token| token.is("(")) {
            return self.object(ObjectKind::Extern);
        }
        let (result, ident) = (self.ty()?, self.declare(false)?);
        let function = self.scoped(|parser| parser.signature(Some(result)))?;
        self.expect(";").map(|()| (ident, DeclarationKind::Function(function)))
    }

    pub(super) fn object(&mut self, kind: ObjectKind) -> Result<Declared> {
        let ident = self.declare(true)?;
        let object = self.scoped(|parser| {
            let (params, constructor_params, members) = Default::default();
            let type_params = parser.type_params()?;
            let mut object = Object { kind, type_params, params, constructor_params, members, body: None };
            match kind {
                ObjectKind::Extern if parser.sees(";") => {}
                ObjectKind::Extern => {
                    object.members = parser.braced(|parser| parser.method(&ident).map(Rc::new))?;
                    return Ok(object);
                }
                ObjectKind::Package => object.constructor_params = parser.params()?,
                ObjectKind::Parser | ObjectKind::Control => {
                    object.params = parser.params()?;
                    if !parser.sees(";") {
                        return parser.definition(object);
                    }
                }
            }
            parser.expect(";").map(|()| object)
        })?;
        Ok((ident, DeclarationKind::Object(object)))
    }

    fn method(&mut self, owner: &Ident) -> Result<Declaration> {
        let (annotations, start, is_abstract) = (self.annotations()?, self.here(), self.eat("abstract"));
        let is_constructor = self.sees(&owner.name) && self.peek(1).is("(");
        let (result, ident) = ((!is_constructor).then(|| self.ty()).transpose()?, self.ident()?);
        let function = Function { is_abstract, ..self.scoped(|parser| parser.signature(result))? };
        self.expect(";")?;
        Ok(Declaration { annotations, ident, span: self.since(start), kind: DeclarationKind::Function(function) })
    }

    /// From the constructor's parameters to the closing brace.
    fn definition(&mut self, mut object: Object) -> Result<Object> {
        if self.sees("(") {
            object.constructor_params = self.params()?;
        }
        self.expect("{")?;
        let (is_parser, mut states) = (object.kind == ObjectKind::Parser, Vec::new());
        let body = loop {
            let annotations = self.annotations()?;
            if is_parser && self.eat("state") {
                states.push(self.scoped(|parser| parser.state(annotations))?);
            } else if !is_parser && self.eat("apply") {
                break Body::Apply(Box::new(self.block()?));
            } else if !states.is_empty() {
                break Body::States(states);
            } else if self.sees("}") {
                return self.expected(if is_parser { "a `state`" } else { "an `apply` block" });
            } else {
                object.members.push(Rc::new(self.nested(|parser| parser.declaration_with(annotations))?));
            }
        };
        self.expect("}").map(|()| Object { body: Some(body), ..object })
    }

    fn state(&mut self, annotations: Vec<Annotation>) -> Result<State> {
        let (ident, mut body) = (self.ident()?, Vec::new());
        self.expect("{")?;
        while !self.sees("transition") && !self.sees("}") {
            body.push(self.statement()?);
        }
        let (start, mut keys) = (self.here(), Vec::new());
        let target = |parser: &mut Self| parser.ident().and_then(|target| parser.expect(";").map(|()| target));
        let cases = if !self.eat("transition") {
            vec![(Vec::new(), Ident { name: "reject".into(), span: start })]
        } else if self.eat("select") {
            self.expect("(")?;
            keys = self.separated(")", Self::expression)?;
            self.braced(|parser| {
                let keysets = parser.keysets()?;
                parser.expect(":")?;
                Ok((keysets, target(parser)?))
            })?
        } else {
            vec![(Vec::new(), target(self)?)]
        };
        let span = self.since(start);
        self.expect("}").map(|()| State { annotations, ident, body, span, keys, cases })
    }
}
