//! Defining macros and expanding them.

use super::Preprocessor;
use super::directive::{macro_name, spelled};
use crate::lex::{Kind, Lexer, Token};
use crate::{Diagnostic, Name, Result, Span, invalid, limits};
use std::cell::Cell;
use std::rc::Rc;

pub(super) struct Macro {
    span: Span,
    /// `None` if it takes no parentheses.
    params: Option<Vec<Name>>,
    /// Whether the last parameter takes all further arguments.
    is_variadic: bool,
    body: Vec<Token>,
    is_expanding: Cell<bool>,
}

pub(super) enum Pending {
    Token(Token),
    EndOf(Rc<Macro>),
}

impl Macro {
    fn param(&self, token: &Token) -> Option<usize> {
        self.params.as_ref()?.iter().position(|param| token.is(param))
    }
}

impl Preprocessor<'_> {
    pub(super) fn define(&mut self, line: &[Token], directive: Span) -> Result<()> {
        let (name, mut body) = (macro_name(line, directive)?, &line[1..]);
        let (mut params, mut is_variadic) = (None, false);
        if body.first().is_some_and(|open| open.is("(") && !open.follows_space) {
            let Some(close) = body.iter().position(|token| token.is(")")) else {
                return invalid(body[0].span, "this `(` is never closed");
            };
            let mut names = Vec::new();
            for param in body[1..close].split(|token| token.is(",")).filter(|_| close > 1) {
                let may_follow = !is_variadic && names.len() < limits::NESTING;
                is_variadic = param.last().is_some_and(|last| last.is("..."));
                names.push(match &param[..param.len() - usize::from(is_variadic)] {
                    [] if may_follow && is_variadic => "__VA_ARGS__".into(),
                    [name] if may_follow && name.kind == Kind::Word => name.text.clone(),
                    _ => return invalid(param.first().unwrap_or(&body[close]).span, "expected a parameter's name"),
                });
            }
            (params, body) = (Some(names), &body[close + 1..]);
        }
        if let Some(edge) = body.first().into_iter().chain(body.last()).find(|token| token.is("##")) {
            return invalid(edge.span, "`##` needs something on both sides");
        }
        let defined = Macro { span: name.span, params, is_variadic, body: body.to_vec(), is_expanding: false.into() };
        self.macros.insert(name.text.clone(), Rc::new(defined));
        Ok(())
    }

    fn next_raw(&mut self) -> Result<Option<Token>> {
        loop {
            match self.pending.pop() {
                Some(Pending::EndOf(finished)) => finished.is_expanding.set(false),
                Some(Pending::Token(mut token)) => {
                    token.is_final |= self.macros.get(&token.text).is_some_and(|it| it.is_expanding.get());
                    return Ok(Some(token));
                }
                None if self.depth > 0 => return Ok(None),
                None => return self.next_in_files(),
            }
        }
    }

    pub(super) fn next_expanded(&mut self) -> Result<Option<Token>> {
        while let Some(token) = self.next_raw()? {
            if token.kind != Kind::Word || token.is_final {
                return Ok(Some(token));
            }
            let Some(called) = self.macros.get(&token.text).cloned() else { return Ok(Some(self.predefined(token))) };
            let (mut arguments, mut used_at) = (Vec::new(), token.span);
            if called.params.is_some() {
                let next = self.next_raw()?;
                if !next.as_ref().is_some_and(|open| open.is("(")) {
                    self.pending.extend(next.map(Pending::Token));
                    return Ok(Some(token));
                }
                (arguments, used_at) = self.arguments(&called, &token)?;
            }
            let mut made = self.substitute(&called, &arguments, used_at)?;
            if let Some(first) = made.first_mut() {
                (first.follows_space, first.starts_line) = (token.follows_space, token.starts_line);
            }
            called.is_expanding.set(true);
            self.pending.push(Pending::EndOf(called));
            self.pending.extend(made.into_iter().rev().map(Pending::Token));
        }
        Ok(None)
    }

    fn predefined(&self, token: Token) -> Token {
        let (file, line) = match &*token.text {
            "__FILE__" | "__LINE__" => self.sources.line(token.span).unwrap_or_default(),
            _ => return token,
        };
        let (kind, text) =
            if token.is("__FILE__") { (Kind::String, file.into()) } else { (Kind::Number, line.to_string()) };
        Token { kind, text: text.into(), ..token }
    }

    /// Expands tokens without regard to what follows them.
    pub(super) fn expand_alone(&mut self, tokens: Vec<Token>, span: Span) -> Result<Vec<Token>> {
        if self.depth >= limits::NESTING {
            return limits::too_deep(span);
        }
        self.charge(tokens.len(), 0, span)?;
        let outer = std::mem::replace(&mut self.pending, tokens.into_iter().rev().map(Pending::Token).collect());
        self.depth += 1;
        let expanded = std::iter::from_fn(|| self.next_expanded().transpose()).collect();
        (self.pending, self.depth) = (outer, self.depth - 1);
        expanded
    }

    /// Reads up to the closing parenthesis. Also returns the span of the whole use.
    fn arguments(&mut self, called: &Macro, name: &Token) -> Result<(Vec<Vec<Token>>, Span)> {
        let wanted = called.params.as_ref().map_or(0, Vec::len);
        let (mut arguments, mut current, mut depth) = (Vec::new(), Vec::new(), 0_usize);
        let span = loop {
            let Some(token) = self.next_raw()? else {
                return invalid(name.span, format!("the arguments of `{}` never end", name.text));
            };
            if depth == 0 && token.is(")") {
                break name.span.to(token.span);
            } else if depth == 0 && token.is(",") && !(called.is_variadic && arguments.len() + 1 == wanted) {
                arguments.push(std::mem::take(&mut current));
            } else {
                depth = depth + usize::from(token.is("(")) - usize::from(token.is(")"));
                current.push(Token { starts_line: false, ..token });
            }
        };
        if wanted > 0 || !current.is_empty() || !arguments.is_empty() {
            arguments.push(current);
        }
        if called.is_variadic && arguments.len() + 1 == wanted {
            arguments.push(Vec::new());
        }
        if arguments.len() != wanted {
            let message = format!("`{}` takes {wanted} arguments, not {}", name.text, arguments.len());
            return Err(Diagnostic::new(span, message).note(called.span, "it is defined here"));
        }
        Ok((arguments, span))
    }

    fn substitute(&mut self, called: &Macro, arguments: &[Vec<Token>], used_at: Span) -> Result<Vec<Token>> {
        let (mut made, mut expanded) = (Vec::<Token>::new(), vec![None; arguments.len()]);
        let (mut body, mut pastes, mut last_was_empty) = (called.body.iter().peekable(), false, true);
        self.charge(1 + arguments.len(), 0, used_at)?;
        while let Some(token) = body.next() {
            if token.is("##") {
                pastes = true;
                continue;
            }
            let span = Span { defined_at: token.span.start, ..used_at };
            let quoted = body.peek().and_then(|next| called.param(next)).filter(|_| token.is("#"));
            let mut piece = match (quoted, called.param(token)) {
                (Some(param), _) => {
                    body.next();
                    let text = spelled(&arguments[param]).replace('\\', "\\\\").replace('"', "\\\"");
                    vec![Token::new(Kind::String, &text, span)]
                }
                (_, Some(param)) if pastes || body.peek().is_some_and(|next| next.is("##")) => arguments[param].clone(),
                (_, Some(param)) => match &expanded[param] {
                    Some(tokens) => Vec::clone(tokens),
                    None => expanded[param].insert(self.expand_alone(arguments[param].clone(), used_at)?).clone(),
                },
                (None, None) => vec![Token { span, ..token.clone() }],
            };
            self.charge(piece.len().max(1), piece.iter().map(|token| token.text.len()).sum(), used_at)?;
            let is_empty = piece.is_empty();
            piece.iter_mut().take(1).for_each(|first| first.follows_space = token.follows_space);
            if pastes && !last_was_empty {
                // GCC drops the comma of `, ## __VA_ARGS__` when there are no further arguments.
                let is_optional_comma = called.is_variadic && made.last().is_some_and(|last| last.is(","));
                match made.pop_if(|_| is_empty == is_optional_comma) {
                    Some(left) if !is_empty => {
                        self.charge(0, left.text.len(), used_at)?;
                        made.extend(paste(left, piece.remove(0), span));
                    }
                    _ => {}
                }
            }
            last_was_empty = is_empty && (last_was_empty || !pastes);
            pastes = false;
            made.extend(piece);
        }
        Ok(made)
    }
}

/// Two tokens that make no one token stay side by side, as in the assembler mode in which p4c runs the preprocessor.
fn paste(left: Token, right: Token, span: Span) -> Vec<Token> {
    let text = left.spelling() + &right.spelling();
    match Lexer::of(text.as_str().into()).next_in_line() {
        Ok(Some(joined)) if *joined.text == text => {
            vec![Token { span, starts_line: false, follows_space: left.follows_space, ..joined }]
        }
        _ => vec![left, Token { follows_space: false, ..right }],
    }
}
