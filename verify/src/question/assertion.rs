//! The assertion language, evaluated on a run's outcomes.

use super::{Breach, Cause, Setting, escapes, point};
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Event, Leaving, Machine, Point, Run, World};
use p4gate_model::program::FieldId;
use p4gate_model::{DROP_PORT, PORT_WIDTH, Program};
use p4gate_policy::{Arithmetic, Comparison, Condition, Kind, Number, Operator};
use rustc_hash::FxHashMap;
use std::rc::Rc;

pub(super) struct Judge<'a> {
    pub(super) setting: &'a Setting,
    pub(super) circuit: &'a mut Circuit,
    pub(super) run: &'a Run,
    /// One for each copy that may leave, and last the one for a packet of which none does.
    pub(super) outcomes: Rc<[Outcome<'a>]>,
    original_port: Word,
    /// Whether the run follows only one of a group's replicas.
    sampled: Bit,
    /// For each thing that can happen on the way: the passes in which it can, and when.
    happenings: FxHashMap<Happening, Vec<(usize, Bit)>>,
    guesses: FxHashMap<Happening, Bit>,
    pub(super) guessed: Bit,
    pub(super) reparsed: Bit,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Happening {
    Applied(usize),
    Hit(usize),
    Ran(usize),
}

pub(super) struct Outcome<'a> {
    pub(super) exists: Bit,
    pub(super) port: Word,
    pub(super) copy: Option<&'a Leaving>,
    /// By header.
    emitted: Vec<Bit>,
    /// By pass: whether it lies on the way to this outcome.
    on_the_way: Vec<bool>,
}

/// Where a condition is evaluated.
#[derive(Clone, Copy)]
pub(super) struct Spot<'s> {
    pub(super) outcome: &'s Outcome<'s>,
    machine: &'s Machine,
    traversed: bool,
}

fn happening(condition: &Condition) -> Option<Happening> {
    match condition {
        Condition::Applied(table) => Some(Happening::Applied(table.0)),
        Condition::Hit(table) => Some(Happening::Hit(table.0)),
        Condition::Ran(action) => Some(Happening::Ran(action.0)),
        _ => None,
    }
}

impl<'a> Judge<'a> {
    pub(super) fn new(setting: &'a Setting, circuit: &'a mut Circuit, run: &'a Run) -> Self {
        let drop_port = Word::number(DROP_PORT.into(), PORT_WIDTH);
        let (mut outcomes, mut original_port) = (Vec::new(), drop_port.clone());
        for copy in &run.copies {
            let mut on_the_way = vec![false; run.passes.len()];
            run.lineage(copy.pass).for_each(|pass| on_the_way[pass] = true);
            let emitted = copy.emitted(&setting.program, circuit).into_iter().map(|[_, whole]| whole).collect();
            outcomes.push(Outcome {
                exists: copy.leaves,
                port: copy.port.clone(),
                copy: Some(copy),
                emitted,
                on_the_way,
            });
            if !run.is_replica(copy) {
                original_port = circuit.select_word(copy.leaves, &copy.port, &original_port);
            }
        }
        let escapes = escapes(circuit, run);
        let exists = !circuit.any(run.copies.iter().map(|copy| copy.leaves).chain([escapes]));
        outcomes.push(Outcome {
            exists,
            port: drop_port,
            copy: None,
            emitted: Vec::new(),
            on_the_way: vec![true; run.passes.len()],
        });

        let mut happenings = FxHashMap::<_, Vec<_>>::default();
        for step in &run.steps {
            let mut note = |what, when| happenings.entry(what).or_default().push((step.pass, when));
            match step.event {
                Event::Lookup { table, hit, .. } if !setting.program.is_plain_code(table) => {
                    note(Happening::Applied(table.0), step.guard);
                    note(Happening::Hit(table.0), circuit.and(step.guard, hit));
                }
                Event::Action { action, .. } | Event::Snapshot(Point::Action(action), _) => {
                    note(Happening::Ran(action.0), step.guard)
                }
                _ => {}
            }
        }
        let sampled = circuit.any(run.passes.iter().filter(|pass| pass.is_sample()).map(|pass| pass.guard));
        Self {
            setting,
            circuit,
            run,
            outcomes: outcomes.into(),
            original_port,
            sampled,
            happenings,
            guesses: FxHashMap::default(),
            guessed: Bit::FALSE,
            reparsed: Bit::TRUE,
        }
    }

    /// The breaches of a switch that parses as this run does and then drops everything.
    pub(super) fn of_blackhole(setting: &Setting, circuit: &mut Circuit, run: &Run, kind: &Kind) -> Vec<Breach> {
        let dropping = Run { steps: Vec::new(), copies: Vec::new(), passes: run.passes[..1].to_vec(), ..run.clone() };
        let Kind::Assert { at, condition } = kind else { return Vec::new() };
        Judge::new(setting, circuit, &dropping).assertion(at.map(point), condition, None)
    }

