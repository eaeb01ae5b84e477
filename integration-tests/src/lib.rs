//! What tests over real sockets share: a controller, a switch that can be made to fail, and the gate between them.
#![allow(clippy::unwrap_used, reason = "this crate is only for tests")]

mod certificates;
mod controller;
mod faulty;
mod program;
mod rig;

pub use certificates::Authority;
pub use controller::{Controller, codes};
pub use faulty::{Fault, FaultySwitch, Misreport, Partial, Planned};
pub use program::{TOFINO_CONFIG, TestProgram, ipv4_packet};
pub use rig::{Rig, TENANT_SETUP, VAULT_CLOSED};

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::{Duration, Instant};

pub const ANY_PORT: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 0));

/// Long enough for a busy machine. No passing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits for something that the gate does in its own time.
pub async fn eventually(what: &str, mut is_so: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !is_so().await {
        assert!(started.elapsed() < PATIENCE, "it never happened that {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

pub fn sha256(bytes: &[u8]) -> String {
    format!("sha256:{}", hex::encode(<sha2::Sha256 as sha2::Digest>::digest(bytes)))
}
