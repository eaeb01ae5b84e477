//! What checking a route costs.

use crate::measure::*;
use crate::scenario::{NEXT_HOPS, Route, Scenario, bind};
use anyhow::{Result, ensure};
use p4gate_verify::{Checker, Options, Reference};
use rand::RngExt;
use std::process::Command;
use std::time::Duration;

const SMALL: usize = 10_000;
const SAMPLE: usize = 5_000;
/// The routes with which one size is timed, and how often each size is.
const SPARE: usize = 9 * SAMPLE;
const TURNS: usize = 9;

fn insert(scenario: &Scenario, checker: &mut Checker, routes: &[Route]) -> Result<Duration> {
    mean_of_safe(checker, routes.iter().map(|&route| scenario.route("insert", route)))
}

/// The median, over several rounds, of the mean time to insert routes that are then taken out again.
fn cost_at_this_size(scenario: &Scenario, checker: &mut Checker, spare: &[Route]) -> Result<Duration> {
    let round = |routes: &[Route]| {
        let time = insert(scenario, checker, routes)?;
        mean_of_safe(checker, routes.iter().map(|&route| scenario.route("delete", route))).map(|_| time)
    };
    Ok(quantile(&spare.chunks(SAMPLE).map(round).collect::<Result<Vec<_>>>()?, 0.5))
}

/// The cost at [`SMALL`] entries and in the full table. They take turns, so that a busy moment of the machine hits both
/// alike, and each turn has new routes, so that the processor's cache holds none of their places.
fn costs_by_size(scenario: &Scenario, full: &mut Checker, installed: usize) -> Result<[Duration; 2]> {
    let (routes, mut small) = (scenario.routes(installed + TURNS * SPARE), scenario.checker(scenario.policy())?);
    insert(scenario, &mut small, &routes[..SMALL])?;
    let mut times = [Vec::new(), Vec::new()];
    for spare in routes[installed..].chunks(SPARE) {
        times[0].push(cost_at_this_size(scenario, &mut small, spare)?);
        times[1].push(cost_at_this_size(scenario, full, spare)?);
    }
    Ok(times.map(|times| quantile(&times, 0.5)))
}

pub(crate) fn growth_and_churn(scenario: &Scenario, count: usize) -> Result<()> {
    heading(&format!("Routes on {}, in batches of {BATCH}", scenario.name));
    let mut routes = scenario.routes(count.max(2 * SMALL) + SPARE);
    let mut spare = routes.split_off(routes.len() - SPARE);
    let mut checker = scenario.checker(scenario.policy())?;
    let first = insert(scenario, &mut checker, &routes[..SMALL])?;
    let rest = insert(scenario, &mut checker, &routes[SMALL..])?;
    let per_route = memory("VmRSS")? / routes.len();
    let [small, large] = costs_by_size(scenario, &mut checker, routes.len())?;
    time(&format!("mean insert of the first {SMALL}, with no proofs yet"), first);
    time("mean insert of the rest", rest);
    time(&format!("insert at {SMALL} entries"), small);
    time(&format!("insert at {} entries", routes.len()), large);
    ratio("ratio", large, small, "target: at most 2");
    line("bytes per route, counting the whole process", format_args!("{per_route}  (target: at most 300)"));

    let (mut random, mut after_rounds) = (scenario.random(), Vec::new());
    let mut mean = Duration::ZERO;
    for _ in 0..6 {
        let churn = (0..routes.len() / 6).flat_map(|step| {
            let [gone, changed] = [0; 2].map(|_| random.random_range(0..routes.len()));
            routes[changed].hop = random.random_range(1..=NEXT_HOPS);
            let (modify, at) = (scenario.route("modify", routes[changed]), step % spare.len());
            std::mem::swap(&mut routes[gone], &mut spare[at]);
            [modify, scenario.route("delete", spare[at]), scenario.route("insert", routes[gone])]
        });
        mean = mean_of_safe(&mut checker, churn)?;
        after_rounds.push(format!("{}", memory("VmRSS")? >> 20));
    }
    time("mean update in churn of modifies, deletes and inserts", mean);
    line(&format!("MiB after each {} updates of churn", routes.len() / 2), after_rounds.join(", "));

    let mut total = Duration::ZERO;
    for chunk in spare.chunks(BATCH).take(20) {
        let route = |(at, &route)| {
            scenario.route("insert", if at % 100 == 50 { scenario.bad_route(&mut random) } else { route })
        };
        let batch: Vec<_> = chunk.iter().enumerate().map(route).collect();
        let (refused, time) = timed(|| write_batch(&mut checker, &batch));
        ensure!(refused? == BATCH / 100, "the wrong routes were refused");
        total += time;
    }
    time("mean insert with 1% violating", total / (20 * BATCH as u32));
    let statistics = checker.statistics();
    line(
        "checks that needed no solver",
        format_args!("{:.3}%", 100.0 * statistics.cache_hits as f64 / statistics.checks as f64),
    );
    Ok(())
}

