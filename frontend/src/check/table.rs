//! Tables: their keys, actions and properties.

use super::Checker;
use super::expression::require_constant;
use super::infer::Given;
use super::scope::{Symbol, require_distinct};
use crate::syntax::{self, Declaration, ExprKind as Syntax, Ident, Path, Property, PropertyValue};
use crate::tree::*;
use crate::{Diagnostic, Result, Span, invalid};

impl Checker {
    pub(super) fn table(&mut self, declared: &Declaration, written: &[Property]) -> Result<TableId> {
        require_distinct(written.iter().map(|property| &property.ident))?;
        let named = self.named(&declared.ident, &declared.annotations)?;
        let (mut keys, mut actions, mut default, mut size, mut properties) = (Vec::new(), None, None, None, Vec::new());
        for property in written {
            match (&property.value, &*property.ident.name) {
                (PropertyValue::Keys(list), _) => keys = list.iter().map(|key| self.key(key)).collect::<Result<_>>()?,
                (PropertyValue::Actions(list), _) => actions = Some(self.action_list(list)?),
                (PropertyValue::Entries(_), _) if keys.is_empty() || actions.is_none() => {
                    return invalid(property.ident.span, "`entries` has to come after `key` and `actions`");
                }
                (PropertyValue::Entries(_), _) => {}
                (PropertyValue::Value(value), "default_action") => default = Some((value, property.is_const)),
                (PropertyValue::Value(value), "size") => {
                    size = Some(self.size(value, "a table's size", i64::MAX as usize)? as u64)
                }
                (PropertyValue::Value(value), _) => properties.push(self.property(property, value)?),
            }
        }
        let Some(mut actions) = actions else { return invalid(named.span, "this table has no `actions`") };
        let (default, default_is_const) = match default {
            Some((call, is_const)) => (self.action_with_data(call, &actions, "tableonly")?, is_const),
            None => (self.no_action(&mut actions, named.span)?, false),
        };
        let (entries, entries_are_const) = Default::default();
        let mut table =
            Table { named, keys, actions, default, default_is_const, entries, entries_are_const, size, properties };
        for property in written {
            if let PropertyValue::Entries(entries) = &property.value {
                table.entries_are_const = property.is_const;
                table.entries = self.entries(entries, &table)?;
            }
        }
        self.module.tables.push(table);
        Ok(TableId(self.module.tables.len() - 1))
    }

    /// An instance that is made on the spot goes by the property's name, with no control's in front.
    fn property(&mut self, property: &Property, value: &syntax::Expr) -> Result<(Named, Expr)> {
        let (named, first_new) = (self.named(&property.ident, &property.annotations)?, self.module.instances.len());
        let value = self.expression(value)?;
        if let Some(id) = value.instance().filter(|id| id.0 >= first_new) {
            self.module.instances[id.0].named = Named { owner: None, ..named.clone() };
        }
        Ok((named, value))
    }

    fn key(&mut self, (written, kind, annotations): &(syntax::Expr, Ident, Vec<syntax::Annotation>)) -> Result<Key> {
        let (value, annotations) = (self.expression(written)?, self.annotations(annotations)?);
        if !matches!(value.ty.underlying(), Type::Bits { .. } | Type::Bool | Type::Enum(_) | Type::Error) {
            return invalid(value.span, format!("a key cannot be of type `{}`", value.ty));
        }
        // A variable may be called `exact`, and then does not hide the match kind.
        if !matches!(
            self.scopes.find(&Path { ident: kind.clone(), is_global: true })?,
            Symbol::Value(Expr { ty: Type::MatchKind, .. })
        ) {
            return invalid(kind.span, format!("`{}` is not a match kind", kind.name));
        }
        let name = annotations.external_name().cloned().or_else(|| self.key_name(&value).map(Into::into));
        let name = name
            .ok_or_else(|| Diagnostic::new(value.span, "a key like this needs a name").help("add `@name(\"...\")`"))?;
        Ok(Key { name, value, match_kind: kind.name.clone(), annotations })
    }

    /// The name that p4c gives a key.
    fn key_name(&self, key: &Expr) -> Option<String> {
        let part = |position: usize| self.key_name(&key.operands()[position]);
        Some(match &key.kind {
            ExprKind::Variable(variable) => self.module[*variable].name.to_string(),
            ExprKind::Number(value) => {
                let prefix = [(2, "0b"), (8, "0o"), (16, "0x")].into_iter().find(|(radix, _)| *radix == key.radix);
                format!("{}{}", prefix.map_or("", |it| it.1), value.to_str_radix(key.radix.into()))
            }
            ExprKind::Member(base, position) => match &base.ty {
                Type::Record(record) => {
                    let field = &record.fields[*position];
                    let name = field.annotations.external_name().unwrap_or(&field.name);
                    name.strip_prefix('.').map(String::from).or_else(|| Some(format!("{}.{name}", part(0)?)))?
                }
                _ => format!("{}[{position}]", part(0)?),
            },
            ExprKind::Element(_) => format!("{}[{}]", part(0)?, part(1)?),
            ExprKind::Slice(parts) => {
                let low = parts[1].number()?;
                format!("{}[{}:{low}]", part(0)?, low + key.ty.serialized_bits()?[0] - 1)
            }
            ExprKind::IsValid(_) => format!("{}.$valid$", part(0)?),
            ExprKind::Binary(BinaryOp::BitAnd, _) => format!("{} & {}", part(0)?, part(1)?),
            ExprKind::Cast(inner) if matches!(inner.ty, Type::Enum(_)) => part(0)?,
            _ => return None,
        })
    }

