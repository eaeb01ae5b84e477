use crate::{HOSTILE_PAGES, LEAK, Site, assert_has, assert_stays_text};
use p4gate_integration_tests::*;
use p4gate_policy::Policy;
use p4gate_proxy::{Gate, PolicySource, Settings};
use std::collections::BTreeSet;

#[tokio::test]
async fn metrics_count_verdicts_by_rule_and_have_the_names_in_the_manual() {
    let rig = Rig::start_with(VAULT_CLOSED, |settings| settings.name = "s\"1\n".into()).await;
    rig.set_up(&TestProgram::named("tenants")).await.write(&[LEAK]).await;
    let (_, metrics) = Site::of(&rig).await.get("/metrics").await;
    assert_has(
        &metrics.replace(r#"switch="s\"1\n""#, "S"),
        &[
            "p4gate_updates_total{S,result=\"applied\"} 3\n",
            "p4gate_rule_verdicts_total{S,rule=\"vault-closed\",verdict=\"rejected\"} 1\n",
            "p4gate_rule_verdicts_total{S,rule=\"vault-closed\",verdict=\"undecided\"} 0\n",
            "p4gate_sync_state{S,state=\"in_sync\"} 1\n",
            "p4gate_write_check_seconds_bucket{le=\"+Inf\",S} 2\n",
        ],
    );
    let declared = metrics.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split_once(' '));
    let served = declared.map(|(name, kind)| format!("{name}{}", if kind == "counter" { "_total" } else { "" }));
    let rows = include_str!("../../../docs/monitoring.md").lines().filter(|line| line.starts_with("| `p4gate_"));
    let documented = rows.map(|row| row.split('`').nth(1).unwrap().to_owned());
    assert_eq!(BTreeSet::from_iter(served), BTreeSet::from_iter(documented));
}

#[tokio::test]
async fn a_refusal_opens_to_its_packet_and_its_path() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let site = Site::of(&rig).await;
    assert_has(&site.get("/").await.1, &["Nothing has been refused", "http-equiv=\"refresh\"", "default-src 'none'"]);
    controller.write(&[LEAK]).await;
    assert_has(&site.get("/").await.1, &["href=\"refusal?switch=0&amp;number=1\"", "dst=10.9.1.0/24"]);
    let (_, page) = site.get("/refusal?switch=0&number=1").await;
    assert_has(&page, &["<mark><i>dst</i> 10.9.1.", "hit → set_nexthop", "Leaves on port 2"]);
}

#[tokio::test]
async fn a_refused_push_is_drawn_on_its_own_program() {
    let rig = Rig::start("{version: 1, rules: [{name: shut, assert: '!forward'}]}").await;
    Controller::primary(rig.address(), &TestProgram::named("tenants"), 1).await.push().await.unwrap_err();
    assert_has(
        &Site::of(&rig).await.get("/refusal?switch=0&number=1").await.1,
        &["a pipeline", "class=\"state taken\""],
    );
}

#[tokio::test]
async fn what_audit_mode_let_through_is_shown_as_standing() {
    let (rig, controller) = Rig::tenants(&format!("{VAULT_CLOSED}mode: audit")).await;
    controller.install(&[LEAK]).await;
    let site = Site::of(&rig).await;
    eventually("it is standing", async || site.get("/metrics").await.1.contains("state=\"violated\"} 1")).await;
    assert_has(&site.get("/").await.1, &["badge would_reject", "href=\"standing?switch=0&amp;rule=0\""]);
    assert_has(&site.get("/standing?switch=0&rule=0").await.1, &["breaks vault-closed", "<svg"]);
}

#[tokio::test]
async fn a_gate_is_ready_without_a_pipeline_and_only_alive_while_it_cannot_read_its_switch() {
    let empty = Rig::start(VAULT_CLOSED).await;
    let site = Site::of(&empty).await;
    eventually("it is ready", async || site.get("/readyz").await.0 == 200).await;

    let mute = std::net::TcpListener::bind(ANY_PORT).unwrap();
    let cut_off = Rig::start_with(VAULT_CLOSED, |it| it.switch = mute.local_addr().unwrap().to_string()).await;
    let site = Site::of(&cut_off).await;
    assert_eq!((site.get("/healthz").await.0, site.get("/readyz").await.0), (200, 503));
}

