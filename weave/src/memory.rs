//! What monitors remember of a packet. Each fact is saved once, when the first monitor asks for it, and shared.

use crate::changes::Changes;
use crate::code::{Data, Slot, Step, Test};
use crate::document::list;
use crate::loom::{Control, Joint, Loom, Side};
use p4gate_model::Program;
use p4gate_model::program::{FieldId, HeaderId};

/// The values of `instance_type`.
const INGRESS_CLONE: u64 = 1;
const EGRESS_CLONE: u64 = 2;
const REPLICA: u64 = 5;
const CLONE_CALLS: [&str; 2] = ["clone_ingress_pkt_to_egress", "clone_egress_pkt_to_egress"];

/// When a rule reads a field.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Moment {
    Parsed,
    After(Joint),
}

#[derive(Clone, PartialEq)]
enum Fact {
    Value(Moment, FieldId),
    Validity(Moment, HeaderId),
    /// Whether the packet passed one of these, in this pass through the control or, without one, ever.
    Passed(Vec<Joint>, Option<Control>),
    EgressPort,
    IsClone,
    HasCopies,
    Limit,
}

pub(crate) struct Memory<'a> {
    pub(crate) program: &'a Program,
    pub(crate) changes: Changes,
    pub(crate) loom: Loom,
    facts: Vec<(Fact, Slot)>,
    /// Runs when the packet first enters ingress.
    pub(crate) on_arrival: Vec<Step>,
}

impl<'a> Memory<'a> {
    pub(crate) fn new(program: &'a Program, changes: Changes, loom: Loom) -> Self {
        Self { program, changes, loom, facts: Vec::new(), on_arrival: Vec::new() }
    }

    pub(crate) fn into_loom(mut self) -> Loom {
        let is_first = if self.changes.reenters() { self.instance().is(0) } else { Test::Const(true) };
        self.loom.hook(Side::Before, Joint::Control(Control::Ingress), is_first.then(self.on_arrival));
        self.loom
    }

    pub(crate) fn slot(&self, field: FieldId) -> Slot {
        Slot::of(self.program, field)
    }

    fn instance(&self) -> Slot {
        self.slot(self.program.standard.instance_type)
    }

    /// At the start of egress.
    pub(crate) fn has_just_been_cloned(&self) -> Test {
        self.instance().is(INGRESS_CLONE).or(self.instance().is(EGRESS_CLONE))
    }

    pub(crate) fn before(&mut self, control: Control, step: Step) {
        self.loom.hook(Side::Before, Joint::Control(control), vec![step]);
    }

    fn remember(&mut self, fact: Fact, purpose: &str, width: usize, save: impl FnOnce(&mut Self, &Slot)) -> Slot {
        if let Some((_, slot)) = self.facts.iter().find(|(known, _)| *known == fact) {
            return slot.clone();
        }
        let slot = self.loom.private(purpose, width);
        self.facts.push((fact, slot.clone()));
        save(self, &slot);
        slot
    }

    fn save_at(&mut self, moment: &Moment, step: Step) {
        match moment {
            Moment::Parsed => self.on_arrival.push(step),
            Moment::After(joint) => self.loom.hook(Side::After, joint.clone(), vec![step]),
        }
    }

    pub(crate) fn was_valid(&mut self, moment: &Moment, header: HeaderId) -> Test {
        let (now, name) = (Test::has(self.program, header), &self.program.header(header).name);
        if !self.changes.alters_validity(self.program, header) {
            return now;
        }
        let save = |memory: &mut Self, slot: &Slot| memory.save_at(moment, slot.set(now));
        self.remember(Fact::Validity(moment.clone(), header), &format!("had_{name}"), 1, save).is_set()
    }

    /// A field's bits right now, as an unsigned number.
    pub(crate) fn bits(&self, field: FieldId) -> Result<Data, String> {
        let declared = self.program.field(field);
        if declared.varbit {
            return Err(format!("BMv2 cannot save or compare the varbit `{}`", self.program.field_name(field)));
        }
        let value = self.slot(field).read();
        Ok(if declared.signed { value.low(declared.width) } else { value })
    }