    pub(super) fn program(&self) -> &'a Program {
        &self.setting.program
    }

    pub(super) fn of_input(&mut self, condition: &Condition) -> Bit {
        let outcomes = self.outcomes.clone();
        self.holds(
            condition,
            Spot { outcome: &outcomes[outcomes.len() - 1], machine: &self.run.parsed, traversed: false },
        )
    }

    /// The way to a dropped packet's outcome runs through all its replicas. A run that follows one of them has to
    /// allow that another does anything that a replica can do: this makes those guesses, and gives a visit to `at`.
    pub(super) fn guess(
        &mut self,
        world: &mut dyn World,
        at: Option<Point>,
        condition: &Condition,
        elsewhere: Bit,
    ) -> Option<(Bit, Machine)> {
        let (run, sampled) = (self.run, self.sampled);
        let in_sample = |pass: usize| run.passes[pass].is_sample();
        let mut guess = |circuit: &mut Circuit, guessed: &mut Bit, allowed| {
            let free = world.approximation(circuit, &[], 1).bit(0);
            let guess = circuit.all([free, sampled, allowed]);
            *guessed = circuit.or(*guessed, guess);
            guess
        };
        for (&what, passes) in &self.happenings {
            let is_open = !self.guesses.contains_key(&what) && passes.iter().any(|&(pass, _)| in_sample(pass));
            if is_open && condition.mentions(&|part| happening(part) == Some(what)) {
                self.guesses.insert(what, guess(self.circuit, &mut self.guessed, Bit::TRUE));
            }
        }
        let mut visits =
            run.steps.iter().filter(|step| matches!(step.event, Event::Snapshot(point, _) if Some(point) == at));
        visits.find(|step| in_sample(step.pass))?;
        let visited = guess(self.circuit, &mut self.guessed, elsewhere);
        Some((visited, run.parsed.arbitrary(|width| world.approximation(self.circuit, &[], width))))
    }

    pub(super) fn assertion(
        &mut self,
        at: Option<Point>,
        condition: &Condition,
        guessed_visit: Option<(Bit, Machine)>,
    ) -> Vec<Breach> {
        let binds_all = at.is_none() || condition.mentions(&|part| *part == Condition::TraversePath);
        let snapshots = self.run.steps.iter().filter(|_| at.is_some()).filter_map(|step| match &step.event {
            Event::Snapshot(point, machine) if Some(*point) == at => Some((step, machine)),
            _ => None,
        });
        let snapshots: Vec<_> = snapshots.collect();
        let outcomes = self.outcomes.clone();
        let breach = |outcome: &Outcome| {
            let visits = snapshots
                .iter()
                .filter(|(step, _)| outcome.on_the_way[step.pass])
                .map(|&(step, machine)| (step.guard, machine));
            let guessed =
                guessed_visit.iter().filter(|_| outcome.copy.is_none()).map(|(guard, machine)| (*guard, machine));
            let (mut broken, mut visited, mut outputs) = (Bit::FALSE, Bit::FALSE, Vec::new());
            for (guard, machine) in visits.chain(guessed) {
                let here = self.fails(condition, Spot { outcome, machine, traversed: true }, guard, &mut outputs);
                (broken, visited) = (self.circuit.or(broken, here), self.circuit.or(visited, guard));
            }
            if binds_all {
                let here = self.fails(
                    condition,
                    Spot { outcome, machine: &self.run.parsed, traversed: false },
                    !visited,
                    &mut outputs,
                );
                broken = self.circuit.or(broken, here);
            }
            Breach {
                when: self.circuit.and(outcome.exists, broken),
                cause: Cause::Outcome(outcome.port.clone()),
                outputs,
            }
        };
        outcomes.iter().map(breach).collect()
    }

    pub(super) fn holds(&mut self, condition: &Condition, spot: Spot) -> Bit {
        let outcome = spot.outcome;
        match condition {
            Condition::Const(value) => Bit::from(*value),
            Condition::Not(inner) => !self.holds(inner, spot),
            Condition::All(parts) | Condition::Any(parts) => {
                let parts: Vec<Bit> = parts.iter().map(|part| self.holds(part, spot)).collect();
                if matches!(condition, Condition::All(_)) { self.circuit.all(parts) } else { self.circuit.any(parts) }
            }
            Condition::If(parts) => {
                let [test, then, otherwise] = parts.each_ref().map(|part| self.holds(part, spot));
                self.circuit.select(test, then, otherwise)
            }
            Condition::Compare { op, left, right, arithmetic } => {
                let mut present = Bit::TRUE;
                let [left, right] = [left, right].map(|side| self.number(side, spot, *arithmetic, &mut present));
                let less = if arithmetic.signed { Circuit::signed_less } else { Circuit::less };
                let holds = match op {
                    Comparison::Equal | Comparison::NotEqual => {
                        self.circuit.equal(&left, &right).is(*op == Comparison::Equal)
                    }
                    Comparison::Less | Comparison::GreaterOrEqual => {
                        less(self.circuit, &left, &right).is(*op == Comparison::Less)
                    }
                    Comparison::Greater | Comparison::LessOrEqual => {
                        less(self.circuit, &right, &left).is(*op == Comparison::Greater)
                    }
                };
                self.circuit.and(present, holds)
            }
            Condition::In { value, ranges, arithmetic } => {
                let mut present = Bit::TRUE;
                let value = self.number(value, spot, *arithmetic, &mut present);
                let within: Vec<Bit> =
                    ranges.iter().map(|(low, high)| self.circuit.in_range(&value, low, high)).collect();
                let within = self.circuit.any(within);
                self.circuit.and(present, within)
            }
            Condition::Forward => Bit::from(outcome.copy.is_some()),
            Condition::Cloned => Bit::from(outcome.copy.is_some_and(|copy| self.run.is_clone(copy))),
            Condition::TraversePath => Bit::from(spot.traversed),
            Condition::Extracted(header) => self.run.parsed.was_extracted(*header),
            Condition::Emitted(header) => outcome.emitted.get(header.0).copied().unwrap_or(Bit::FALSE),
            Condition::Constant(field) => self.stays_constant(*field, spot),
            Condition::Applied(_) | Condition::Hit(_) | Condition::Ran(_) => {
                let what = happening(condition);
                let passes = what.and_then(|what| self.happenings.get(&what)).into_iter().flatten();
                let guess = what.and_then(|what| self.guesses.get(&what)).filter(|_| outcome.copy.is_none());
                self.circuit.any(
                    passes.filter(|(pass, _)| outcome.on_the_way[*pass]).map(|&(_, when)| when).chain(guess.copied()),
                )
            }
        }
    }

    pub(super) fn leaves_with(&self, field: FieldId, outcome: &Outcome) -> Bit {
        match outcome.copy {
            Some(_) if self.program().header(field.header).is_metadata => Bit::TRUE,
            Some(_) => outcome.emitted[field.header.0],
            None => Bit::FALSE,
        }
    }

    fn stays_constant(&mut self, field: FieldId, spot: Spot) -> Bit {
        let (program, Some(copy)) = (self.program(), spot.outcome.copy) else { return Bit::TRUE };
        let mut same = self.circuit.equal(&spot.machine.field(program, field), &copy.machine.field(program, field));
        if program.field(field).varbit {
            let same_length =
                self.circuit.equal(spot.machine.varbit_bytes(field.header), copy.machine.varbit_bytes(field.header));
            same = self.circuit.and(same, same_length);
        }
        let kept = self.circuit.and(self.leaves_with(field, spot.outcome), same);
        self.circuit.implies(spot.machine.is_valid(field.header), kept)
    }

    /// Narrows `present` to the inputs in which every field that the number reads is there.
    fn number(&mut self, number: &Number, spot: Spot, arithmetic: Arithmetic, present: &mut Bit) -> Word {
        let (program, width) = (self.program(), arithmetic.width);
        let (field, machine, is_there) = match number {
            Number::Field(field) => (*field, spot.machine, spot.machine.is_valid(field.header)),
            Number::Out(field) => (
                *field,
                spot.outcome.copy.map_or(spot.machine, |copy| &copy.machine),
                self.leaves_with(*field, spot.outcome),
            ),
            Number::Const(value) => return Word::of(value, width),
            Number::IngressPort => return self.run.port.resized(width),
            Number::EgressPort => return spot.outcome.port.resized(width),
            Number::OriginalPort => return self.original_port.resized(width),
            Number::PacketLength => return self.run.length.resized(width),
            Number::Binary(op, operands) => {
                let [a, b] = operands.each_ref().map(|operand| self.number(operand, spot, arithmetic, present));
                return operate(self.circuit, *op, &a, &b, arithmetic.signed);
            }
        };
        *present = self.circuit.and(*present, is_there);
        let value = machine.field(program, field);
        if program.field(field).signed { value.sign_extended(width) } else { value.resized(width) }
    }
}

fn operate(circuit: &mut Circuit, op: Operator, a: &Word, b: &Word, signed: bool) -> Word {
    match op {
        Operator::Add => circuit.add(a, b),
        Operator::Subtract => circuit.subtract(a, b),
        Operator::Multiply => circuit.multiply(a, b),
        Operator::Divide => circuit.divide(a, b).0,
        Operator::Remainder => circuit.divide(a, b).1,
        Operator::And => circuit.bitwise(a, b, Circuit::and),
        Operator::Or => circuit.bitwise(a, b, Circuit::or),
        Operator::Xor => circuit.bitwise(a, b, Circuit::xor),
        Operator::ShiftLeft => circuit.shift_left(a, b),
        Operator::ShiftRight => circuit.shift_right(a, b, if signed { a.sign() } else { Bit::FALSE }),
    }
}
