#![cfg(unix)]

use crate::{HOSTILE_PAGES, Site, assert_has, assert_stays_text};
use std::os::unix::fs::MetadataExt;
use std::process::Command;

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
    --disable-component-update --disable-sync --enable-logging=stderr --dump-dom";

/// The document as Chromium has built it. Whatever the content security policy blocks would show on the console.
fn render(url: &str) -> String {
    let profile = tempfile::tempdir().unwrap();
    let is_root = profile.path().metadata().unwrap().uid() == 0;
    let output = Command::new("chromium")
        .args(FLAGS.split(' '))
        .args(is_root.then_some("--no-sandbox"))
        .args([&format!("--user-data-dir={}", profile.path().display()), url])
        .output()
        .expect("chromium on PATH");
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && !log.contains("CONSOLE"), "{log}");
    String::from_utf8(output.stdout).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs chromium"]
async fn a_browser_shows_hostile_names_as_text_and_has_no_complaint() {
    let (_rig, site) = Site::hostile().await;
    let [overview, refusal] = HOSTILE_PAGES.map(|(path, times)| {
        let document = render(&format!("http://{}{path}", site.0));
        assert_stays_text(&document, times);
        document
    });
    assert_has(&overview, &["<title>Overview · p4gate</title>", "dst=10.9.1.0/24"]);
    assert_has(&refusal, &["<title>Refusal · p4gate</title>", "<g class=\"table taken\""]);
}