    /// It means nothing if the header was not valid.
    pub(crate) fn value(&mut self, moment: &Moment, field: FieldId) -> Result<Data, String> {
        let (program, now) = (self.program, self.bits(field)?);
        if !self.changes.alters_value(program, field) && !self.changes.alters_validity(program, field.header) {
            return Ok(now);
        }
        // A `safety` rule may forbid reading an invalid header.
        let now = Test::has(program, field.header).pick(now, 0);
        let save = |memory: &mut Self, slot: &Slot| memory.save_at(moment, slot.set(now));
        let (purpose, width) = (format!("was_{}", program.field_name(field)), program.field(field).width);
        Ok(self.remember(Fact::Value(moment.clone(), field), &purpose, width, save).read())
    }

    pub(crate) fn passed(&mut self, joints: Vec<Joint>, within: Option<Control>) -> Test {
        let save = |memory: &mut Self, slot: &Slot| {
            match within {
                Some(control) => memory.before(control, slot.set(0)),
                None => memory.on_arrival.push(slot.set(0)),
            }
            joints.iter().for_each(|joint| memory.loom.hook(Side::After, joint.clone(), vec![slot.set(1)]));
        };
        if joints.is_empty() {
            return Test::Const(false);
        }
        self.remember(Fact::Passed(joints.clone(), within), "passed", 1, save).is_set()
    }

    fn called(&mut self, can: bool, calls: &[&'static str], within: Option<Control>) -> Test {
        self.passed(calls.iter().filter(|_| can).map(|call| Joint::Call(call)).collect(), within)
    }

    /// At the end of ingress.
    pub(crate) fn will_resubmit(&mut self) -> Test {
        self.called(self.changes.resubmits, &["resubmit"], Some(Control::Ingress))
    }

    /// At the end of egress.
    pub(crate) fn will_recirculate(&mut self) -> Test {
        self.called(self.changes.recirculates, &["recirculate"], Some(Control::Egress))
    }

    /// At the end of egress.
    pub(crate) fn will_clone(&mut self) -> Test {
        self.called(self.changes.clones, &CLONE_CALLS, Some(Control::Egress))
    }

    /// Whether the packet has, or is about to have, other copies than this one.
    pub(crate) fn has_copies(&mut self) -> Test {
        let cloned = self.called(self.changes.clones, &CLONE_CALLS, None);
        let is_replica = self.instance().is(REPLICA);
        cloned.or(self.once_in_egress(self.changes.multicasts, Fact::HasCopies, "is_replica", is_replica))
    }

    pub(crate) fn is_clone(&mut self) -> Test {
        self.once_in_egress(self.changes.clones, Fact::IsClone, "is_clone", self.has_just_been_cloned())
    }

    /// Whether the test has ever held at the start of egress.
    fn once_in_egress(&mut self, can: bool, fact: Fact, purpose: &str, test: Test) -> Test {
        let save = |memory: &mut Self, slot: &Slot| {
            memory.on_arrival.push(slot.set(0));
            memory.before(Control::Egress, slot.set(test.or(slot.is_set())));
        };
        if can { self.remember(fact, purpose, 1, save).is_set() } else { Test::Const(false) }
    }

    /// Where the copy in egress goes, whatever the program writes into the field.
    pub(crate) fn egress_port(&mut self) -> Data {
        let field = self.program.standard.egress_port;
        let now = self.slot(field).read();
        if !self.changes.writes(field) {
            return now;
        }
        let save = |memory: &mut Self, slot: &Slot| memory.before(Control::Egress, slot.set(now));
        self.remember(Fact::EgressPort, "egress_port", p4gate_model::PORT_WIDTH, save).read()
    }

    /// The most bytes that leave, if the program can truncate. BMv2 forgets the limit in each copy that it makes.
    pub(crate) fn limit(&mut self) -> Option<Data> {
        const NONE: u64 = u32::MAX as u64;
        let save = |memory: &mut Self, slot: &Slot| {
            memory.before(Control::Ingress, slot.set(NONE));
            memory.before(Control::Egress, slot.set(memory.instance().is(0).pick(slot.read(), NONE)));
            memory.loom.hook(Side::After, Joint::Call("truncate"), {
                let length = Data::argument(0);
                vec![slot.set(length.clone().compare("<", slot.read()).pick(length, slot.read()))]
            });
        };
        self.changes.truncates.then(|| self.remember(Fact::Limit, "limit", 32, save).read())
    }

    /// The entries of `checksums` that the deparser computes into this field.
    pub(crate) fn checksums(&mut self, field: FieldId) -> impl Iterator<Item = &mut serde_json::Value> {
        let target = self.slot(field).json()["value"].take();
        let all = list(&mut self.loom.document.root, "checksums").iter_mut();
        all.filter(move |checksum| checksum["target"] == target && checksum["update"] != false)
    }
}
