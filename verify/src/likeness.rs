//! Whether two programs treat every packet alike under the same entries.
//!
//! Both run on one input in one circuit. What they do not decide themselves is shared: the packet's bytes by their
//! offset, a lookup's result by its key, a register by its index, and the other unknowns by name. Three formulas follow
//! each other until one settles the matter:
//!
//! 1. `stages` proves each trip through the pipeline alike from any state, and so any number of rounds by induction.
//! 2. Whole runs from a packet's arrival, compared header by header. A solution is replayed on real entries.
//! 3. If the replay shows no difference, as when the two cut a packet into other headers: whole runs, byte by byte.

mod arriving;
mod entries;
pub(crate) mod functions;
mod miter;
pub(crate) mod outcomes;
mod pairing;
mod replay;
mod stages;
mod world;

use crate::checker::{MAX_REPEATS, Options};
use crate::verdict::{Witness, out_of_time};
use miter::{Miter, OutOfTime};
use outcomes::Detail;
use p4gate_model::circuit::Bit;
use p4gate_model::exec::{self, Gap, Input, Packet, Watch};
use p4gate_model::program::{Effect, Expr, HashInput, Statement};
use p4gate_model::{Dialect, Program};
use pairing::{Pairing, Pairs};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

/// How many solutions of one formula may fail to show a difference before it is given up.
const MAX_DOUBTS: usize = 8;

#[derive(Clone, Debug)]
pub enum Likeness {
    Alike,
    Different(Box<Difference>),
    /// With the cause.
    Undecided(String),
}

/// A packet that two programs treat differently, as replayed on both.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Difference {
    /// What differs, such as ``the header `ipv4` ``.
    pub what: String,
    /// Both have the same packet. The first has the entries.
    pub witnesses: [Witness; 2],
}

/// Why no entry can be the same for both programs.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Incomparable(String);

impl Likeness {
    /// The budget is for the whole answer.
    pub fn of(programs: [&Program; 2], options: Options) -> Result<Self, Incomparable> {
        if programs.iter().any(|program| program.dialect == Dialect::SchemaOnly) {
            return Err(Incomparable("a P4Info alone is no program".into()));
        }
        let programs =
            [programs[0], &with_digests_of(programs[0], programs[1])].map(|it| Arc::new(showing_selectors(it)));
        let (pairing, deadline) = (Pairing::of(programs)?, Instant::now() + options.budget);
        Ok(match decide(&pairing, options, deadline) {
            Ok(Self::Alike) => pairing.caveat().map_or(Self::Alike, Self::Undecided),
            Ok(other) => other,
            Err(OutOfTime) => Self::Undecided(out_of_time(options.budget)),
        })
    }
}

/// Gives the digests of `new` the names of their partners, since a compiler makes one up for a list in braces.
fn with_digests_of(old: &Program, new: &Program) -> Program {
    fn name(statement: &Statement) -> Option<&str> {
        if let Effect::Digest { name, .. } = &statement.effect { Some(name) } else { None }
    }
    let names = [old, new].map(|program| Vec::from_iter(BTreeSet::from_iter(program.statements().filter_map(name))));
    let pairs = Pairs::by(
        names.each_ref().map(Vec::len),
        &[&|side, at| Some(names[side][at].into()), &|_, _| Some(String::new())],
    );
    let renamed: BTreeMap<_, _> =
        pairs.all.iter().filter_map(|&[old, new]| Some((names[1][new?], names[0][old?]))).collect();
    new.edited(|program| {
        for action in program.tables.iter_mut().flat_map(|table| &mut table.actions) {
            for statement in Arc::make_mut(&mut action.body) {
                if let Effect::Digest { name, .. } = &mut statement.effect {
                    *name = renamed.get(name.as_str()).map_or(name.clone(), |&partner| partner.into());
                }
            }
        }
    })
}

