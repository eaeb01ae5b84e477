//! Runs what the manual shows: its commands, policies, configs and updates.

mod desk;
mod pages;

use crate::{PROGRAM, children, folder_with, p4gate, root};
use desk::Desk;
use p4gate_integration_tests::{Controller, Rig, TestProgram, VAULT_CLOSED};
use pages::{Block, Page};
use std::fs;
use std::path::{Path, PathBuf};

const FABRIC: &str = "../shared/public/onos-fabric";
const ONOS_PAGE: &str = "docs/onos.md";

#[tokio::test(flavor = "multi_thread")]
async fn every_command_runs_and_prints_what_is_shown() {
    // Each record fills a file, so the log has been rotated.
    let rig = Rig::start_with(VAULT_CLOSED, |settings| settings.audit_rotate_bytes = 1).await;
    let controller = rig.set_up(&TestProgram::named("tenants")).await;
    for subnet in 1..=2 {
        controller.write_one(&format!("insert routes vrf=1 dst=10.9.{subnet}.0/24 -> set_nexthop id=2")).await;
    }
    for page in pages::all().iter().filter(|page| !page.path.ends_with(ONOS_PAGE)) {
        let steps = page.steps();
        let offline = steps.iter().take_while(|step| !step.command.starts_with("python3"));
        Desk::with_files_of(page, rig.folder.path()).run_all(offline).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs pip"]
async fn the_tutorial_runs_to_its_end() {
    let (page, nothing) = (Page::read(root().join("docs/tutorial.md")), tempfile::tempdir().unwrap());
    Desk::with_files_of(&page, nothing.path()).run_all(&page.steps()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ../shared"]
async fn the_refused_onos_flow_is_explained_as_shown() {
    let page = Page::read(root().join(ONOS_PAGE));
    let policy = page.blocks.iter().find_map(Block::as_policy).unwrap();
    let rig = Rig::start_with(&policy, |it| (it.name, it.cpu_port) = ("leaf1".into(), Some(255))).await;
    let fabric = TestProgram::named(root().join(FABRIC).to_str().unwrap());
    let onos = Controller::primary(rig.address(), &fabric, 20).await;
    onos.push().await.unwrap();
    onos.install(&[
        "insert ingress_port_vlan ig_port=1 vlan_is_valid=0 priority=10 -> permit_with_internal_vlan vlan_id=100 port_type=1",
        "insert fwd_classifier ig_port=1 eth_dst=00:aa:00:00:00:01 eth_type=0x0800 ip_eth_type=0x0800 priority=10 -> set_forwarding_type fwd_type=2",
        "insert egress_vlan vlan_id=100 eg_port=8 -> pop_vlan",
        "insert member hashed_selector 1 -> routing_hashed port_num=8 smac=00:aa:00:00:00:01 dmac=00:bb:00:00:00:01",
        "insert group hashed_selector 1 -> 1",
        "insert hashed next_id=1 -> group 1",
    ])
    .await;
    let route = |prefix| format!("insert routing_v4 ipv4_dst={prefix} -> set_next_id_routing_v4 next_id=1");
    let refusal = onos.write_one(&route("8.0.0.0/6")).await;
    assert!(page.blocks.iter().any(|block| block.text.replace("\n  ", " ").contains(&refusal.message)), "{refusal:?}");
    Desk::with_files_of(&page, rig.folder.path()).run_all(&page.steps()).await;

    // The page's two remedies.
    onos.install(&["insert acl ipv4_dst=10.0.0.0/8 priority=10 -> drop"]).await;
    let message = onos.write_one(&route("8.0.0.0/6")).await.message;
    assert!(message.contains("ipv4.dst_addr=10.0.2.2 udp.dport=2152 gtpu.msgtype=255"), "{message}");
    onos.install(&[&route("8.0.0.0/6"), "insert routing_v4 ipv4_dst=10.0.0.0/8 -> nop_routing_v4"]).await;
}

/// Requires that `check` gives each policy a verdict on one of the programs.
fn assert_each_fits(is_for_fabric: bool, programs: &[PathBuf]) {
    let policies = pages::blocks_in("yaml").into_iter().filter_map(|block| block.as_policy());
    let policies: Vec<_> = policies.filter(|policy| policy.contains("# For ONOS fabric") == is_for_fabric).collect();
    assert!(!policies.is_empty());
    let file = tempfile::NamedTempFile::new().unwrap();
    for policy in policies {
        fs::write(&file, &policy).unwrap();
        let check = |program: &Path| p4gate(program, &format!("check {PROGRAM} --policy {}", file.path().display()));
        assert!(programs.iter().any(|it| check(it).status < 2), "{policy}\n{}", check(&programs[0]).stderr);
    }
}

#[test]
fn every_policy_fits_one_of_our_programs() {
    let stories = children("examples").into_iter().flat_map(|story| [story.join("leaky"), story]);
    let folders = [root().join("testdata/tenants")].into_iter().chain(children("testdata")).chain(stories);
    assert_each_fits(false, &folders.filter(|folder| folder.join("bmv2.json").exists()).collect::<Vec<_>>());
}

#[test]
#[ignore = "needs ../shared"]
fn every_policy_for_fabric_fits_it() {
    assert_each_fits(true, &[root().join(FABRIC)]);
}

#[test]
fn every_other_yaml_block_is_a_config() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for block in pages::blocks_in("yaml").into_iter().filter(|block| block.as_policy().is_none()) {
        let rest = "version: 1\npolicy: policy.yaml\nswitches: [{listen: 1, switch: '127.0.0.1:2'}]\n";
        fs::write(&file, block.text.clone() + "\n" + if block.text.contains("version:") { "" } else { rest }).unwrap();
        p4gate_proxy::read_config(file.path()).unwrap_or_else(|error| panic!("{error}"));
    }
}

#[test]
fn every_update_is_valid() {
    for block in pages::blocks_in("updates") {
        let folder = folder_with("testdata/tenants", &[("policy", "version: 1"), ("updates", &block.text)]);
        p4gate(folder.path(), &format!("check {PROGRAM} --policy policy --updates updates")).assert_says(0, "passed");
    }
}

#[test]
fn every_link_leads_somewhere() {
    for page in pages::all() {
        for link in page.links().filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.path.clone() } else { page.path.parent().unwrap().join(file) };
            let is_there = target.exists() && (anchor.is_empty() || Page::read(target).has_anchor(anchor));
            assert!(is_there, "{:?} links to {link}", page.path);
        }
    }
}
