//! Errors that point into the text that caused them.

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

pub(crate) type Result<T> = std::result::Result<T, PolicyError>;

#[derive(Debug)]
pub(crate) struct Source {
    pub(crate) name: String,
    pub(crate) text: String,
}

/// What is wrong with a policy or a config file. It displays as the annotated line.
#[derive(Clone, Debug)]
pub struct PolicyError {
    source: Arc<Source>,
    /// In bytes. `None` blames the file as a whole.
    span: Option<Range<usize>>,
    message: String,
    help: Option<String>,
}

impl PolicyError {
    pub(crate) fn at(source: &Arc<Source>, span: Range<usize>, message: impl Into<String>) -> Self {
        let start = source.text.floor_char_boundary(span.start);
        let span = start..source.text.ceil_char_boundary(span.end).max(start);
        Self { source: source.clone(), span: Some(span), message: message.into(), help: None }
    }

    pub(crate) fn in_file(name: &str, message: impl Into<String>) -> Self {
        let source = Arc::new(Source { name: name.into(), text: String::new() });
        Self { source, span: None, message: message.into(), help: None }
    }

    /// Adds what to try.
    #[must_use]
    pub fn with_help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Adds the name that `wanted` is most likely a slip for.
    pub(crate) fn suggesting<S: AsRef<str>>(self, wanted: &str, names: impl IntoIterator<Item = S>) -> Self {
        let wanted: String = wanted.chars().take(200).collect();
        let closeness = |name: &str| {
            let suffixes = name.match_indices('.').map(|(dot, _)| &name[dot + 1..]).chain([name]);
            suffixes.map(|suffix| strsim::normalized_damerau_levenshtein(&wanted, suffix)).fold(0.0, f64::max)
                + strsim::jaro_winkler(&wanted, name) / 2.0
        };
        let scored = names.into_iter().map(|name| (closeness(name.as_ref()), name));
        match scored.min_by(|a, b| b.0.total_cmp(&a.0)) {
            Some((_, name)) => self.with_help(format!("the closest name is `{}`", name.as_ref())),
            None => self,
        }
    }

    pub(crate) fn in_rule(self, rule: &str) -> Self {
        Self { message: format!("rule `{rule}`: {}", self.message), ..self }
    }

    /// Line and column, both from 1.
    fn position(&self) -> Option<(usize, usize)> {
        let before = &self.source.text[..self.span.as_ref()?.start];
        let line = before.rsplit('\n').next().unwrap_or_default();
        Some((before.matches('\n').count() + 1, line.chars().count() + 1))
    }

    /// The same facts without the annotated line, for a log or a gRPC status.
    pub fn one_line(&self) -> String {
        let position = self.position().map(|(line, column)| format!(":{line}:{column}")).unwrap_or_default();
        let help = self.help.as_ref().map(|help| format!("; {help}")).unwrap_or_default();
        format!("{}{position}: {}{help}", self.source.name, self.message).replace(char::is_control, " ")
    }
}

impl fmt::Display for PolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(span) = self.span.clone().filter(|_| !self.source.text.is_empty()) else {
            return f.write_str(&self.one_line());
        };
        let snippet =
            Snippet::source(&self.source.text).path(&self.source.name).annotation(AnnotationKind::Primary.span(span));
        let help = self.help.iter().map(|help| Level::HELP.message(help));
        let report = Level::ERROR.no_name().primary_title(&self.message).element(snippet).elements(help);
        f.write_str(&Renderer::plain().render(&[report]))
    }
}

impl std::error::Error for PolicyError {}
