//! Statements.

use super::Parser;
use crate::Result;
use crate::syntax::{Annotation, Expr, ExprKind, Field, Statement, StatementKind};
use crate::tree::BinaryOp;

impl Parser {
    pub(super) fn block(&mut self) -> Result<Statement> {
        let (start, annotations) = (self.here(), self.annotations()?);
        Ok(Statement { kind: self.block_with(annotations)?, span: self.since(start) })
    }

    fn block_with(&mut self, annotations: Vec<Annotation>) -> Result<StatementKind> {
        Ok(StatementKind::Block(annotations, self.scoped(|parser| parser.braced(Self::statement))?))
    }

    pub(super) fn statement(&mut self) -> Result<Statement> {
        let (start, annotations) = (self.here(), self.annotations()?);
        let kind = match &*self.next_text() {
            "{" => self.block_with(annotations)?,
            "for" => self.scoped(Self::for_loop)?,
            "if" => self.nested(Self::conditional)?,
            "switch" => self.nested(Self::switch)?,
            _ => {
                let kind = self.simple_statement(annotations)?;
                self.expect(";").map(|()| kind)?
            }
        };
        Ok(Statement { kind, span: self.since(start) })
    }

    /// One that a semicolon follows.
    fn simple_statement(&mut self, annotations: Vec<Annotation>) -> Result<StatementKind> {
        let start = self.here();
        let is_type = self.type_at(0).is_some_and(|length| !self.peek(length).is("."));
        Ok(match () {
            () if self.sees(";") => StatementKind::Block(annotations, Vec::new()),
            () if self.eat("exit") => StatementKind::Exit,
            () if self.eat("break") => StatementKind::Break,
            () if self.eat("continue") => StatementKind::Continue,
            () if self.eat("return") => StatementKind::Return(self.unless(";", Self::expression)?),
            () if self.sees("const") => StatementKind::Declare(Box::new(self.constant(annotations)?)),
            // Two names in a row declare something, and the checker says that the first is no type.
            () if is_type || (self.is_name(0) && self.is_name(1)) => {
                let ty = self.ty()?;
                if self.sees(".") {
                    let applied = Expr { span: ty.span, kind: ExprKind::Type(ty) };
                    return self.nested(|parser| parser.suffixed(applied)).map(StatementKind::Call);
                }
                StatementKind::Declare(Box::new(self.variable_or_instance(annotations, start, ty)?))
            }
            () => self.assignment_or_call()?,
        })
    }

    fn unless<T>(&mut self, end: &str, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        (!self.sees(end)).then(|| read(self)).transpose()
    }

    fn assignment_or_call(&mut self) -> Result<StatementKind> {
        if !(self.is_name(0) || self.sees(".") || self.sees("this") || self.sees("(")) {
            return self.expected("a statement");
        }
        let target = self.prefixed()?;
        let op = match self.next_text().strip_suffix('=').map(|sign| (sign, BinaryOp::written(sign))) {
            Some(("", _)) => None,
            Some((_, Some(op))) if !op.is_comparison() => Some(op),
            _ if matches!(target.kind, ExprKind::Call(..)) => return Ok(StatementKind::Call(target)),
            _ => return self.expected("`=` or `(`"),
        };
        self.advance();
        Ok(StatementKind::Assign(target, op, self.expression()?))
    }

    fn parenthesised(&mut self) -> Result<Expr> {
        self.expect("(")?;
        let inner = self.expression()?;
        self.expect(")").map(|()| inner)
    }

    fn conditional(&mut self) -> Result<StatementKind> {
        self.advance();
        let (condition, then) = (self.parenthesised()?, Box::new(self.statement()?));
        let otherwise = if self.eat("else") { Some(Box::new(self.statement()?)) } else { None };
        Ok(StatementKind::If(condition, then, otherwise))
    }

    fn switch(&mut self) -> Result<StatementKind> {
        self.advance();
        let subject = self.parenthesised()?;
        let cases = self.braced(|parser| {
            let label = parser.label()?;
            parser.expect(":")?;
            Ok((label, (parser.sees("{") || parser.sees("@")).then(|| parser.block()).transpose()?))
        })?;
        Ok(StatementKind::Switch(subject, cases))
    }

    fn for_loop(&mut self) -> Result<StatementKind> {
        self.advance();
        self.expect("(")?;
        let head = self.tokens[self.at.min(self.tokens.len() - 1)..].iter();
        if head.take_while(|token| !token.is(";") && !token.is("=")).any(|token| token.is("in")) {
            let variable = Field { annotations: self.annotations()?, ty: self.ty()?, ident: self.declare(false)? };
            self.expect("in")?;
            let over = Box::new(self.keyset()?);
            self.expect(")")?;
            return Ok(StatementKind::ForIn { variable: Box::new(variable), over, body: Box::new(self.statement()?) });
        }
        let part = |parser: &mut Self| {
            let (start, annotations) = (parser.here(), parser.annotations()?);
            Ok(Statement { kind: parser.simple_statement(annotations)?, span: parser.since(start) })
        };
        let (start, condition) = (self.separated(";", part)?, self.unless(";", Self::expression)?);
        self.expect(";")?;
        let step = self.separated(")", part)?;
        Ok(StatementKind::For { start, condition, step, body: Box::new(self.statement()?) })
    }
}
