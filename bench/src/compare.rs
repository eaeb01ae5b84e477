//! How long single Writes take while the gate compares a full table with the switch.

use crate::measure::*;
use crate::remote::{Controller, Server, gate_settings, request};
use crate::scenario::Scenario;
use anyhow::{Result, ensure};
use p4gate_proto::{SwitchKind, v1};
use p4gate_proxy::Gate;
use std::time::{Duration, Instant};

const PAUSE: Duration = Duration::from_millis(1);
/// For the survey of standing violations, which follows the load.
const REST: Duration = Duration::from_secs(1);

pub(crate) fn run(scenario: &Scenario, bmv2: Option<&str>, count: usize) -> Result<()> {
    if scenario.is_fabric {
        return Ok(());
    }
    let (name, held) = match bmv2 {
        Some(command) => ("BMv2", Server::of_command(command)?),
        None => ("the imitation of BMv2", Server::embedded(SwitchKind::Bmv2)?),
    };
    measure(scenario, name, held, count)?;
    measure(scenario, "the embedded switch", Server::embedded(SwitchKind::Unknown)?, count)
}

/// The gate runs in this process, which can thus start a comparison and see its end.
fn measure(scenario: &Scenario, name: &str, switch: Server, count: usize) -> Result<()> {
    heading(&format!("Single Writes during a comparison of {count} routes on {name}"));
    let (routes, serving) = (scenario.routes(count + 1), tokio::runtime::Runtime::new()?);
    let gate = serving.block_on(Gate::start([gate_settings("127.0.0.1:0", &switch.address, scenario.policy())?]))?;
    let counters = || gate.status()[0].counters;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut controller = Controller::set_up(scenario, &gate.addresses()[0].to_string()).await?;
        for batch in routes[1..].chunks(BATCH) {
            let updates: Vec<_> = batch.iter().map(|&route| scenario.route("insert", route)).collect();
            controller.write(request(scenario, &updates)).await?;
        }
        tokio::time::sleep(REST).await;
        let flap = ["insert", "delete"].map(|verb| request(scenario, &[scenario.route(verb, routes[0])]));
        let (before, start) = (counters(), Instant::now());
        gate.compare_now();
        let during = write_until(&mut controller, &flap, || counters().reads > before.reads).await?;
        let took = start.elapsed();
        let without = write_until(&mut controller, &flap, || start.elapsed() > 2 * took).await?;
        ensure!((counters().reads, counters().drifts) == (before.reads + 1, 0), "the comparison found a difference");
        time("the comparison", took);
        spread("a Write during it", &during);
        spread("a Write in as long a time without one", &without);
        ratio(
            "slowest during, to slowest without",
            quantile(&during, 1.0),
            quantile(&without, 1.0),
            "target: at most 5",
        );
        Ok(())
    })
}

async fn write_until(
    controller: &mut Controller,
    requests: &[v1::WriteRequest],
    is_over: impl Fn() -> bool,
) -> Result<Vec<Duration>> {
    let mut times = Vec::new();
    while times.is_empty() || !is_over() {
        for request in requests {
            times.push(controller.write(request.clone()).await?);
            tokio::time::sleep(PAUSE).await;
        }
    }
    Ok(times)
}
