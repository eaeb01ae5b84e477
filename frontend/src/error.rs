//! What is wrong with a program, and how it is shown.

use crate::source::{Sources, Span};
use annotate_snippets::{Annotation, AnnotationKind, Level, Renderer, Snippet};
use std::fmt;

pub type Result<T> = std::result::Result<T, Diagnostic>;

/// A problem at a span. It becomes a [`SourceError`] once the text is at hand.
#[derive(Debug)]
pub struct Diagnostic(Box<Facts>);

#[derive(Debug)]
struct Facts {
    span: Span,
    message: String,
    /// Other places that bear on it.
    notes: Vec<(Span, String)>,
    help: Option<String>,
}

/// The program is not valid P4.
pub fn invalid<T>(span: Span, message: impl Into<String>) -> Result<T> {
    Err(Diagnostic::new(span, message))
}

/// The program may be valid, but `what` has no model.
pub fn unsupported<T>(span: Span, what: impl fmt::Display) -> Result<T> {
    invalid(span, format!("not modelled: {what}"))
}

impl Diagnostic {
    pub fn new(span: Span, message: impl Into<String>) -> Self {
        Self(Box::new(Facts { span, message: message.into(), notes: Vec::new(), help: None }))
    }

    #[must_use]
    pub fn note(mut self, span: Span, text: impl Into<String>) -> Self {
        self.0.notes.push((span, text.into()));
        self
    }

    #[must_use]
    pub fn help(mut self, text: impl Into<String>) -> Self {
        self.0.help = Some(text.into());
        self
    }

    /// Adds the name that `wanted` is most likely a slip for, if any is near.
    #[must_use]
    pub(crate) fn suggesting<'a>(self, wanted: &str, names: impl IntoIterator<Item = &'a str>) -> Self {
        let near = names.into_iter().filter(|name| name.len().max(wanted.len()) < 100 && *name != wanted);
        let scored = near.map(|name| (strsim::damerau_levenshtein(&wanted.to_lowercase(), &name.to_lowercase()), name));
        match scored.min().filter(|(distance, _)| *distance <= wanted.len().div_ceil(3)) {
            Some((_, name)) => self.help(format!("the closest name is `{name}`")),
            None => self,
        }
    }

    pub(crate) fn render(self, sources: &Sources, program: &str) -> SourceError {
        let Facts { span, message, mut notes, help } = *self.0;
        let advice = help.as_ref().map(|help| format!("; {help}")).unwrap_or_default();
        let (Some(file), Some(primary)) = (sources.file(span), excerpt(sources, span, AnnotationKind::Primary, ""))
        else {
            return SourceError::in_file(program, format!("{message}{advice}"));
        };
        if span.defined_at != 0 {
            let token = Span { start: span.defined_at, end: span.defined_at + 1, defined_at: 0 };
            notes.push((token, "from this macro".into()));
        }
        let includers = std::iter::successors(file.included_at, |&at| sources.file(at)?.included_at);
        let includers = includers.filter_map(|at| sources.line(at)).map(|(name, line)| format!("{name}:{line}"));
        let includers: Vec<String> = includers.take(4).collect();
        let included = (!includers.is_empty()).then(|| format!("included from {}", includers.join(", from ")));
        let report = Level::ERROR
            .no_name()
            .primary_title(&message)
            .element(primary)
            .elements(notes.iter().filter_map(|(at, text)| excerpt(sources, *at, AnnotationKind::Context, text)))
            .elements(included.iter().map(|text| Level::NOTE.message(text)))
            .elements(help.iter().map(|text| Level::HELP.message(text)));
        let (name, line) = file.line(span.start);
        SourceError {
            annotated: Renderer::plain().render(&[report]),
            one_line: format!("{name}:{line}: {message}{advice}").replace(char::is_control, " "),
        }
    }
}

/// The line on which a span starts.
fn excerpt<'a>(
    sources: &'a Sources,
    span: Span,
    kind: AnnotationKind,
    label: &'a str,
) -> Option<Snippet<'a, Annotation<'a>>> {
    let file = sources.file(span)?;
    let (range, (name, line)) = (file.range(span), file.line(span.start));
    let start = file.text[..range.start].rfind('\n').map_or(0, |at| at + 1);
    let text = file.text[start..].lines().next().unwrap_or_default();
    let marked = kind.span((range.start - start).min(text.len())..(range.end - start).min(text.len()));
    let marked = if label.is_empty() { marked } else { marked.label(label) };
    Some(Snippet::source(text).path(&**name).line_start(line).annotation(marked))
}

/// Why a program cannot be read. It displays as the annotated line.
#[derive(Clone, Debug)]
pub struct SourceError {
    annotated: String,
    one_line: String,
}

impl SourceError {
    pub fn in_file(name: &str, message: impl fmt::Display) -> Self {
        let one_line = format!("{name}: {message}");
        Self { annotated: one_line.clone(), one_line }
    }

    /// The same facts without the annotated line, for a log or a gRPC status.
    pub fn one_line(&self) -> &str {
        &self.one_line
    }
}

impl fmt::Display for SourceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.annotated)
    }
}

impl std::error::Error for SourceError {}