/// Which member a selector picks is an unknown that both programs share, so what it hashes is compared by itself.
fn showing_selectors(program: &Program) -> Program {
    program.edited(|program| {
        for table in &mut program.tables {
            let Some(calculation) = table.selector.map(|selector| &program.calculations[selector.0]) else { continue };
            let value = |input: &HashInput| match input {
                HashInput::Field(field) => Expr::Field((*field).into()),
                HashInput::Const { value, .. } => Expr::Const(value.clone()),
            };
            let name = format!("{}{:?}", outcomes::SELECTOR, calculation.algorithm);
            let effect = Effect::Digest { name, fields: calculation.inputs.iter().map(value).collect() };
            for action in &mut table.actions {
                let mut body = action.body.to_vec();
                for statement in &mut body {
                    if let Effect::JumpUnless { to, .. } = &mut statement.effect {
                        *to += 1;
                    }
                }
                body.insert(0, Statement { place: table.place, effect: effect.clone() });
                action.body = body.into();
            }
        }
    })
}

fn decide(pairing: &Pairing, options: Options, deadline: Instant) -> Result<Likeness, OutOfTime> {
    let hands_over =
        |it: &Statement| matches!(it.effect, Effect::Clone { .. } | Effect::Resubmit(_) | Effect::Recirculate(_));
    if pairing.programs.iter().any(|program| program.statements().any(hands_over))
        && stages::are_alike(pairing, deadline)?
    {
        return Ok(Likeness::Alike);
    }
    for repeats in 0..=MAX_REPEATS {
        let (mut goes_on, mut doubt) = (false, None);
        for detail in [Detail::Headers, Detail::Bytes] {
            match whole_runs(Miter::new(pairing, deadline), options, repeats, detail)? {
                Finding::Different(difference) => return Ok(Likeness::Different(difference)),
                Finding::Doubt(cause) => doubt = doubt.or(Some(cause)),
                Finding::AlikeSoFar { goes_on: more } => {
                    (goes_on, doubt) = (more, None);
                    break;
                }
            }
        }
        if !goes_on {
            return Ok(doubt.map_or(Likeness::Alike, Likeness::Undecided));
        }
    }
    let endless = Gap::TooManyRepeats(MAX_REPEATS).describe(&pairing.programs[0]);
    Ok(Likeness::Undecided(format!("with some entries, {endless}")))
}

enum Finding {
    AlikeSoFar {
        goes_on: bool,
    },
    Different(Box<Difference>),
    /// The formula has a solution that the programs do not bear out.
    Doubt(String),
}

fn whole_runs(mut miter: Miter, options: Options, repeats: usize, detail: Detail) -> Result<Finding, OutOfTime> {
    let (pairing, watch) =
        (miter.shared.pairing, Watch { repeats, bytes: detail == Detail::Bytes, ..Watch::default() });
    let (port, length) = miter.port_and_length();
    let known_bytes = 3 * pairing.programs.iter().map(|program| program.parser_reach()).max().unwrap_or(0);
    let input = match detail {
        Detail::Headers => Input::Any { length: length.clone() },
        Detail::Bytes => Input::Given(Packet { bits: miter.whole_packet(known_bytes).into(), length: length.clone() }),
    };
    let runs = [0, 1].map(|side| {
        let (circuit, world) = &mut miter.world(side);
        exec::run(&pairing.programs[side], circuit, world, &watch, &port, input.clone())
    });
    let is_cpu = options.cpu_port.map_or(Bit::FALSE, |cpu| miter.is_number(&port, cpu.into()));
    let admitted = miter.circuit.all([runs[0].feasible, !is_cpu]);
    let (differences, mut doubts) = (miter.differences(&runs, detail), Vec::new());
    miter.pending =
        differences.into_iter().map(|(differs, what)| (miter.circuit.and(differs, admitted), what)).collect();
    // One difference that is only in the formula does not rule out a real one.
    while let Some((difference, what)) = miter.next_possible()? {
        match replay::confirm(&mut miter, &runs, (&port, &length), difference, &what)? {
            Ok(difference) => return Ok(Finding::Different(difference)),
            Err(cause) => doubts.push(cause),
        }
        if doubts.len() == MAX_DOUBTS {
            break;
        }
    }
    if let Some(first) = doubts.into_iter().next() {
        return Ok(Finding::Doubt(first));
    }
    let repeats = runs.iter().flat_map(|run| run.gaps()).filter(|(_, gap)| matches!(gap, Gap::TooManyRepeats(_)));
    let repeats = miter.circuit.any(repeats.map(|(guard, _)| guard));
    Ok(Finding::AlikeSoFar { goes_on: miter.is_possible(&[repeats, admitted])? })
}
