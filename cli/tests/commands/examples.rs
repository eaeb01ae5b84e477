//! Each line of an example's `updates.txt` ends in the verdict that it must get: `# ok` or `# refused: RULE`.

use crate::{children, column, p4gate};
use std::{fs, path::Path};

fn files(version: &str) -> String {
    format!("--p4info {version}/p4info.txtpb --program {version}/bmv2.json --policy policy.yaml")
}

fn verdicts(story: &Path, version: &str) -> Vec<String> {
    let report = p4gate(story, &format!("check {} --updates updates.txt --json", files(version))).json();
    assert!(column(&report["rules"], "verdict").iter().all(|&it| it == "holds"), "{story:?}: {report:#}");
    let pairs = column(&report["updates"], "verdict").into_iter().zip(column(&report["updates"], "rule"));
    let comment = |pair| match pair {
        ("accepted", _) => "ok".to_owned(),
        ("rejected", rule) => format!("refused: {rule}"),
        _ => panic!("{story:?}: {report:#}"),
    };
    pairs.map(comment).collect()
}

#[test]
fn every_update_gets_the_verdict_in_its_comment() {
    let stories: Vec<_> = children("examples").into_iter().filter(|path| path.is_dir()).collect();
    assert!(stories.len() >= 15);
    for story in stories {
        let updates = fs::read_to_string(story.join("updates.txt")).unwrap();
        let expected: Vec<_> = updates.lines().filter_map(|line| Some(line.split_once(" # ")?.1)).collect();
        if story.join("leaky").is_dir() {
            assert_eq!(verdicts(&story, "leaky"), expected, "{story:?}");
            assert_eq!(verdicts(&story, "mended"), vec!["ok"; expected.len()], "{story:?}");
        } else {
            assert_eq!(verdicts(&story, "."), expected, "{story:?}");
        }
    }
}

#[test]
fn lint_flags_each_leaky_program_and_passes_each_mended_one() {
    let stories: Vec<_> = children("examples").into_iter().filter(|path| path.join("leaky").is_dir()).collect();
    assert!(stories.len() >= 6);
    for story in stories {
        p4gate(&story, &format!("lint {}", files("leaky"))).assert_says(1, "program.p4:");
        let mended = p4gate(&story, &format!("lint {}", files("mended")));
        assert_eq!(mended.status, 0, "{story:?}: {mended:?}");
    }
}
