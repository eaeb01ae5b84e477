//! Runs what the manual shows.
//!
//! Each `p4gate` command in an `sh` or `console` block is run, in the folder that the block `cd`s to or else the
//! page's own. In a `console` block the lines after it must appear in its output, in order, with `...` for any text.
//! A command that would not end, writes files, or names files that only the reader has, is checked for its flags.

use crate::{PROGRAM, Run, children, folder_with, p4gate, root};
use p4gate_policy::Policy;
use std::fs;
use std::path::{Path, PathBuf};

fn pages() -> Vec<PathBuf> {
    let examples =
        children("examples").into_iter().map(|path| if path.is_dir() { path.join("README.md") } else { path });
    let pages = [root().join("README.md")].into_iter().chain(children("docs")).chain(examples);
    pages.filter(|path| path.is_file() && path.extension().is_some_and(|it| it == "md")).collect()
}

/// Each code block in one of these languages, with its page.
fn blocks(languages: &[&str]) -> Vec<(PathBuf, String)> {
    let mut blocks = Vec::new();
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        let fenced = text.split("\n```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'));
        blocks.extend(
            fenced.filter(|(language, _)| languages.contains(language)).map(|(_, body)| (page.clone(), body.into())),
        );
    }
    assert!(!blocks.is_empty(), "no page has a block of {languages:?}");
    blocks
}

fn can_run(folder: &Path, args: &str) -> bool {
    let words: Vec<_> = args.split_whitespace().collect();
    let is_missing_file = |word: &&str| word.contains('.') && !folder.join(word).exists();
    !["serve", "switch", "man"].contains(&words[0])
        && !words.iter().any(|word| ["--follow", "--pcap", "--keep-running"].contains(word) || is_missing_file(word))
}

fn assert_shows(run: &Run, shown: &[&str], page: &Path) {
    let mut rest = run.stdout.as_str();
    for piece in shown.iter().flat_map(|line| line.split("...")).map(str::trim) {
        let Some((_, after)) = rest.split_once(piece) else {
            panic!("{page:?} shows `{piece}`, which is not in\n{}", run.stdout)
        };
        rest = after;
    }
}

#[test]
fn every_command_runs_and_prints_what_is_shown() {
    let mut last: Option<(PathBuf, PathBuf)> = None;
    for (page, block) in blocks(&["sh", "console"]) {
        let start = page.parent().filter(|folder| !folder.ends_with("docs")).unwrap_or(root());
        let mut folder = last.take().filter(|(before, _)| *before == page).map_or(start.into(), |(_, folder)| folder);
        let (block, is_session) = (block.replace("\\\n", " "), block.starts_with("$ "));
        let lines: Vec<&str> = block.lines().collect();
        for step in lines.chunk_by(|_, next| is_session && !next.starts_with("$ ")) {
            let command = step[0].trim_start_matches("$ ").split(['#', '|', '>', '&']).next().unwrap().trim();
            match command.split_once(' ') {
                Some(("cd", to)) if root().join(to).is_dir() => folder = root().join(to),
                Some(("cat", file)) if is_session => {
                    assert_eq!(fs::read_to_string(folder.join(file)).unwrap().lines().collect::<Vec<_>>(), step[1..]);
                }
                Some((program, args)) if program.ends_with("p4gate") && can_run(&folder, args) => {
                    let run = p4gate(&folder, args);
                    assert!(run.status < 2, "{page:?}: {command}: {run:?}");
                    assert_shows(&run, &step[1..], &page);
                }
                Some((program, args)) if program.ends_with("p4gate") => {
                    p4gate(&folder, &format!("{args} --help")).assert_says(0, "Usage:");
                }
                _ => {}
            }
        }
        last = Some((page, folder));
    }
}

#[test]
fn every_policy_is_well_formed() {
    for (page, block) in blocks(&["yaml"]) {
        if block.lines().any(|line| ["rules:", "labels:", "controllers:"].iter().any(|key| line.starts_with(key))) {
            let version = if block.contains("version:") { "" } else { "version: 1\n" };
            if let Err(error) = Policy::parse(&page.to_string_lossy(), format!("{version}{block}").as_bytes()) {
                panic!("{error}");
            }
        }
    }
}

#[test]
fn every_update_is_valid() {
    for (_, block) in blocks(&["updates"]) {
        let folder = folder_with("testdata/tenants", &[("policy", "version: 1"), ("updates", &block)]);
        p4gate(folder.path(), &format!("check {PROGRAM} --policy policy --updates updates")).assert_says(0, "passed");
    }
}
