//! The manual's pages, and what stands in their code blocks.

use crate::{children, root};
use std::fs;
use std::path::PathBuf;

pub(super) struct Page {
    pub(super) path: PathBuf,
    pub(super) blocks: Vec<Block>,
    prose: String,
}

pub(super) struct Block {
    language: String,
    pub(super) text: String,
}

/// A command of an `sh` block, or one of a `console` block with the lines that follow it there.
pub(super) struct Step {
    pub(super) command: String,
    pub(super) shown: Vec<String>,
}

pub(super) fn all() -> Vec<Page> {
    let examples = children("examples").into_iter().map(|it| if it.is_dir() { it.join("README.md") } else { it });
    let top = ["README.md", "CONTRIBUTING.md", "testdata/README.md"].map(|name| root().join(name));
    let paths = top.into_iter().chain(children("docs")).chain(children("docs/switches")).chain(examples);
    paths.filter(|path| path.is_file() && path.extension().is_some_and(|it| it == "md")).map(Page::read).collect()
}

pub(super) fn blocks_in(language: &str) -> Vec<Block> {
    let blocks: Vec<_> = all().into_iter().flat_map(|page| page.blocks).filter(|it| it.language == language).collect();
    assert!(!blocks.is_empty(), "no page has a block of {language}");
    blocks
}

impl Page {
    pub(super) fn read(path: PathBuf) -> Self {
        let text = fs::read_to_string(&path).unwrap();
        let fenced = text.split("\n```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'));
        let blocks = fenced.map(|(language, text)| Block { language: language.into(), text: text.into() }).collect();
        Self { path, blocks, prose: text.split("\n```").step_by(2).collect() }
    }

    pub(super) fn steps(&self) -> Vec<Step> {
        let mut steps = Vec::new();
        for block in self.blocks.iter().filter(|block| ["sh", "console"].contains(&&*block.language)) {
            let text = block.text.replace("\\\n", " ");
            let lines: Vec<&str> = text.lines().collect();
            for step in lines.chunk_by(|_, next| block.language == "console" && !next.starts_with("$ ")) {
                let command = step[0].trim_start_matches("$ ").split(['#', '&']).next().unwrap().trim().into();
                steps.push(Step { command, shown: step[1..].iter().map(|&line| line.into()).collect() });
            }
        }
        steps
    }

    pub(super) fn links(&self) -> impl Iterator<Item = &str> {
        self.prose.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0))
    }

    pub(super) fn has_anchor(&self, anchor: &str) -> bool {
        let headings = self.prose.lines().filter(|line| line.starts_with('#'));
        let words = |heading: &str| heading.replace(|c: char| !c.is_alphanumeric() && !" _-".contains(c), "");
        headings.map(words).any(|heading| heading.trim().to_lowercase().replace(' ', "-") == anchor)
    }
}

impl Block {
    /// As a whole file, if it is a policy or part of one.
    pub(super) fn as_policy(&self) -> Option<String> {
        let has = |keys: &[&str]| self.text.lines().any(|line| keys.iter().any(|key| line.starts_with(key)));
        let version = if has(&["version:"]) { "" } else { "version: 1\n" };
        (self.language == "yaml" && has(&["rules:", "labels:", "controllers:"]))
            .then(|| version.to_owned() + &self.text)
    }
}
