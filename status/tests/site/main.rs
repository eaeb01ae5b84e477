//! The HTTP server in front of a real gate and switch.
#![allow(clippy::unwrap_used, reason = "helpers of tests")]

mod browser;
mod routes;

use p4gate_integration_tests::{ANY_PORT, Rig, TestProgram, VAULT_CLOSED};
use p4gate_proxy::Gate;
use p4gate_status::StatusServer;
use std::net::SocketAddr;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

const LEAK: &str = "insert routes vrf=1 dst=10.9.1.0/24 -> set_nexthop id=2";
const HOSTILE: &str = "\"><img src=x onerror=alert(1)><script>document.title='lost'</script>\\";

struct Site(SocketAddr);

impl Site {
    async fn of(rig: &Rig) -> Self {
        Self::of_gate(&rig.gate).await
    }

    async fn of_gate(gate: &Gate) -> Self {
        let server = StatusServer::bind(ANY_PORT).await.unwrap();
        let site = Self(server.address());
        tokio::spawn(server.serve(gate.status_reader()));
        site
    }

    /// After one refusal, with markup in the switch's name, a rule's description, and the program's source.
    async fn hostile() -> (Rig, Self) {
        let policy = format!("{VAULT_CLOSED}    description: |\n      {HOSTILE}\n");
        let rig = Rig::start_with(&policy, |settings| settings.name = HOSTILE.into()).await;
        let tenants = TestProgram::named("tenants");
        let json = String::from_utf8_lossy(&tenants.device_config);
        let json = json.replace("\"hdr.packet_out.isValid()\"", &format!("{HOSTILE:?}"));
        rig.set_up(&TestProgram::new(tenants.p4info.clone(), json)).await.write(&[LEAK]).await;
        let site = Self::of(&rig).await;
        (rig, site)
    }

    /// The status, and the whole response.
    async fn ask(&self, line: &str, host: &str) -> (u16, String) {
        let (mut stream, mut response) = (TcpStream::connect(self.0).await.unwrap(), String::new());
        stream.write_all(format!("{line} HTTP/1.1\r\nHost: {host}\r\n\r\n").as_bytes()).await.unwrap();
        stream.read_to_string(&mut response).await.unwrap();
        (response.split(' ').nth(1).unwrap().parse().unwrap(), response)
    }

    async fn get(&self, path: &str) -> (u16, String) {
        self.ask(&format!("GET {path}"), &self.0.to_string()).await
    }
}

#[track_caller]
fn assert_has(text: &str, pieces: &[&str]) {
    pieces.iter().for_each(|piece| assert!(text.contains(piece), "no `{piece}` in\n{text}"));
}

/// The overview and the refusal of [`Site::hostile`], each with how often it shows [`HOSTILE`].
const HOSTILE_PAGES: [(&str, usize); 2] = [("/?paused", 3), ("/refusal?switch=0&number=1", 3)];

#[track_caller]
fn assert_stays_text(page: &str, times: usize) {
    assert!(!page.contains("<img") && !page.contains("<script"), "{page}");
    assert_eq!(page.matches("&lt;script&gt;document.title").count(), times, "{page}");
}
