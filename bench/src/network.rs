//! What a route costs in a fat tree under rules about the network, against what it costs on one switch.

use crate::measure::*;
use crate::scenario::{ROUTER_MAC, Route, Scenario, parse_policy};
use anyhow::{Context, Result, anyhow, ensure};
use p4gate_model::State;
use p4gate_policy::SwitchId;
use p4gate_verify::{Checker, NetworkChecker, Options};
use rand::seq::SliceRandom;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Every switch has a route to each of this many prefixes.
const PREFIXES: usize = 5_000;
/// The one switch and the small tree take turns this often, since a busy moment of the machine can last a whole run.
const RUNS: u32 = 10;
const FIRST_ADDRESS: u32 = 0x1400_0000;
/// The next hop that spreads over a switch's uplinks. Any other has the number of its port.
const UP: u32 = 100;

/// Each with its pod, or its column, and its place there.
#[derive(Clone, Copy)]
enum Role {
    Edge(u32, u32),
    Aggregation(u32, u32),
    Core(u32, u32),
}

/// A switch has `2 * half` ports, of which the first half lead down.
struct FatTree {
    half: u32,
    roles: Vec<Role>,
}

impl Role {
    fn name(self) -> String {
        match self {
            Self::Edge(pod, place) => format!("e{pod}.{place}"),
            Self::Aggregation(pod, place) => format!("a{pod}.{place}"),
            Self::Core(column, place) => format!("c{column}.{place}"),
        }
    }
}

impl FatTree {
    fn new(half: u32) -> Self {
        let all = |count, role: fn(u32, u32) -> Role| (0..count).flat_map(move |a| (0..half).map(move |b| role(a, b)));
        let roles = all(2 * half, Role::Edge).chain(all(2 * half, Role::Aggregation)).chain(all(half, Role::Core));
        Self { half, roles: roles.collect() }
    }

    fn names(&self, is_wanted: impl Fn(Role) -> bool) -> String {
        self.roles.iter().filter(|&&role| is_wanted(role)).map(|role| role.name()).collect::<Vec<_>>().join(", ")
    }

    fn policy(&self, scenario: &Scenario) -> String {
        let dst = scenario.either("ipv4.dst", "ipv4.dst_addr");
        // Under an MPLS label, a packet can hide a second IPv4 header from the first switch and show it to the next.
        let no_mpls = scenario.either("", ", '!extract_header(mpls)'");
        let is_telnet = scenario.either("l4.dport == 23", "extract_header(ipv4) && tcp.dport == 23");
        let mut links = Vec::new();
        for (&role, up) in self.roles.iter().flat_map(|role| (0..self.half).map(move |up| (role, up))) {
            let (peer, port) = match role {
                Role::Edge(pod, place) => (Role::Aggregation(pod, up), place + 1),
                Role::Aggregation(pod, place) => (Role::Core(place, up), pod + 1),
                Role::Core(..) => continue,
            };
            links.push(format!("[{}/{}, {}/{port}]", role.name(), self.half + up + 1, peer.name()));
        }
        let pod =
            |wanted| self.names(|role| matches!(role, Role::Edge(pod, _) | Role::Aggregation(pod, _) if pod == wanted));
        let cores = self.names(|role| matches!(role, Role::Core(..)));
        format!(
            "
network: {{switches: [{}], links: [{}]}}
assume: [ingress_port != 255{no_mpls}]
rules:
  - {{name: no-loops, loop_free: true}}
  - {{name: pod-local, locality: [{}], when: {dst} in 20.0.0.0/11}}
  - {{name: through-the-core, waypoint: {{from: [{}], to: [{}], through: [[{cores}]]}}}}
  - {{name: vault-closed, assert: 'if({dst} in 10.9.0.0/16, !forward)'}}
  - {{name: no-telnet, assert: 'if({is_telnet}, !forward)'}}",
            self.names(|_| true),
            links.join(", "),
            pod(0),
            pod(0),
            pod(1),
        )
    }

    /// Each pod has a /11, each edge switch a /14 of that, and each route a /24.
    fn route(&self, role: Role, prefix: u32) -> Route {
        let (pod, edge, index) =
            (prefix % (2 * self.half), prefix / (2 * self.half) % self.half, prefix / (2 * self.half * self.half));
        let hop = match role {
            Role::Edge(own_pod, place) if (own_pod, place) == (pod, edge) => 1 + index % self.half,
            Role::Aggregation(own_pod, _) if own_pod == pod => 1 + edge,
            Role::Core(..) => 1 + pod,
            _ => UP,
        };
        Route { address: FIRST_ADDRESS | pod << 21 | edge << 18 | index << 8, length: 24, hop }
    }

