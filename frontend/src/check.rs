//! Syntax to tree: resolves names, checks types, folds constants and makes instances, all in one pass in source order.
//!
//! What is generic, or takes constructor arguments, is kept as syntax and checked for each use.

mod annotation;
mod call;
mod callable;
mod convert;
mod declaration;
mod entries;
mod expression;
mod infer;
mod instance;
mod member;
mod operator;
mod scope;
mod state;
mod statement;
mod table;
mod types;

use crate::limits::Effort;
use crate::tree::*;
use crate::{Result, Span, syntax};
use rustc_hash::{FxHashMap, FxHashSet};
use scope::Scopes;
use std::rc::Rc;

#[derive(Default)]
struct Checker {
    module: Module,
    scopes: Scopes,
    context: Context,
    effort: Effort,
    /// Each use of a variable in the actions and functions that are being checked.
    used: Vec<VariableId>,
    /// For each function by its global position: what it has been checked with so far.
    specialized: FxHashMap<usize, Vec<callable::Specialized>>,
    /// The global positions of the parsers and controls that have an instance.
    instantiated: FxHashSet<usize>,
    type_variables: usize,
}

/// Where the code that is being checked stands.
#[derive(Default)]
struct Context {
    within: Within,
    /// The enclosing parser or control, and what it has declared so far.
    owner: Option<InstanceId>,
    locals: Vec<Local>,
    loops: usize,
}

#[derive(Clone, Default, PartialEq)]
enum Within {
    #[default]
    TopLevel,
    Parser,
    Control,
    Action,
    /// With its result type.
    Function(Type),
}

pub(crate) fn program(declarations: Vec<Rc<syntax::Declaration>>) -> Result<Module> {
    let mut checker = Checker::default();
    for declaration in &declarations {
        checker.declaration(declaration)?;
    }
    checker.check_unused_blocks()?;
    Ok(checker.module)
}

impl Checker {
    fn nested<T>(&mut self, span: Span, check: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.effort.enter(span)?;
        let result = check(self);
        self.effort.leave();
        result
    }

    fn named(&mut self, ident: &syntax::Ident, annotations: &[syntax::Annotation]) -> Result<Named> {
        let annotations = self.annotations(annotations)?;
        Ok(Named { name: ident.name.clone(), owner: self.context.owner, span: ident.span, annotations })
    }
}
