//! Random updates of every kind, from few enough values that they overlap, hide and undo each other.

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

pub(crate) struct Dice {
    random: Xoshiro256PlusPlus,
    /// The left sides of earlier updates, so that deletes and modifies often find something.
    used: Vec<(usize, String)>,
}

/// A kind of entity: how often it is written, its key, and what it may hold. `{a|b}` is a choice, `{#n}` a number
/// below `n`, and `{*n}` some of the numbers from 1 to `n`.
pub(crate) type Kind = (u32, &'static str, &'static str);

pub(crate) const TINY: &[Kind] = &[
    (2, "zones port={#4}", "{set_zone zone=0|set_zone zone=1|NoAction}"),
    (
        8,
        "routes zone={#2} {|dst=0/1|dst=128/1|dst=64/2|dst=128/2|dst=64/3|dst=96/3|dst=128/3|dst=80/4|dst=144/4|dst=81/8}",
        "{set_nexthop id={#4}|set_nexthop id={#4}|flood group={1|2|32769}|drop}",
    ),
    (1, "default routes", "{set_nexthop id={#4}|flood group=1|drop}"),
    (3, "nexthops id={#4}", "{member {1|2|3}|group {1|2}|oneshot output port={#2} ¦ output port={2|3|4}}"),
    (3, "member ecmp {1|2|3}", "output port={#5}"),
    (2, "group ecmp {1|2}", "{1|2|3|1 2|2 3|1 2 3}"),
    (
        6,
        "acl {|port={#4}} {|bits=64&&&224|bits=0&&&16|bits=128&&&129} {||span=70..150|span=90..95} priority={1|2|3}",
        "{drop|drop|mirror session={1|2}|NoAction}",
    ),
    (1, "default acl", "{drop|NoAction|NoAction|mirror session=1}"),
    (3, "exits port={#5}", "{discard|rewrite dst={7|200}|NoAction}"),
    (2, "multicast {1|2}", "{*4}"),
    (1, "clone {1|2}", "{*4}"),
];

impl Dice {
    pub(crate) fn new(seed: u64) -> Self {
        Self { random: Xoshiro256PlusPlus::seed_from_u64(seed), used: Vec::new() }
    }

    pub(crate) fn below(&mut self, limit: usize) -> usize {
        self.random.random_range(0..limit)
    }

    /// Fills in the innermost braces first. `¦` stands for a `|` that is meant literally.
    fn expand(&mut self, template: &str) -> String {
        let mut text = template.to_owned();
        while let Some(close) = text.find('}') {
            let open = text[..close].rfind('{').expect("an opening brace");
            let inner = &text[open + 1..close];
            let limit = || inner[1..].parse::<usize>().expect("a number");
            let filled = match inner.chars().next() {
                Some('#') => self.below(limit()).to_string(),
                Some('*') => {
                    (1..=limit()).filter(|_| self.random.random_bool(0.4)).map(|number| format!("{number} ")).collect()
                }
                _ => inner.split('|').collect::<Vec<_>>().choose(&mut self.random).expect("a choice").to_string(),
            };
            text.replace_range(open..=close, &filled);
        }
        text.replace('¦', "|")
    }

    pub(crate) fn update(&mut self, kinds: &[Kind]) -> String {
        let weighted: Vec<usize> =
            kinds.iter().enumerate().flat_map(|(kind, &(weight, ..))| vec![kind; weight as usize]).collect();
        let (verb, (kind, key)) = match self.used.choose(&mut self.random).cloned() {
            Some(known) if self.below(2) == 0 => (["delete", "modify", "modify"][self.below(3)], known),
            _ => {
                let kind = weighted[self.below(weighted.len())];
                ("insert", (kind, self.expand(kinds[kind].1)))
            }
        };
        if verb == "insert" {
            self.used.push((kind, key.clone()));
            self.used.drain(..self.used.len().saturating_sub(80));
        }
        let left = if key.starts_with("default") { key } else { format!("{verb} {key}") };
        if verb == "delete" { left } else { format!("{left} -> {}", self.expand(kinds[kind].2)) }
    }
}
