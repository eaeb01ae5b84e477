//! The commands that serve the status page.
#![allow(clippy::unwrap_used, reason = "helpers of tests")]

use p4gate_integration_tests::{FaultySwitch, VAULT_CLOSED};
use std::fs;
use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

/// Starts the command, and gets one page from the address that it announces.
fn page_of(folder: &Path, arguments: &str, path: &str) -> String {
    let (reader, writer) = io::pipe().unwrap();
    let mut process = Command::new(env!("CARGO_BIN_EXE_p4gate"))
        .current_dir(folder)
        .env_remove("RUST_LOG")
        .args(arguments.split(' '))
        .stdout(writer.try_clone().unwrap())
        .stderr(writer)
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(reader).lines().map_while(Result::ok);
    let address = lines.find_map(|line| Some(line.split_once("http://")?.1.split_once('/')?.0.to_owned()));
    let page = address.map(|address| {
        let mut stream = TcpStream::connect(address)?;
        write!(stream, "GET {path} HTTP/1.0\r\n\r\n")?;
        io::read_to_string(stream)
    });
    _ = process.kill();
    process.wait().unwrap();
    page.expect("an address is announced").unwrap()
}

#[test]
fn the_demo_keeps_running_with_its_three_refusals_on_the_page() {
    let page = page_of(tempfile::tempdir().unwrap().path(), "demo --keep-running --http 0", "/");
    assert_eq!(page.matches("href=\"refusal?").count(), 3, "{page}");
}

#[tokio::test(flavor = "multi_thread")]
async fn serve_takes_its_http_address_from_the_flag_or_the_config() {
    let (folder, switch) = (tempfile::tempdir().unwrap(), FaultySwitch::start().await);
    let switch = switch.address();
    let config =
        format!("{{version: 1, http: 0, policy: p.yaml, switches: [{{name: s1, listen: 0, switch: '{switch}'}}]}}");
    fs::write(folder.path().join("p.yaml"), VAULT_CLOSED).unwrap();
    fs::write(folder.path().join("gate.yaml"), config).unwrap();
    let flags = format!("serve --name s1 --listen 0 --switch {switch} --policy p.yaml --http 0 --json");
    for arguments in [&flags, "serve --config gate.yaml"] {
        assert!(page_of(folder.path(), arguments, "/metrics").contains("p4gate_entries{switch=\"s1\"} 0"));
    }
}
