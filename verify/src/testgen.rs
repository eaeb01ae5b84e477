//! Packets that try every part of a program, with what the model says of each, to hold a real switch against.

mod aims;
mod prediction;
mod search;
mod world;

pub use prediction::{Agreement, ExpectedCopy, Prediction};

use aims::Aim;
use p4gate_model::{Program, State};
use p4gate_p4info::Update;
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rustc_hash::{FxHashMap, FxHashSet};
use search::{Candidate, Search};
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How many resubmits, recirculations and egress clones in a row a test may need.
const MAX_REPEATS: usize = 3;
/// How many packets are tried for one aim, where the model's approximations lead the solver astray.
const TRIES: usize = 3;

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// Packets arrive only on these, and leave on them if they can. Empty for any port.
    pub ports: Vec<u32>,
    /// No packet arrives here.
    pub cpu_port: Option<u32>,
    /// Whether to aim at the faults on which BMv2 aborts or hangs.
    pub with_stops: bool,
    pub seed: u64,
    /// For the whole search.
    pub budget: Duration,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Test {
    pub port: u32,
    pub packet: Vec<u8>,
    /// What to write to a fresh switch first, if the entries were not given.
    pub entries: Vec<Update>,
    pub out: Vec<ExpectedCopy>,
    /// Whether the copies, their ports and their lengths are the same whatever the unknowns are.
    pub is_certain: bool,
    /// The fault on which BMv2 stops.
    pub stops: Option<String>,
    /// What this test is the first to reach.
    pub reaches: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Obstacle {
    Impossible,
    NeedsUnknown,
    StopsTheSwitch,
    TooDeep,
    Approximated,
    OutOfTime,
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Impossible => "no packet gets there",
            Self::NeedsUnknown => {
                "it takes an unknown, such as a register's value or a selector's pick, or many parser rounds"
            }
            Self::StopsTheSwitch => "every packet that gets there stops the switch",
            Self::TooDeep => "no packet gets there within the repeats and rounds that were followed",
            Self::Approximated => "it depends on something that the model only approximates",
            Self::OutOfTime => "the budget ran out",
        })
    }
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Suite {
    pub tests: Vec<Test>,
    pub unreached: Vec<(String, Obstacle)>,
}

struct Generator<'a> {
    program: &'a Arc<Program>,
    /// The given entries, or else just the program's own.
    state: &'a State,
    random: Xoshiro256PlusPlus,
    reached: FxHashSet<Aim>,
    tests: Vec<Test>,
}

/// Without `entries`, each test brings its own.
pub fn generate(program: &Arc<Program>, entries: Option<&State>, settings: &Settings) -> Suite {
    let (fresh, deadline) = (State::new(program.clone()), Instant::now() + settings.budget);
    let (state, random) = (entries.unwrap_or(&fresh), Xoshiro256PlusPlus::seed_from_u64(settings.seed));
    let mut generator = Generator { program, state, random, reached: FxHashSet::default(), tests: Vec::new() };
    let (mut open, mut obstacles) = (aims::declared(state), FxHashMap::default());
    let declared: FxHashSet<Aim> = open.iter().copied().collect();
    for repeats in 1..=MAX_REPEATS {
        let mut search = Search::new(program, entries, settings, repeats, deadline);
        let known: FxHashSet<Aim> = open.iter().copied().collect();
        open.extend(
            search.aims().filter(|aim| !known.contains(aim) && (settings.with_stops || !matches!(aim, Aim::Stop(..)))),
        );
        // A packet that goes deep reaches much on its way.
        for &aim in open.iter().rev() {
            if !generator.reached.contains(&aim) {
                obstacles.extend(generator.reach(&mut search, aim).err().map(|obstacle| (aim, obstacle)));
            }
        }
        open.retain(|aim| !generator.reached.contains(aim));
        let goes_deeper = search.goes_deeper();
        if repeats == MAX_REPEATS && goes_deeper {
            obstacles.values_mut().filter(|it| **it == Obstacle::Impossible).for_each(|it| *it = Obstacle::TooDeep);
        }
        if !goes_deeper || open.is_empty() {
            break;
        }
    }
    // Most extractions cannot have most errors, nor most comparisons both boundaries.
    let is_news =
        |aim: &Aim, obstacle| declared.contains(aim) || !matches!(obstacle, Obstacle::Impossible | Obstacle::TooDeep);
    let unreached =
        open.iter().filter_map(|aim| Some((aim, *obstacles.get(aim)?))).filter(|&(aim, it)| is_news(aim, it));
    Suite {
        tests: generator.tests,
        unreached: unreached.map(|(aim, obstacle)| (aim.describe(state), obstacle)).collect(),
    }
}

impl Generator<'_> {
    fn reach(&mut self, search: &mut Search, aim: Aim) -> Result<(), Obstacle> {
        let mut is_exact = true;
        for _ in 0..TRIES {
            let candidate = search.find(aim, &mut self.random)?;
            is_exact &= candidate.is_exact;
            if self.keep(candidate, aim) {
                return Ok(());
            }
        }
        // A selector's pick, or a port that is down, is in the formula of picked entries but in no entry.
        Err(if is_exact { Obstacle::NeedsUnknown } else { Obstacle::Approximated })
    }

    /// Makes a test of a packet, if it really reaches the aim.
    fn keep(&mut self, Candidate { port, packet, wanted, .. }: Candidate, aim: Aim) -> bool {
        let picked = wanted.map(|wanted| crate::installable::install(self.program, &wanted));
        let mut prediction = Prediction::of(picked.as_ref().map_or(self.state, |(state, _)| state), port, &packet);
        let (mut reached, stops) = (prediction.reached(), prediction.stops());
        if !reached.contains(&aim) || prediction.escapes() || stops.is_some() != matches!(aim, Aim::Stop(..)) {
            return false;
        }
        let out = if stops.is_some() { Vec::new() } else { prediction.expected() };
        // What a dropped packet passes shows in nothing, so it deserves a packet of its own.
        let is_own = |other: &Aim| picked.is_none() || other.holds_for_any_entries(self.program);
        reached.retain(|other| (*other == aim || !out.is_empty()) && is_own(other) && self.reached.insert(*other));
        self.tests.push(Test {
            port,
            packet,
            out,
            is_certain: prediction.is_certain(),
            stops,
            reaches: reached.iter().map(|aim| aim.describe(self.state)).collect(),
            entries: picked.map(|(_, entries)| entries).unwrap_or_default(),
        });
        true
    }
}