pub(crate) fn against_reference(scenario: &Scenario) -> Result<()> {
    heading(&format!("A route on {}, against checkers that start afresh on 1,000 routes", scenario.name));
    let (routes, mut checker) = (scenario.routes(1_000_000), scenario.checker(scenario.policy())?);
    let first = insert(scenario, &mut checker, &routes[..1000])?;
    let options = Options { budget: Duration::from_secs(600), ..Options::default() };
    let (reference, state) =
        (Reference::new(bind(&scenario.program, scenario.policy())?, options), checker.state().clone());
    let fast = (insert(scenario, &mut checker, &routes[1000..])? * 999 + first) / 1000;
    time("p4gate: mean of 1,000,000 inserts, from no proofs", fast);

    let updates: Vec<_> = routes[1000..1005].iter().map(|&route| scenario.route("insert", route)).collect();
    let (broken, plain) =
        timed(|| updates.iter().map(|update| reference.broken_rules(&state, update)).collect::<Result<Vec<_>, _>>());
    ensure!(broken?.concat().is_empty(), "the reference refuses a safe route");
    time("the plain checker", plain / updates.len() as u32);
    ratio("ratio", plain / updates.len() as u32, fast, "target on fabric: at least 10,000");

    let script = std::env::temp_dir().join(format!("p4gate-bench-{}.smt2", std::process::id()));
    std::fs::write(&script, reference.smtlib(&state, &updates[0])?)?;
    match timed(|| Command::new("z3").arg("-T:120").arg(&script).output()) {
        (Ok(output), z3) => {
            let answers = String::from_utf8_lossy(&output.stdout);
            ensure!(!answers.lines().any(|answer| answer == "sat"), "Z3 refuses a safe route");
            time(
                if answers.contains("timeout") {
                    "Z3 on the SMT-LIB export: gave up after"
                } else {
                    "Z3 on the SMT-LIB export"
                },
                z3,
            );
            ratio("ratio", z3, fast, "the same target");
        }
        (Err(_), _) => line("Z3", "is not installed"),
    }
    Ok(std::fs::remove_file(script)?)
}

/// The source address is secret. The ACL reads it, so the type check fails and the solver has to decide.
pub(crate) fn labelled(scenario: &Scenario, count: usize) -> Result<()> {
    heading(&format!("Routes on {} with a secret source address", scenario.name));
    let field = if scenario.is_fabric { "ipv4.src_addr], top: [inner_ipv4.src_addr" } else { "ipv4.src" };
    let checksum = if scenario.is_fabric { "ipv4.hdr_checksum" } else { "ipv4.checksum" };
    let labels =
        format!("labels: {{order: [low < high < top], fields: {{high: [{field}]}}, declassify: [{checksum}]}}");
    let labelled = format!("{labels}{}  - {{name: no-leaks, noninterference: true}}", scenario.policy());
    ensure!(
        !bind(&scenario.program, &labelled)?.label_flows(&scenario.program, None).is_empty(),
        "the type check settles it"
    );
    let routes = scenario.routes(count);
    let mut sides = [scenario.checker(scenario.policy())?, scenario.checker(&labelled)?].map(|it| (it, Duration::ZERO));
    // They take turns, so that a busy moment of the machine hits both alike.
    for turn in routes.chunks(10 * BATCH) {
        for (checker, total) in &mut sides {
            *total += insert(scenario, checker, turn)? * turn.len() as u32;
        }
    }
    let [plain, secret] = sides.map(|(_, total)| total / routes.len().max(1) as u32);
    time(&format!("mean of {count} inserts without labels"), plain);
    time("with labels and `noninterference`", secret);
    ratio("ratio", secret, plain, "target on fabric: at most 2");
    Ok(())
}
