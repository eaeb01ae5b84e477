//! The gate between a controller and the embedded switch, over gRPC on loopback.
#![allow(clippy::unwrap_used, reason = "helpers of tests")]

mod audit_mode;
mod bad_days;
mod batches;
mod crashes;
mod faults;
mod half_applied;
mod identity;
mod kinds;
mod models;
mod monitored_network;
mod monitors;
mod network;
mod onos;
mod packets;
mod pipelines;
mod reading;
mod relaying;
mod reports;
mod sources;
mod strictness;
mod strings;
mod switch;
mod sync;

const WIDE_ROUTE: &str = "insert routes vrf=1 dst=10.0.0.0/8 -> set_nexthop id=2";
const SAFE_ROUTE: &str = "insert routes vrf=1 dst=10.1.0.0/16 -> set_nexthop id=2";
const VAULT_ROUTE: &str = "insert routes vrf=1 dst=10.9.1.0/24 -> set_nexthop id=2";
/// With this in place, the routes above are all safe.
const VAULT_DENY: &str = "insert acl dst=10.9.0.0&&&255.255.0.0 priority=20 -> drop";
const VAULT_UNDENY: &str = "delete acl dst=10.9.0.0&&&255.255.0.0 priority=20";
const VAULT: &str = "10.9.1.1";

/// Different routes that stay clear of the vault.
fn many_routes(count: u32) -> Vec<String> {
    let prefix = |index: u32| std::net::Ipv4Addr::from_bits(0x1400_0000 + (index << 8));
    (0..count).map(|index| format!("insert routes vrf=1 dst={}/24 -> set_nexthop id=2", prefix(index))).collect()
}

fn borrowed(lines: &[String]) -> Vec<&str> {
    lines.iter().map(String::as_str).collect()
}

/// The table entry of an update, to bend.
fn entry_of(update: &mut p4gate_proto::v1::Update) -> &mut p4gate_proto::v1::TableEntry {
    match update.entity.as_mut().and_then(|entity| entity.entity.as_mut()) {
        Some(p4gate_proto::v1::entity::Entity::TableEntry(entry)) => entry,
        other => panic!("not a table entry: {other:?}"),
    }
}

fn all_in_order() -> p4gate_integration_tests::Partial {
    Box::new(|count| (0..count).collect())
}