    /// Reads `action` or `action(arguments)`.
    fn action_reference(&mut self, written: &syntax::Expr) -> Result<(CallableId, Vec<Given>)> {
        let (name, arguments) = match &written.kind {
            Syntax::Call(name, _, arguments) => (&**name, &arguments[..]),
            _ => (written, &[][..]),
        };
        let given = self.given(arguments)?;
        if let Some((_, applies)) = given.iter().find(|(_, value)| applies_table(value)) {
            return invalid(applies.span, "an action's argument cannot apply a table");
        }
        match &name.kind {
            Syntax::Name(path) if let Symbol::Action(action) = self.scopes.find(path)? => Ok((action, given)),
            _ => invalid(name.span, "expected an action"),
        }
    }

    fn action_list(&mut self, written: &[(Vec<syntax::Annotation>, syntax::Expr)]) -> Result<Vec<TableAction>> {
        let mut actions = Vec::<TableAction>::new();
        for (annotations, reference) in written {
            self.effort.spend(actions.len() / 16, reference.span)?;
            let ((action, given), annotations) = (self.action_reference(reference)?, self.annotations(annotations)?);
            if actions.iter().any(|listed| listed.action == action) {
                return invalid(reference.span, "this action is listed twice");
            } else if annotations.has("tableonly") && annotations.has("defaultonly") {
                return invalid(reference.span, "an action cannot be both `@tableonly` and `@defaultonly`");
            }
            let mut params = self.variables(&self.module[action].params);
            params.retain(|param| param.direction != Some(Direction::None));
            actions.push(TableAction { action, arguments: self.pass(&params, given, reference.span)?, annotations });
        }
        Ok(actions)
    }

    /// A default action or that of an entry. `barred` is the annotation that keeps an action from this use.
    pub(super) fn action_with_data(
        &mut self,
        written: &syntax::Expr,
        actions: &[TableAction],
        barred: &str,
    ) -> Result<ActionCall> {
        let (action, given) = self.action_reference(written)?;
        let Some(position) = actions.iter().position(|listed| listed.action == action) else {
            return invalid(written.span, "this is not one of the table's actions");
        };
        if actions[position].annotations.has(barred) {
            return invalid(written.span, format!("this action is `@{barred}`"));
        }
        let mut arguments = self.pass(&self.variables(&self.module[action].params), given, written.span)?;
        arguments.sort_by_key(|argument| argument.position);
        let (data, bound): (Vec<_>, Vec<_>) = arguments.into_iter().partition(|it| it.direction == Direction::None);
        for Argument { position: param, value, .. } in &bound {
            if !argument(&actions[position].arguments, *param).is_some_and(|listed| same_form(listed, value)) {
                return invalid(value.span, "this differs from the argument in `actions`");
            }
        }
        Ok(ActionCall { position, data: data.into_iter().map(|it| require_constant(it.value)).collect::<Result<_>>()? })
    }

    /// The default of a table that names none.
    fn no_action(&mut self, actions: &mut Vec<TableAction>, span: Span) -> Result<ActionCall> {
        let Some(&(Symbol::Action(action), _)) = self.scopes.global("NoAction") else {
            return Err(Diagnostic::new(span, "this table needs `NoAction` as its default").help("include <core.p4>"));
        };
        let position = actions.iter().position(|listed| listed.action == action).unwrap_or_else(|| {
            let (words, arguments) = Default::default();
            let scope = Annotation { name: "defaultonly".into(), span, is_structured: false, words, arguments };
            actions.push(TableAction { action, arguments: Vec::new(), annotations: Annotations([scope].into()) });
            actions.len() - 1
        });
        Ok(ActionCall { position, data: Vec::new() })
    }
}

fn applies_table(value: &Expr) -> bool {
    value.table().is_some() || value.operands().iter().any(applies_table)
}

fn same_form(a: &Expr, b: &Expr) -> bool {
    let is_same_head = match (&a.kind, &b.kind) {
        (ExprKind::Number(a), ExprKind::Number(b)) => a == b,
        (ExprKind::Variable(a), ExprKind::Variable(b)) => a == b,
        (ExprKind::Member(_, a), ExprKind::Member(_, b)) => a == b,
        (ExprKind::Binary(a, _), ExprKind::Binary(b, _)) => a == b,
        (a, b) => std::mem::discriminant(a) == std::mem::discriminant(b),
    };
    is_same_head && a.operands().iter().zip(b.operands()).all(|(a, b)| same_form(a, b))
}
