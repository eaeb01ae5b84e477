//! How each kind of rule about one packet is broken.

use super::assertion::Judge;
use super::{Breach, Cause, point};
use p4gate_model::circuit::{Bit, Word};
use p4gate_model::exec::{self, Event, Fault, Hop, Leaving, Remark, Run, World};
use p4gate_model::program::{HeaderId, PlaceId};
use p4gate_policy::{Hazard, Kind, Rule};

fn fault_of(hazard: Hazard) -> Fault {
    match hazard {
        Hazard::InvalidHeaderRead => Fault::InvalidHeaderRead,
        Hazard::InvalidHeaderWrite => Fault::InvalidHeaderWrite,
        Hazard::StackBounds => Fault::StackBounds,
        Hazard::RegisterBounds => Fault::RegisterBounds,
        Hazard::UninitializedRead => Fault::UninitializedRead,
        Hazard::NoEgressDecision => Fault::NoEgressDecision,
    }
}

fn faults(run: &Run, counts: impl Fn(Fault, PlaceId) -> bool) -> impl Iterator<Item = (Bit, Cause)> {
    run.steps.iter().filter_map(move |step| match step.event {
        Event::Fault(fault, place) if counts(fault, place) => Some((step.guard, Cause::Fault(fault, place))),
        _ => None,
    })
}

impl Judge<'_> {
    pub(super) fn breaches(
        &mut self,
        world: &mut dyn World,
        rule: &Rule,
        remarks: &[Remark],
        elsewhere: Bit,
    ) -> Vec<Breach> {
        let (program, run) = (self.program(), self.run);
        match &rule.kind {
            Kind::Assert { at, condition } => {
                let guessed_visit = self.guess(world, at.map(point), condition, elsewhere);
                self.assertion(at.map(point), condition, guessed_visit)
            }
            Kind::ProgramAssert(wanted) => {
                // The compiler copies an action for each table that has it.
                let source = |place| Some(program.place(place)).map(|place| (&place.file, place.line, &place.text));
                self.merged(faults(run, |fault, place| {
                    fault == Fault::AssertFailed && source(place) == source(*wanted)
                }))
            }
            Kind::Safety(hazards) => {
                let further = self.setting.policy.further_hazards(rule).flat_map(|hazard| {
                    let noted = remarks.iter().filter(move |remark| remark.noted == hazard.noted_as());
                    noted.map(move |remark| (remark.guard, Cause::Hazard(hazard, remark.place)))
                });
                self.merged(
                    faults(run, |fault, _| hazards.iter().any(|&hazard| fault_of(hazard) == fault)).chain(further),
                )
            }
            Kind::WellFormed => {
                let breach = |copy: &Leaving| {
                    let same = self.parses_back(world, copy);
                    Breach::new(
                        self.circuit.all([copy.leaves, !self.run.parser_failed, !same]),
                        Cause::Outcome(copy.port.clone()),
                    )
                };
                run.copies.iter().map(breach).collect()
            }
            Kind::Noninterference => Vec::new(),
        }
    }

    /// One breach for each cause, in whichever pass it comes about.
    fn merged(&mut self, happenings: impl Iterator<Item = (Bit, Cause)>) -> Vec<Breach> {
        let mut breaches: Vec<Breach> = Vec::new();
        for (when, cause) in happenings {
            match breaches.iter_mut().find(|breach| breach.cause == cause) {
                Some(breach) => breach.when = self.circuit.or(breach.when, when),
                None => breaches.push(Breach::new(when, cause)),
            }
        }
        breaches
    }

    /// Whether the parser finds the emitted headers in a copy that comes back in on the port where it left. A copy for
    /// the controller loses the controller's header and comes back on port 0.
    fn parses_back(&mut self, world: &mut dyn World, copy: &Leaving) -> Bit {
        let (program, circuit) = (self.program(), &mut *self.circuit);
        let (for_controller, headers): (Vec<HeaderId>, Vec<HeaderId>) =
            program.deparser.order.iter().partition(|&&header| program.header(header).is_controller_header);
        let to_cpu =
            self.setting.cpu_port.map_or(Bit::FALSE, |cpu| circuit.equal(&copy.port, &Word::number(cpu.into(), 32)));
        let to_controller =
            circuit.any(for_controller.iter().map(|&header| copy.machine.is_valid(header)).chain([to_cpu]));
        let port = circuit.select_word(to_controller, &Word::default(), &copy.port);
        let packet = copy.packet(program, circuit, &headers);
        let pass = self.run.passes[copy.pass].pass.iter().copied().chain([Hop::Reparse]).collect();
        let again = exec::parse(program, circuit, world, pass, &port, &packet);

        // A header that is found where it was put has the values that it was given.
        let mut different = Vec::new();
        for (&header, end) in headers.iter().zip(copy.machine.ends(program, circuit, &headers)) {
            let (emitted, mut elsewhere) = (copy.machine.is_valid(header), Bit::FALSE);
            for step in &again.steps {
                if let Event::Extracted { header: found, end: found_end, .. } = &step.event
                    && *found == header
                {
                    let in_place = circuit.equal(&end, found_end);
                    elsewhere = circuit.select(step.guard, !in_place, elsewhere);
                }
            }
            different.extend([circuit.xor(emitted, again.parsed.is_valid(header)), circuit.and(emitted, elsewhere)]);
        }
        let different = circuit.any(different);
        let skipped = circuit.any(again.gaps().map(|(guard, _)| guard));
        self.guessed = circuit.or(self.guessed, skipped);
        self.reparsed = circuit.and(self.reparsed, again.feasible);
        !circuit.and(different, again.feasible)
    }
}
