//! Statements.

use super::expression::require_constant;
use super::scope::Symbol;
use super::{Checker, Within, operator};
use crate::syntax::{self, ExprKind as Syntax, StatementKind as Kind};
use crate::tree::*;
use crate::{Diagnostic, Result, Span, invalid};
use num_bigint::BigInt;
use num_traits::One;
use rustc_hash::FxHashMap;

pub(super) fn always_returns(statement: &Statement) -> bool {
    match &statement.kind {
        StatementKind::Return(_) => true,
        StatementKind::Block(_, body) => body.last().is_some_and(always_returns),
        StatementKind::If(.., Some(_)) | StatementKind::Switch(.., Some(_)) => {
            statement.parts().1.into_iter().all(always_returns)
        }
        _ => false,
    }
}

fn block(body: impl IntoIterator<Item = Statement>) -> StatementKind {
    StatementKind::Block(Annotations::default(), body.into_iter().collect())
}

impl Checker {
    pub(super) fn statement(&mut self, written: &syntax::Statement) -> Result<Statement> {
        let span = written.span;
        Ok(Statement { kind: self.nested(span, |checker| checker.statement_of_kind(&written.kind, span))?, span })
    }

    /// What follows a `return` is checked, and then left out.
    pub(super) fn statements(&mut self, written: &[syntax::Statement]) -> Result<Vec<Statement>> {
        let mut body = written.iter().map(|statement| self.statement(statement)).collect::<Result<Vec<_>>>()?;
        body.truncate(body.iter().position(always_returns).map_or(usize::MAX, |last| last + 1));
        Ok(body)
    }

    fn branch(&mut self, written: &syntax::Statement) -> Result<Box<Statement>> {
        self.scoped(|checker| checker.statement(written)).map(Box::new)
    }

    fn statement_of_kind(&mut self, kind: &Kind, span: Span) -> Result<StatementKind> {
        let within = self.context.within.clone();
        Ok(match kind {
            Kind::Declare(declared) => self.constant_or_variable(declared)?.map_or(block([]), |it| it.kind),
            Kind::Assign(target, op, value) => self.assignment(target, *op, value, span)?,
            Kind::Call(call) => match self.expression(call)? {
                value if value.instance().is_some() => {
                    return invalid(span, "an instance cannot be made by a statement");
                }
                value => StatementKind::Evaluate(value),
            },
            Kind::Block(annotations, body) => {
                StatementKind::Block(self.annotations(annotations)?, self.scoped(|checker| checker.statements(body))?)
            }
            Kind::If(test, then, otherwise) => {
                let (test, then) = (self.expression_as(test, &Type::Bool)?, self.branch(then)?);
                let otherwise = otherwise.as_ref().map(|otherwise| self.branch(otherwise)).transpose()?;
                match test.number() {
                    Some(known) => block(if known.is_one() { Some(*then) } else { otherwise.map(|it| *it) }),
                    None => StatementKind::If(test, then, otherwise),
                }
            }
            _ if within == Within::Parser => return invalid(span, "a parser state cannot hold this kind of statement"),
            Kind::Switch(subject, cases) => self.switch(subject, cases)?,
            Kind::For { start, condition, step, body } => self.scoped(|checker| {
                let start = checker.statements(start)?;
                let condition = condition.as_ref().map(|it| checker.expression_as(it, &Type::Bool)).transpose()?;
                let (condition, step) = (condition.unwrap_or(operator::truth(true, span)), checker.statements(step)?);
                let kind = StatementKind::While { condition, step, body: checker.loop_body(body)? };
                Ok(block(start.into_iter().chain([Statement { kind, span }])))
            })?,
            Kind::ForIn { variable, over, body } => self.scoped(|checker| checker.for_in(variable, over, body))?,
            Kind::Break | Kind::Continue if self.context.loops == 0 => {
                return invalid(span, "this is not inside a loop");
            }
            Kind::Break => StatementKind::Break,
            Kind::Continue => StatementKind::Continue,
            Kind::Exit if matches!(within, Within::Function(_)) => return invalid(span, "a function cannot `exit`"),
            Kind::Exit => StatementKind::Exit,
            Kind::Return(value) => {
                match (value, if let Within::Function(result) = within { result } else { Type::Void }) {
                    (None, Type::Void) => StatementKind::Return(None),
                    (None, result) => return invalid(span, format!("this has to return a `{result}`")),
                    (Some(value), Type::Void) => return invalid(value.span, "there is no result to return here"),
                    (Some(value), result) => StatementKind::Return(Some(self.expression_as(value, &result)?)),
                }
            }
        })
    }