    /// The switches with all but their routes. As on the one switch, these first writes pay for the formulas.
    fn checkers(&self, scenario: &Scenario) -> Result<(Arc<NetworkChecker>, Vec<Checker>)> {
        let (policy, options) =
            (parse_policy(&self.policy(scenario))?, Options { budget: Duration::from_secs(60), ..Options::default() });
        let network = NetworkChecker::new(policy.network().context("it has a network")?.clone(), options.budget);
        let ports = || 1..=2 * self.half;
        let mut setup = scenario.ports(2 * self.half);
        setup.extend(ports().flat_map(|port| {
            [scenario.member_to("insert", port, port, ROUTER_MAC), scenario.next_hop("insert", port, "member", port)]
        }));
        setup.push(scenario.group("insert", UP, &ports().skip(self.half as usize).collect::<Vec<_>>()));
        setup.push(scenario.next_hop("insert", UP, "group", UP));
        let checker = |switch| {
            let bound =
                policy.bind_at(&scenario.program, Some(SwitchId(switch))).map_err(|error| anyhow!("{error}"))?;
            let mut checker = Checker::new(State::new(scenario.program.clone()), Arc::new(bound), options);
            checker.join(&network, scenario.name);
            Ok(checker)
        };
        let mut checkers: Vec<Checker> = (0..self.roles.len()).map(checker).collect::<Result<_>>()?;
        for checker in &mut checkers {
            ensure!(write_batch(checker, &setup)? == 0, "the setup was refused");
        }
        Ok((network, checkers))
    }

    /// The switches take turns, a batch each, and each gets its routes in an order of its own.
    fn fill(&self, scenario: &Scenario) -> Result<Filled> {
        let started = Instant::now();
        let ((network, mut checkers), mut random) = (self.checkers(scenario)?, scenario.random());
        let setup = started.elapsed();
        let routes_of = |&role| {
            let mut routes: Vec<_> = (0..PREFIXES as u32).map(|prefix| self.route(role, prefix)).collect();
            routes.shuffle(&mut random);
            routes
        };
        let (routes, mut rounds) = (self.roles.iter().map(routes_of).collect::<Vec<_>>(), Vec::new());
        for first in (0..PREFIXES).step_by(BATCH) {
            let mut total = Duration::ZERO;
            for (checker, routes) in checkers.iter_mut().zip(&routes) {
                total +=
                    mean_of_safe(checker, routes[first..first + BATCH].iter().map(|&it| scenario.route("insert", it)))?;
            }
            rounds.push(total / checkers.len() as u32);
        }
        Ok(Filled { network, checkers, setup, rounds })
    }
}

struct Filled {
    network: Arc<NetworkChecker>,
    checkers: Vec<Checker>,
    setup: Duration,
    /// The mean insert of each round.
    rounds: Vec<Duration>,
}

impl Filled {
    fn mean(&self) -> Duration {
        self.rounds.iter().sum::<Duration>() / self.rounds.len() as u32
    }

    /// `mean` may be of more runs than this one.
    fn report(self, scenario: &Scenario, mean: Duration) -> Result<()> {
        let Self { network, mut checkers, setup, rounds } = self;
        time(
            &format!("{} switches: mean of {} inserts, from no proofs", checkers.len(), checkers.len() * PREFIXES),
            mean,
        );
        time("  before them: formulas, ports and next hops, in all", setup);
        line("  by round", format_args!("{rounds:.2?}"));
        line("  searches through the network", network.searches());

        // The edge switch that has the first prefix sends part of it back up.
        let looping = scenario.route("insert", Route { address: FIRST_ADDRESS, length: 25, hop: UP });
        time("  refusing a route that makes a loop", single(&mut checkers[0], &looping, false)?);
        // It sends part of its own /14 up, which would be a loop if any other switch had a route for that part.
        let astray = Route { address: FIRST_ADDRESS | 0x3_ff00, length: 25, hop: UP };
        time(
            "  passing a route that strays from the plan",
            single(&mut checkers[0], &scenario.route("insert", astray), true)?,
        );
        Ok(())
    }
}

pub(crate) fn run(scenario: &Scenario) -> Result<()> {
    heading(&format!("Routes in a fat tree of {}, in batches of {BATCH}", scenario.name));
    let (small, large) = (FatTree::new(2), FatTree::new(4));
    let routes = scenario.routes(small.roles.len() * PREFIXES);
    let runs = scenario.either(RUNS, 1);
    let (mut alone, mut in_small, mut last) = (Duration::ZERO, Duration::ZERO, None);
    for _ in 0..runs {
        let inserts = routes.iter().map(|&it| scenario.route("insert", it));
        alone += mean_of_safe(&mut scenario.checker(scenario.policy())?, inserts)? / runs;
        in_small += last.insert(small.fill(scenario)?).mean() / runs;
    }
    time(&format!("one switch: mean of {} inserts, from no proofs", routes.len()), alone);
    last.context("there is a run")?.report(scenario, in_small)?;
    if scenario.is_fabric {
        ratio("ratio to one switch", in_small, alone, "a far larger parser");
        return Ok(());
    }
    ratio("ratio to one switch", in_small, alone, "target: at most 10");
    let filled = large.fill(scenario)?;
    let in_large = filled.mean();
    filled.report(scenario, in_large)?;
    ratio("ratio to 20 switches", in_large, in_small, "target: at most 4");
    Ok(())
}
