//! `#include`: finding a file and reading it.

use super::Preprocessor;
use super::directive::spelled;
use crate::lex::{Kind, Token};
use crate::{Diagnostic, Result, Span, invalid};
use std::fs;
use std::path::{Path, PathBuf};

const CORE: (&str, &str) = ("core.p4", include_str!("../../include/core.p4"));
/// Built-in files go by this folder in messages.
const BUILT_IN: &str = "<built-in>";

/// A source file's text. Compilers pass over comments in any 8-bit encoding, so those are no error.
pub fn decode(bytes: &[u8]) -> String {
    p4gate_p4info::decode_text(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes).into_owned())
}

impl Preprocessor<'_> {
    pub(super) fn include(&mut self, words: &[Token], directive: Span) -> Result<()> {
        let is_macro = words.first().is_some_and(|word| word.kind == Kind::Word);
        let words = if is_macro { &self.expand_alone(words.to_vec(), directive)? } else { words };
        let span = words.last().map_or(directive, |last| directive.to(last.span));
        let (name, is_quoted) = match (words.first(), words.iter().position(|word| word.is(">"))) {
            (Some(name), _) if name.kind == Kind::String => (name.text.to_string(), true),
            (Some(open), Some(close)) if open.is("<") => (spelled(&words[1..close]), false),
            _ => return invalid(span, "expected \"FILE\" or <FILE>"),
        };
        let includer = self.open.last().map(|open| Path::new(&*self.sources.files[open.file].name));
        let is_built_in = includer.is_some_and(|path| path.starts_with(BUILT_IN));
        let beside = includer.and_then(Path::parent).filter(|_| is_quoted && !is_built_in);
        let folders = beside.into_iter().chain(self.request.include_folders.iter().map(PathBuf::as_path));
        let on_disk = folders.filter(|_| !self.request.is_sealed).map(|it| it.join(&name)).find(|path| path.is_file());
        let built_in = self.request.built_in.iter().chain([&CORE]).find(|(known, _)| *known == name);
        let (path, text) = match (on_disk, built_in) {
            (Some(path), _) => (path, None),
            (None, Some(&(_, text))) => (Path::new(BUILT_IN).join(&name), Some(text)),
            (None, None) => {
                let known: Vec<_> = [&CORE].into_iter().chain(&self.request.built_in).map(|(name, _)| *name).collect();
                let help = format!("give its folder with -I; only {} are built in", known.join(" and "));
                return Err(Diagnostic::new(span, format!("there is no file `{name}`")).help(help));
            }
        };
        let identity = path.canonicalize().unwrap_or_else(|_| path.clone());
        let file = match self.known.get(&identity) {
            Some(None) => return Ok(()),
            Some(&Some(file)) => {
                self.charge(0, self.sources.files[file].text.len(), span)?;
                file
            }
            None => {
                let text = text.map_or_else(|| self.read(&path, span), |text| Ok(text.into()))?;
                self.sources.add(&path.to_string_lossy(), &text, Some(span))
            }
        };
        self.known.insert(identity, Some(file));
        self.enter(file, span)
    }

    fn read(&mut self, path: &Path, span: Span) -> Result<String> {
        let failed = |cause| Diagnostic::new(span, format!("{}: {cause}", path.display()));
        self.charge(0, fs::metadata(path).map_err(failed)?.len().try_into().unwrap_or(usize::MAX), span)?;
        Ok(decode(&fs::read(path).map_err(failed)?))
    }
}
