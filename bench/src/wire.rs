//! Routes over real gRPC, with the controller, the gate and the switch each in a process of its own.

use crate::measure::*;
use crate::remote::{Controller, Server, request};
use crate::scenario::Scenario;
use anyhow::Result;
use p4gate_p4info::Update;
use p4gate_proto::SwitchKind;
use std::time::Duration;

const SINGLES: usize = 3000;

struct Setup {
    controller: Controller,
    _servers: Vec<Server>,
    batches: Duration,
    singles: Vec<Duration>,
}

impl Setup {
    async fn new(scenario: &Scenario, bmv2: Option<&str>, policy: Option<&str>) -> Result<Self> {
        let mut servers = vec![bmv2.map_or_else(|| Server::embedded(SwitchKind::Unknown), Server::of_command)?];
        if let Some(policy) = policy {
            servers.insert(0, Server::own(&[&servers[0].address, policy])?);
        }
        let controller = Controller::set_up(scenario, &servers[0].address).await?;
        Ok(Self { controller, _servers: servers, batches: Duration::ZERO, singles: Vec::new() })
    }
}

/// Each setup has its own switch, and they take turns, so that a busy moment of the machine hits all alike.
pub(crate) fn run(scenario: &Scenario, bmv2: Option<&str>, count: usize) -> Result<()> {
    // Fabric's tables are too small on BMv2.
    let bmv2 = bmv2.filter(|_| !scenario.is_fabric);
    heading(&format!(
        "Routes on {} over gRPC to {}",
        scenario.name,
        if bmv2.is_some() { "BMv2" } else { "the embedded switch, not BMv2" }
    ));
    let (table, key) = if scenario.is_fabric { ("routing_v4", "ipv4_dst") } else { ("routes", "dst") };
    let entry_rule =
        format!("rules: [{{name: no-wide-routes, entry: {{table: {table}, require: '{key}::prefix_length >= 8'}}}}]");
    let routes = scenario.routes(count + SINGLES);
    let updates: Vec<Update> = routes.iter().map(|&route| scenario.route("insert", route)).collect();
    let (batched, singles) = updates.split_at(updates.len() - SINGLES);
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut setups = Vec::new();
        for policy in [None, Some("rules: []"), Some(scenario.policy()), Some(&entry_rule)] {
            setups.push(Setup::new(scenario, bmv2, policy).await?);
        }
        for (turn, updates) in batched.chunks(BATCH).chain(singles.chunks(1)).enumerate() {
            for position in 0..setups.len() {
                let position = (position + turn) % setups.len();
                let time = setups[position].controller.write(request(scenario, updates)).await?;
                if updates.len() == 1 { setups[position].singles.push(time) } else { setups[position].batches += time }
            }
        }
        let [straight, no_rules, rules, entry] =
            [0, 1, 2, 3].map(|position| (setups[position].batches, quantile(&setups[position].singles, 0.5)));
        for (what, (batches, single)) in [
            ("straight", straight),
            ("through a gate with no rules", no_rules),
            ("with the policy", rules),
            ("with one `entry` rule", entry),
        ] {
            line(
                what,
                format_args!(
                    "{:.0} inserts/s in batches; a single one in {}µs",
                    batched.len() as f64 / batches.as_secs_f64(),
                    single.as_micros()
                ),
            );
        }
        let target = if bmv2.is_some() { "target: at least 0.7" } else { "no target without BMv2" };
        ratio("rate with the policy, to straight", straight.0, rules.0, target);
        ratio("rate with the policy, to no rules", no_rules.0, rules.0, "target: at least 0.6");
        ratio("single latency with the policy, to no rules", rules.1, no_rules.1, "target: at most 1.25");
        ratio("batch time with an `entry` rule, to no rules", entry.0, no_rules.0, "target: under 1.1");
        ratio("single latency with an `entry` rule, to no rules", entry.1, no_rules.1, "target: under 1.1");
        Ok(())
    })
}
