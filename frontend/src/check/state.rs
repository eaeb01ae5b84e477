//! Parser states, and the keysets of `select` and of a table's entries.

use super::Checker;
use super::convert::as_number;
use super::scope::require_distinct;
use crate::syntax::{self, ExprKind as Syntax};
use crate::tree::*;
use crate::{Diagnostic, Result, Span, invalid};
use rustc_hash::FxHashMap;

/// The members of a key that is written in braces are keys of their own.
fn flatten(key: Expr, into: &mut Vec<Expr>) {
    match &key.kind {
        ExprKind::Aggregate(members) if matches!(key.ty, Type::Tuple(_)) => {
            members.iter().for_each(|member| flatten(member.clone(), into));
        }
        _ => into.push(key),
    }
}

impl Checker {
    pub(super) fn states(&mut self, written: &[syntax::State], parser: Span) -> Result<Vec<State>> {
        require_distinct(written.iter().map(|state| &state.ident))?;
        let (mut order, others): (Vec<_>, Vec<_>) = written.iter().partition(|state| &*state.ident.name == "start");
        if order.is_empty() {
            return invalid(parser, "this parser has no state `start`");
        }
        order.extend(others);
        let mut targets = FxHashMap::from_iter([("accept", Target::Accept), ("reject", Target::Reject)]);
        for (position, state) in order.iter().enumerate() {
            if targets.insert(&state.ident.name, Target::State(position)).is_some() {
                return invalid(
                    state.ident.span,
                    format!("`{}` is built in, and cannot be declared", state.ident.name),
                );
            }
        }
        let states = order.iter().map(|state| self.scoped(|it| it.state(state, &targets))).collect::<Result<_>>()?;
        let block = Block { params: Vec::new(), locals: Vec::new(), body: Vec::new(), states };
        let goes_on = |state: &State| state.cases.iter().all(|(_, target)| matches!(target, Target::State(_)));
        let can_fail = |state: &State| !state.keys.is_empty() && state.cases.iter().all(|it| !is_default(&it.0));
        if block.reachable_states().into_iter().all(|at| goes_on(&block.states[at]) && !can_fail(&block.states[at])) {
            return invalid(parser, "this parser never reaches `accept` or `reject`");
        }
        Ok(block.states)
    }

    fn state(&mut self, written: &syntax::State, targets: &FxHashMap<&str, Target>) -> Result<State> {
        let (named, body) = (self.named(&written.ident, &written.annotations)?, self.statements(&written.body)?);
        let mut keys = Vec::new();
        for key in &written.keys {
            flatten(self.expression(key)?, &mut keys);
        }
        let is_scalar = |ty: &Type| {
            matches!(ty.underlying(), Type::Bits { .. } | Type::Bool | Type::Enum(_) | Type::Error | Type::Integer)
        };
        if let Some(key) = keys.iter().find(|key| !is_scalar(&key.ty)) {
            return invalid(key.span, format!("a `select` cannot be on a `{}`", key.ty));
        }
        let (types, mut cases): (Vec<_>, _) = (keys.iter().map(|key| key.ty.clone()).collect(), Vec::new());
        for (keysets, syntax::Ident { name, span }) in &written.cases {
            let unknown = || {
                Diagnostic::new(*span, format!("there is no state `{name}`")).suggesting(name, targets.keys().copied())
            };
            cases.push((self.keysets(keysets, &types, *span)?, *targets.get(&**name).ok_or_else(unknown)?));
        }
        cases.truncate(cases.iter().position(|(keysets, _)| is_default(keysets)).map_or(usize::MAX, |last| last + 1));
        Ok(State { named, body, span: written.span, keys, cases })
    }

    /// One keyset for each type, or one value set for all.
    pub(super) fn keysets(&mut self, written: &[syntax::Keyset], types: &[Type], span: Span) -> Result<Vec<Keyset>> {
        if let [syntax::Keyset::Value(only)] = written {
            match &only.kind {
                Syntax::DontCare => return Ok(vec![Keyset::Any; types.len()]),
                Syntax::Braces(members) if members.len() == types.len() => {
                    return members.iter().zip(types).map(|(member, ty)| self.single(&member.value, ty)).collect();
                }
                Syntax::Name(_)
                    if types.len() > 1
                        && let ExprKind::ValueSet(set) = self.expression(only)?.kind =>
                {
                    return self.value_set(set, types, only.span).map(|keyset| vec![keyset]);
                }
                _ => {}
            }
        }
        if written.len() != types.len() {
            return invalid(span, format!("there are {} keys, and this has {}", types.len(), written.len()));
        }
        let keyset = |(written, ty): (&syntax::Keyset, &Type)| match written {
            syntax::Keyset::Value(value) => self.single(value, ty),
            syntax::Keyset::Mask(first, _) | syntax::Keyset::Range(first, _)
                if !matches!(ty.underlying(), Type::Bits { .. } | Type::Integer) =>
            {
                invalid(first.span, format!("a `{ty}` has no masks or ranges"))
            }
            syntax::Keyset::Mask(value, mask) => {
                Ok(Keyset::Mask(self.keyset_value(value, ty)?, self.keyset_value(mask, ty)?))
            }
            syntax::Keyset::Range(low, high) => {
                Ok(Keyset::Range(self.keyset_value(low, ty)?, self.keyset_value(high, ty)?))
            }
        };
        written.iter().zip(types).map(keyset).collect()
    }

    fn single(&mut self, written: &syntax::Expr, ty: &Type) -> Result<Keyset> {
        match &written.kind {
            Syntax::DontCare => Ok(Keyset::Any),
            Syntax::Name(_) if let ExprKind::ValueSet(set) = self.expression(written)?.kind => {
                self.value_set(set, std::slice::from_ref(ty), written.span)
            }
            _ => self.keyset_value(written, ty).map(Keyset::Value),
        }
    }

    fn value_set(&self, set: ValueSetId, types: &[Type], span: Span) -> Result<Keyset> {
        let element = &self.module[set].element;
        fn leaves(ty: &Type) -> Vec<&Type> {
            ty.members().map_or(vec![ty.underlying()], |members| members.into_iter().flat_map(leaves).collect())
        }
        if !leaves(element).into_iter().eq(types.iter().map(Type::underlying)) {
            return invalid(span, format!("the members of this set are of type `{element}`, and the key is not"));
        }
        Ok(Keyset::In(set))
    }

    /// A value to hold against a key. Where the key is an enum or a new type, a plain number will do.
    pub(super) fn keyset_value(&mut self, written: &syntax::Expr, key: &Type) -> Result<Expr> {
        let value = self.expression(written)?;
        if value.has_effects {
            return invalid(value.span, "a keyset cannot call anything");
        } else if value.ty == *key {
            return Ok(value);
        }
        let is_number = value.ty == Type::Integer || matches!(key, Type::Enum(_));
        self.convert(as_number(value)?, if is_number { key.underlying() } else { key })
    }
}

fn is_default(keysets: &[Keyset]) -> bool {
    keysets.iter().all(|keyset| matches!(keyset, Keyset::Any))
}