#[tokio::test]
async fn foreign_hosts_writes_and_unknown_pages_are_turned_away() {
    let rig = Rig::start(VAULT_CLOSED).await;
    let site = Site::of(&rig).await;
    for (line, host, status) in [
        ("GET /", "LocalHost:8000", 200),
        ("HEAD /style.css", "[::1]:8000", 200),
        ("GET /", "rebound.test", 421),
        ("GET /metrics", "127.0.0.1.rebound.test", 421),
        ("POST /", "localhost", 405),
        ("GET /none", "localhost", 404),
        ("GET /refusal?switch=0&number=1", "localhost", 404),
        ("GET /standing?switch=9&rule=-1", "localhost", 404),
    ] {
        assert_eq!(site.ask(line, host).await.0, status, "{line} for {host}");
    }
}

#[tokio::test]
async fn markup_in_names_is_escaped() {
    let (_rig, site) = Site::hostile().await;
    for (path, times) in HOSTILE_PAGES {
        assert_stays_text(&site.get(path).await.1, times);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rule_about_the_network_is_shown_at_every_switch_whichever_breaks_or_mends_it() {
    let policy = "{version: 1, mode: audit, network: {links: [[a/2, b/1]]}, rules: [{name: apart, isolate: {from: a/1, to: b/2}}]}";
    let policy = PolicySource::Fixed(Policy::parse("policy", policy.as_bytes()).unwrap().into());
    let switches = [FaultySwitch::start().await, FaultySwitch::start().await];
    let gate = Gate::start(["a", "b"].iter().zip(&switches).map(|(&name, switch)| {
        let mut settings = Settings::new(ANY_PORT, switch.address(), policy.clone());
        (settings.name, settings.cpu_port, settings.budget) = (name.into(), Some(255), PATIENCE);
        settings
    }));
    let (gate, mut controllers) = (gate.await.unwrap(), Vec::new());
    for &address in gate.addresses() {
        let controller = Controller::primary(address, &TestProgram::named("tenants"), 1).await;
        controller.push().await.unwrap();
        controller.install(&[TENANT_SETUP, &[LEAK]].concat()).await;
        controllers.push(controller);
    }
    let site = Site::of_gate(&gate).await;
    let count = async |text| site.get("/").await.1.matches(text).count();
    eventually("both show it violated", async || count("badge violated").await == 2).await;
    assert_has(&site.get("/standing?switch=0&rule=0").await.1, &["breaks apart", "leaves at b/2"]);
    controllers[0].install(&["delete routes vrf=1 dst=10.9.1.0/24"]).await;
    eventually("both show it holding", async || count("badge holds").await == 2).await;
}

#[tokio::test]
async fn a_rule_that_never_applies_has_a_warning_until_the_policy_is_mended() {
    let idle = "  - {name: no-such-ttl, assert: 'if(ipv4.ttl > 9 && ipv4.ttl < 5, !forward)'}\n";
    let (rig, _controller) = Rig::tenants(&format!("{VAULT_CLOSED}{idle}")).await;
    let site = Site::of(&rig).await;
    let warning = "<b>no-such-ttl</b><div class=\"warning\">Warning: the rule `no-such-ttl` applies to no packet";
    eventually("it warns", async || site.get("/").await.1.contains(warning)).await;
    assert_eq!(site.get("/").await.1.matches("Warning: ").count(), 1);
    std::fs::write(rig.path("policy.yaml"), VAULT_CLOSED).unwrap();
    assert!(rig.gate.reload().await.is_empty());
    assert!(!site.get("/").await.1.contains("Warning: "));
}

#[tokio::test]
async fn a_table_that_the_switch_cannot_read_is_a_fault() {
    let (rig, mut controller) = Rig::tenants(VAULT_CLOSED).await;
    let site = Site::of(&rig).await;
    assert_has(&site.get("/metrics").await.1, &["kind=\"unread_table\"} 0"]);
    rig.switch.fail_reads(controller.program.all_entries("acl"), tonic::Status::internal("out of step"));
    controller.election_id += 1;
    controller.arbitrate().await.unwrap();
    eventually("it shows", async || site.get("/metrics").await.1.contains("kind=\"unread_table\"} 1")).await;
    assert_has(&site.get("/").await.1, &["cannot read ingress.acl", "out of step", "kind unknown"]);
}