    fn assignment(
        &mut self,
        target: &syntax::Expr,
        op: Option<BinaryOp>,
        value: &syntax::Expr,
        span: Span,
    ) -> Result<StatementKind> {
        let (target, value) = (self.expression(target)?, self.expression(value)?);
        self.require_writable(&target)?;
        let value = match op {
            None => self.convert(value, &target.ty)?,
            Some(op) => match self.binary(op, [target.clone(), value], span)? {
                Expr { kind: ExprKind::Binary(_, operands), ty, .. } if ty == target.ty => operands[1].clone(),
                other => return super::convert::mismatch(&other, &target.ty),
            },
        };
        Ok(StatementKind::Assign(target, op, value))
    }

    fn loop_body(&mut self, body: &syntax::Statement) -> Result<Box<Statement>> {
        self.context.loops += 1;
        let body = self.branch(body);
        self.context.loops -= 1;
        body
    }

    fn for_in(
        &mut self,
        variable: &syntax::Field,
        over: &syntax::Keyset,
        body: &syntax::Statement,
    ) -> Result<StatementKind> {
        let ty = self.data_type(&variable.ty, "a variable")?;
        let declare = |checker: &mut Self| checker.local_variable(&variable.ident, &variable.annotations, ty.clone());
        match over {
            syntax::Keyset::Range(low, high) if matches!(ty, Type::Bits { .. }) => {
                let bounds = Box::new([self.expression_as(low, &ty)?, self.expression_as(high, &ty)?]);
                Ok(StatementKind::ForRange(declare(self)?, bounds, self.loop_body(body)?))
            }
            syntax::Keyset::Value(over) => {
                let over = self.expression(over)?;
                let is_stack = matches!(&over.ty, Type::Stack(element, _) if **element == ty);
                let over = if is_stack { over } else { self.convert(over, &Type::List(ty.clone().into()))? };
                Ok(StatementKind::ForEach(declare(self)?, over, self.loop_body(body)?))
            }
            _ => invalid(variable.ident.span, "a loop goes over a range of numbers, a stack or a list"),
        }
    }

    fn switch(
        &mut self,
        subject: &syntax::Expr,
        written: &[(syntax::Expr, Option<syntax::Statement>)],
    ) -> Result<StatementKind> {
        let subject = self.expression(subject)?;
        let is_scalar = matches!(subject.ty.underlying(), Type::Bits { .. } | Type::Enum(_) | Type::Error);
        if !is_scalar && !matches!(subject.kind, ExprKind::ActionRun(_) | ExprKind::Number(_))
            || subject.ty == Type::Bool
        {
            return invalid(subject.span, format!("a `switch` cannot be on a `{}`", subject.ty));
        }
        let (mut cases, mut labels, mut default, mut seen) = (Vec::new(), Vec::new(), None, FxHashMap::default());
        for (position, (label, body)) in written.iter().enumerate() {
            let body = body.as_ref().map(|body| self.branch(body)).transpose()?;
            if matches!(label.kind, Syntax::DontCare) {
                if position + 1 < written.len() {
                    return invalid(label.span, "`default` has to be the last case");
                }
                default = Some(body.unwrap_or(Box::new(Statement { kind: block([]), span: label.span })));
                continue;
            }
            let value = self.label(&subject, label)?;
            if let Some(first) = seen.insert(value.clone(), label.span) {
                return Err(Diagnostic::new(label.span, "this case is listed twice").note(first, "first here"));
            }
            labels.push(value);
            cases.extend(body.map(|body| (std::mem::take(&mut labels), *body)));
        }
        Ok(match subject.number() {
            Some(known) => block(
                cases.into_iter().find(|(labels, _)| labels.contains(known)).map(|it| it.1).or(default.map(|it| *it)),
            ),
            None => StatementKind::Switch(subject, cases, default),
        })
    }

    fn label(&mut self, subject: &Expr, label: &syntax::Expr) -> Result<BigInt> {
        let value = match (subject.table().filter(|_| matches!(subject.ty, Type::Applied(_))), &label.kind) {
            (Some(table), Syntax::Name(path)) if let Symbol::Action(action) = self.scopes.find(path)? => {
                self.module[table].actions.iter().position(|listed| listed.action == action).map(BigInt::from)
            }
            (Some(_), _) => None,
            (None, _) => self.keyset_value(label, &subject.ty).and_then(require_constant)?.number().cloned(),
        };
        value.map_or_else(|| invalid(label.span, "this is not one of the table's actions"), Ok)
    }
}
