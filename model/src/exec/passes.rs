//! What simple_switch does around the program: replication, clones, resubmission and recirculation.

use super::machine::{Extra, Note};
use super::packet::LENGTH_WIDTH;
use super::value::unsigned;
use super::{
    Event, Executor, Fault, Gap, Hop, Input, Leaving, Lookup, Machine, Packet, PassRecord, Path, Scope, Site, What,
};
use crate::Dialect;
use crate::circuit::{Bit, Word};
use crate::program::{DROP_PORT, HeaderId, PORT_WIDTH, PlaceId};
use crate::state::Relation;

const MAX_PASSES: usize = 4096;
const MAX_GATES: usize = 1 << 24;
/// BMv2 gives an arriving packet a buffer with this many spare bytes, and its copies one of the same size.
const HEADROOM: usize = 512;

/// The values of `instance_type`.
#[derive(Clone, Copy)]
pub(super) enum Instance {
    Normal = 0,
    IngressClone = 1,
    EgressClone = 2,
    Recirculated = 4,
    Replica = 5,
    Resubmitted = 6,
}

impl Executor<'_> {
    pub(super) fn arrive(&mut self, port: &Word, input: Input) {
        let (Input::Any { length } | Input::Given(Packet { length, .. })) = &input;
        (self.run.port, self.run.length) = (port.clone(), length.clone());
        let mut machine = self.fresh_machine(port, length);
        if let Some(field) = self.program.standard.ingress_timestamp {
            let now = self.unknown(What::Field(field), self.program.field(field).width);
            self.set_field(&mut machine, field, &now);
        }
        let mut path = Path { guard: Bit::TRUE, machine };
        if let (Some(place), Dialect::Bmv2) = (self.program.facts.unloadable, self.program.dialect) {
            self.abort(&mut path, Scope::at(place), Bit::TRUE, Fault::AssertFailed);
        }
        self.ingress(path, input);
    }

    pub(super) fn fresh_machine(&mut self, port: &Word, length: &Word) -> Machine {
        let mut machine = Machine::new(self.program, |header| self.stale(header));
        self.set_field(&mut machine, self.program.standard.ingress_port, port);
        self.set_field(&mut machine, self.program.standard.packet_length, length);
        machine.set(Note::Length, length);
        machine
    }

    /// What an earlier packet left in a header. A signed field whose top bit is set may be negative or not.
    fn stale(&mut self, header: HeaderId) -> Word {
        let fields = &self.program.header(header).fields;
        let width = fields.iter().map(|field| field.width + usize::from(field.signed)).sum();
        let (mut bits, mut end) = (self.unknown(What::Stale(header), width).to_vec(), 0);
        for field in fields {
            end += field.width + usize::from(field.signed);
            if field.signed {
                bits[end - 1] = self.circuit.and(bits[end - 2], !bits[end - 1]);
            }
        }
        bits.into_iter().collect()
    }

    /// Follows a copy of the packet, if there can be one and it is within the bounds.
    fn follow(&mut self, hop: Hop, guard: Bit, go: impl FnOnce(&mut Self)) {
        let pass: Vec<Hop> = self.run.passes[self.pass].pass.iter().copied().chain([hop]).collect();
        let repeats =
            pass.iter().filter(|hop| matches!(hop, Hop::EgressClone | Hop::Resubmit | Hop::Recirculate)).count();
        if repeats > self.watch.repeats {
            self.record(guard, Event::Gap(Gap::TooManyRepeats(self.watch.repeats)));
        } else if self.run.passes.len() > MAX_PASSES || self.circuit.size() > MAX_GATES {
            self.record(guard, Event::Gap(Gap::TooManyCopies));
        } else if guard != Bit::FALSE {
            let (parent, payload) = (self.pass, self.payload.clone());
            self.pass = self.run.passes.len();
            self.run.passes.push(PassRecord { parent: Some(parent), pass: pass.into(), guard });
            go(self);
            (self.pass, self.payload) = (parent, payload);
        }
    }

    /// The packets of `path` on which BMv2 is still running, and for which the program made this request.
    pub(super) fn requested(&mut self, path: &Path, request: Note) -> Bit {
        let asked = self.circuit.non_zero(path.machine.get(request));
        self.alive_and(path, asked)
    }

    fn set_instance(&mut self, machine: &mut Machine, instance: Instance) {
        self.set_field(machine, self.program.standard.instance_type, &Word::number(instance as u64, 3));
    }

    /// Clears the metadata of `copy`, except for the field list that `source` asked to keep.
    pub(super) fn carry_metadata(&mut self, copy: &mut Machine, source: &Machine, request: Note, instance: Instance) {
        for header in self.program.header_ids().filter(|&header| self.program.header(header).is_metadata) {
            copy.fill(self.program, header, &Word::default());
        }
        let request = source.get(request);
        let is_only = request.iter().filter(|&&asked| asked != Bit::FALSE).count() == 1;
        let mut path = Path { guard: Bit::TRUE, machine: std::mem::take(copy) };
        for (fields, &asked) in
            self.program.field_lists.iter().zip(request.iter()).filter(|&(_, &asked)| asked != Bit::FALSE)
        {
            self.only_if(&mut path, if is_only { Bit::TRUE } else { asked }, |executor, path| {
                for &field in fields {
                    path.machine.store(field, source.stored(field).clone());
                    executor.mark_written(&mut path.machine, field);
                }
            });
        }
        *copy = path.machine;
        copy.clear_requests();
        self.set_instance(copy, instance);
    }

    pub(super) fn ingress(&mut self, path: Path, input: Input) {
        let (program, arrival_length) = (self.program, path.machine.get(Note::Length).clone());
        let parsed = self.parse(path.guard, path.machine, input.clone());
        let mut path = Path { guard: path.guard, machine: parsed.machine };
        let bad_checksum = self.verify_checksums(&mut path);
        self.set_field(&mut path.machine, program.standard.parser_error, &parsed.error);
        self.set_field(&mut path.machine, program.standard.checksum_error, &bad_checksum.into());
        let as_parsed = path.machine.clone();
        if self.pass == 0 {
            self.run.parser_failed = !self.circuit.equal(&parsed.error, &self.error_code("NoError"));
            (self.run.parsed, self.run.payload) = (as_parsed.clone(), self.payload.clone());
        }
        let path = self.run_control(&program.ingress, &program.plan().twins[0], path);
        let original = |executor: &mut Self| match &input {
            Input::Any { .. } => executor.run.input(executor.circuit),
            Input::Given(packet) => packet.clone(),
        };

        let (clones, is_first) = (self.wanted_hop(&path, Note::CloneRequest, Hop::IngressClone), self.pass == 0);
        self.follow(Hop::IngressClone, clones, |executor| {
            let mut machine = as_parsed;
            if !is_first || program.plan().parser.reads_metadata {
                let packet = original(executor);
                machine = executor.parse_for_clone(clones, packet, &arrival_length);
            }
            executor.carry_metadata(&mut machine, &path.machine, Note::CloneRequest, Instance::IngressClone);
            executor.clone_to_session(Path { guard: clones, machine }, &path.machine);
        });

        let resubmits = self.wanted_hop(&path, Note::ResubmitRequest, Hop::Resubmit);
        self.follow(Hop::Resubmit, resubmits, |executor| {
            let packet = original(executor);
            executor.reenter(resubmits, &path.machine, Note::ResubmitRequest, packet, &arrival_length);
        });

        let stays = !self.circuit.non_zero(path.machine.get(Note::ResubmitRequest));
        let group = program.standard.mcast_grp.map(|field| path.machine.field(program, field)).unwrap_or_default();
        let has_group = self.circuit.non_zero(&group);
        let guard = self.alive_and(&path, stays);
        let mut multicast = Path { guard: self.circuit.and(guard, has_group), machine: path.machine.clone() };
        self.set_instance(&mut multicast.machine, Instance::Replica);
        self.replicate(multicast, group.resized(program.session_bit() + 1));
        let guard = self.circuit.and(guard, !has_group);
        self.unicast(Path { guard, machine: path.machine });
    }

    /// BMv2 parses a clone's bytes again, with the real port, and whatever an earlier packet left in all else.
    fn parse_for_clone(&mut self, guard: Bit, packet: Packet, length: &Word) -> Machine {
        let (program, port) = (self.program, self.run.port.clone());
        let mut machine = self.fresh_machine(&port, length);
        for header in program.header_ids().filter(|&header| program.header(header).is_metadata) {
            let stale = self.stale(header);
            machine.fill(program, header, &stale);
        }
        self.set_field(&mut machine, program.standard.ingress_port, &port);
        self.parse(guard, machine, Input::Given(packet)).machine
    }

    fn reenter(&mut self, guard: Bit, source: &Machine, request: Note, packet: Packet, length: &Word) {
        let mut machine = self.fresh_machine(&Word::default(), length);
        let instance =
            if matches!(request, Note::ResubmitRequest) { Instance::Resubmitted } else { Instance::Recirculated };
        self.carry_metadata(&mut machine, source, request, instance);
        self.set_field(&mut machine, self.program.standard.packet_length, length);
        self.ingress(Path { guard, machine }, Input::Given(packet));
    }

    fn is_dropped(&mut self, path: &Path) -> Bit {
        let chosen = path.machine.field(self.program, self.program.standard.egress_spec);
        let dropped = self.circuit.equal(&chosen, &Word::number(DROP_PORT.into(), PORT_WIDTH));
        self.record_if(path, dropped, Event::Dropped);
        dropped
    }

    fn unicast(&mut self, mut path: Path) {
        let dropped = self.is_dropped(&path);
        path.guard = self.circuit.and(path.guard, !dropped);
        let field = self.program.standard.egress_spec;
        let (port, was_chosen) = (
            path.machine.field(self.program, field),
            path.machine.extra(field.header, Extra::Written).bit(field.index),
        );
        self.set_instance(&mut path.machine, Instance::Normal);
        self.follow(Hop::Unicast, path.guard, |executor| executor.egress(path, port, was_chosen));
    }

    pub(super) fn clone_to_session(&mut self, copy: Path, source: &Machine) {
        self.replicate(copy, source.get(Note::CloneSession).iter().copied().chain([Bit::TRUE]).collect());
    }

    fn replicate(&mut self, mut path: Path, key: Word) {
        if path.guard == Bit::FALSE {
            return;
        }
        self.record(path.guard, Event::Replicate { key: key.clone() });
        let lookup =
            Lookup { site: self.site(What::Replicas), relation: Relation::Replicas, guard: path.guard, key, hash: 0 };
        path.machine.clear_requests();
        for slot in self.world.replicas(self.circuit, lookup) {
            let mut copy = Path { guard: self.circuit.and(path.guard, slot.present), machine: path.machine.clone() };
            self.follow(Hop::Replica(slot.destination), copy.guard, |executor| {
                executor.forget_invalid_headers(&mut copy);
                executor.set_field(&mut copy.machine, executor.program.standard.egress_rid, &slot.instance);
                executor.egress(copy, slot.port, Bit::TRUE);
            });
        }
    }

    /// BMv2 copies only valid headers.
    fn forget_invalid_headers(&mut self, path: &mut Path) {
        let program = self.program;
        for header in program.header_ids().filter(|&header| !program.header(header).is_metadata) {
            let valid = path.machine.is_valid(header);
            self.only_if(path, !valid, |executor, path| {
                let stale = executor.stale(header);
                path.machine.fill(program, header, &stale);
            });
        }
    }

    /// BMv2 stops when the deparser runs out of buffer, whatever `truncate` would have cut off.
    fn check_headroom(&mut self, path: &mut Path) {
        let program = self.program;
        let deparsed = 1 + self.run.passes[self.pass].pass.iter().filter(|&&hop| hop == Hop::Recirculate).count();
        if program.dialect != Dialect::Bmv2 || program.plan().most_growth * deparsed <= HEADROOM {
            return;
        }
        let headers = path.machine.ends(program, self.circuit, &program.deparser.order).pop().unwrap_or_default();
        let length = self.circuit.add(&headers.resized(LENGTH_WIDTH + 1), &self.payload.length);
        let buffer = self.circuit.add(&self.run.length, &Word::number(HEADROOM as u64, LENGTH_WIDTH + 1));
        let (scope, overflows) = (Scope::at(PlaceId::DEPARSER), self.circuit.less(&buffer, &length));
        self.boundary(
            path,
            scope,
            [&unsigned(&buffer), &unsigned(&length)],
            ["one byte more than fits", "all that fits"],
        );
        self.abort(path, scope, overflows, Fault::AssertFailed);
    }

    fn egress(&mut self, mut path: Path, port: Word, port_was_chosen: Bit) {
        let (program, standard) = (self.program, &self.program.standard);
        // BMv2 drops a packet whose priority has no queue. How many there are is an option on its command line.
        if let Some(priority) = standard
            .priority
            .map(|field| path.machine.field(program, field))
            .filter(|priority| priority.upper_bound() > 0)
        {
            let top = self.world.unknown(
                self.circuit,
                Site { pass: Default::default(), what: What::TopPriority },
                priority.len(),
            );
            let no_queue = self.circuit.less(&top, &priority);
            self.record_if(&path, no_queue, Event::Dropped);
            path.guard = self.circuit.and(path.guard, !no_queue);
        }
        for &field in &standard.queueing {
            let value = self.unknown(What::Field(field), program.field(field).width);
            self.set_field(&mut path.machine, field, &value);
        }
        let length = path.machine.get(Note::Length).clone();
        for (field, value) in
            [(standard.egress_port, &port), (standard.egress_spec, &Word::default()), (standard.packet_length, &length)]
        {
            self.set_field(&mut path.machine, field, value);
        }
        path.machine.set(Note::CloneRequest, &Word::default());
        let mut path = self.run_control(&program.egress, &program.plan().twins[1], path);

        let clones = self.wanted_hop(&path, Note::CloneRequest, Hop::EgressClone);
        self.follow(Hop::EgressClone, clones, |executor| {
            let mut machine = path.machine.clone();
            executor.carry_metadata(&mut machine, &path.machine, Note::CloneRequest, Instance::EgressClone);
            executor.clone_to_session(Path { guard: clones, machine }, &path.machine);
        });

        let dropped = self.is_dropped(&path);
        path.guard = self.circuit.and(path.guard, !dropped);
        if path.guard == Bit::FALSE {
            return;
        }
        self.update_checksums(&mut path);
        self.check_headroom(&mut path);
        let path = self.run_body(path, &program.deparser.body, &[]);
        let recirculates = self.wanted_hop(&path, Note::RecirculateRequest, Hop::Recirculate);
        self.follow(Hop::Recirculate, recirculates, |executor| {
            let packet = path.machine.deparse(program, executor.circuit, &program.deparser.order, &executor.payload);
            let length = packet.length.clone();
            executor.reenter(recirculates, &path.machine, Note::RecirculateRequest, packet, &length);
        });

        let stays = !self.circuit.non_zero(path.machine.get(Note::RecirculateRequest));
        let leaves = self.alive_and(&path, stays);
        if self.watch.hazards {
            let undecided = self.circuit.and(stays, !port_was_chosen);
            self.hazard(&path, Scope::at(PlaceId::END_OF_INGRESS), undecided, Fault::NoEgressDecision);
        }
        if leaves != Bit::FALSE {
            self.run.copies.push(Leaving {
                pass: self.pass,
                leaves,
                port,
                machine: path.machine,
                payload: self.payload.clone(),
            });
        }
    }
}
