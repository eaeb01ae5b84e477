//! Annotations. Those that the language or P4Runtime defines have their arguments checked; others are free-form.

use super::Checker;
use crate::lex::{Kind, Token};
use crate::syntax::{self, ExprKind as Syntax};
use crate::tree::{Annotation, Annotations, Expr, ExprKind, Type};
use crate::{Name, Result, invalid};

/// The type of the one argument that an annotation takes.
fn argument_type(name: &str) -> Option<&'static str> {
    match name {
        "name" | "brief" | "description" | "controller_header" | "selector_size_semantics" => Some("string"),
        "id" | "max_group_size" | "max_member_weight" => Some("number"),
        "match" => Some("match kind"),
        _ => None,
    }
}

impl Checker {
    pub(super) fn annotations(&mut self, written: &[syntax::Annotation]) -> Result<Annotations> {
        if written.is_empty() {
            return Ok(Annotations::default());
        }
        for (position, it) in written.iter().enumerate() {
            self.effort.spend(position + it.body.len(), it.span)?;
            let clashes =
                |other: &syntax::Annotation| other.name == it.name && (other.is_structured || it.is_structured);
            if written[..position].iter().any(clashes) {
                return invalid(it.span, format!("a structured `@{}` must be the only one of its name", it.name));
            }
        }
        written.iter().map(|it| self.annotation(it)).collect::<Result<_>>().map(Annotations)
    }

    fn annotation(&mut self, written: &syntax::Annotation) -> Result<Annotation> {
        let syntax::Annotation { name, span, is_structured, body, .. } = written;
        let wanted = argument_type(name).filter(|_| !is_structured);
        let is_defined =
            *is_structured || wanted.is_some() || matches!(&**name, "field_list" | "pkginfo" | "platform_property");
        let is_literal = |token: &Token| token.kind != Kind::Word;
        let arguments = match &written.arguments {
            Some(arguments) if is_defined => self.constant_arguments(arguments)?,
            Some(arguments) if body.iter().all(is_literal) => self.constant_arguments(arguments).unwrap_or_default(),
            None if is_defined => return invalid(*span, format!("the arguments of `@{name}` cannot be read")),
            _ => Vec::new(),
        };
        let given = match arguments.as_slice() {
            [(None, Expr { kind: ExprKind::Text(text), ty: Type::String, .. })]
                if !text.is_empty() || &**name != "name" =>
            {
                "string"
            }
            [(None, Expr { ty: Type::MatchKind, .. })] => "match kind",
            [(None, Expr { kind: ExprKind::Number(_), .. })] => "number",
            _ => "",
        };
        if let Some(wanted) = wanted.filter(|wanted| *wanted != given) {
            return invalid(*span, format!("`@{name}` takes one {wanted}"));
        }
        let words = body.iter().map(Token::spelling).collect();
        Ok(Annotation { name: name.clone(), span: *span, is_structured: *is_structured, words, arguments })
    }

    fn constant_arguments(&mut self, arguments: &[syntax::Argument]) -> Result<Vec<(Option<Name>, Expr)>> {
        super::call::require_one_style(arguments.iter().filter(|it| !matches!(it.value.kind, Syntax::Defaults)))?;
        let constant = |argument: &syntax::Argument| {
            let value = self.expression(&argument.value).and_then(super::expression::require_constant)?;
            Ok((argument.name.as_ref().map(|ident| ident.name.clone()), value))
        };
        arguments.iter().map(constant).collect()
    }
}
