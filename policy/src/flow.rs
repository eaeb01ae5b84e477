//! The label type check: where a secret could flow under some entries. It needs no solver and no state.
//!
//! Think of two runs that differ only in secrets. The check follows, for each place that holds a value, which secrets
//! can make the two differ there. It errs only towards reporting, so no flow means that no entries can cause a leak.

mod control;
mod parser;
mod statement;
mod taint;

use crate::{Bound, Label, Labels};
use p4gate_model::Program;
use p4gate_model::program::{Checksum, Effect, FieldId, PlaceId};
use p4gate_p4info::TableId;
use std::collections::BTreeMap;
use taint::{Cell, Mark, Origin, Store, Taint};

/// A way for information to reach something whose label is not at or above its own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flow {
    /// The last statement on its way.
    pub place: PlaceId,
    /// The branch or table that carried it, if no assignment did.
    pub via: Option<PlaceId>,
    /// What reaches what, as a sentence.
    pub description: String,
}

/// Code whose every decision carries a label.
#[derive(Clone, Copy)]
struct Party<'a> {
    label: Label,
    /// `None` is all of ingress and egress.
    tables: Option<&'a [TableId]>,
}

struct Check<'a> {
    program: &'a Program,
    labels: &'a Labels,
    party: Option<Party<'a>>,
    /// By place and by what is reached.
    flows: BTreeMap<(PlaceId, String), Flow>,
}

impl Bound {
    /// Every flow that some entries might open. With `pc`, ingress and egress are checked as the code of that label.
    pub fn label_flows(&self, program: &Program, pc: Option<Label>) -> Vec<Flow> {
        self.flows(program, pc.map(|label| Party { label, tables: None }))
    }

    /// As [`Self::label_flows`], with only these tables as the code of `pc`.
    pub fn label_flows_of_tables(&self, program: &Program, pc: Label, tables: &[TableId]) -> Vec<Flow> {
        self.flows(program, Some(Party { label: pc, tables: Some(tables) }))
    }

    fn flows(&self, program: &Program, party: Option<Party>) -> Vec<Flow> {
        if self.labels.all().count() == 1 || program.parser.states.is_empty() {
            return Vec::new();
        }
        let mut check = Check { program, labels: &self.labels, party, flows: BTreeMap::new() };
        check.pipeline();
        check.flows.into_values().collect()
    }
}

impl Check<'_> {
    fn mark(&self, label: Label, origin: Origin) -> Taint {
        Taint::from_iter((label != self.labels.lowest()).then_some(Mark { label, origin, place: None, via: None }))
    }

    fn declared(&self, field: FieldId) -> Taint {
        self.mark(self.labels.field(field), Origin::Field(field))
    }

    /// Gives each field its own label, which it keeps while its header is invalid. Returns the taint of them all.
    fn add_declared(&self, store: &mut Store) -> Taint {
        let fields = self.program.header_ids().flat_map(|header| self.program.fields_of(header));
        fields.fold(Taint::default(), |all, field| {
            store.add(Cell::Field(field), &self.declared(field));
            all.union(&self.declared(field))
        })
    }

    /// Reports each part of `taint` that an observer at `limit` may not see.
    fn observe(&mut self, taint: &Taint, limit: Label, what: &str) {
        let (program, labels) = (self.program, self.labels);
        for mark in taint.marks().filter(|mark| !labels.at_or_below(mark.label, limit)) {
            let origin = match mark.origin {
                Origin::Field(field) => program.field_name(field),
                Origin::Param(action, index) => {
                    let action = &program.schema.actions[action.0];
                    format!("{}.{}", action.name, action.params[index].name)
                }
                Origin::Register(register) => format!("the register {}", program.registers[register.0].name),
                Origin::Party => "the party's code".into(),
            };
            let description =
                format!("{origin} ({}) flows into {what} ({})", labels.name(mark.label), labels.name(limit));
            let place = mark.place.unwrap_or_default();
            let via = mark.via.filter(|&via| via != place);
            self.flows.entry((place, what.into())).or_insert(Flow { place, via, description });
        }
    }

    fn observe_publicly(&mut self, taint: &Taint, what: &str) {
        self.observe(taint, self.labels.lowest(), what);
    }

    fn pipeline(&mut self) {
        let program = self.program;
        let first_of = |test: fn(&Effect) -> bool| program.statements().find(|it| test(&it.effect)).map(|it| it.place);
        let clone = first_of(|effect| matches!(effect, Effect::Clone { .. }));
        let recirculation = first_of(|effect| matches!(effect, Effect::Recirculate(_)));
        // A resubmitted or cloned packet is parsed anew with other metadata, so its bytes may land in other fields.
        let second_parse = first_of(|effect| matches!(effect, Effect::Resubmit(_)))
            .or(clone.filter(|_| program.parser_reads_metadata()));
        let mut arriving = Store::default();
        let secrets = self.add_declared(&mut arriving);
        if let Some(place) = second_parse {
            arriving.add(Cell::Bytes, &secrets.at(place));
        }
        loop {
            let parsed = self.parse(arriving.clone());
            let after_ingress = self.ingress(parsed.clone());
            let mut into_egress = after_ingress.clone();
            if clone.is_some() {
                into_egress.absorb(&parsed);
            }
            let mut after_egress = self.egress(into_egress.clone());
            while clone.is_some() && into_egress.absorb(&after_egress) {
                after_egress = self.egress(into_egress.clone());
            }
            let mut again = Store::default();
            if second_parse.or(recirculation).is_some() {
                for cell in program.field_lists.iter().flatten().map(|&field| Cell::Field(field)) {
                    again.add(cell, &after_ingress.get(cell).union(&after_egress.get(cell)));
                }
            }
            let emitted = self.deparse(after_egress);
            if let Some(place) = recirculation {
                again.add(Cell::Bytes, &emitted.at(place));
            }
            if !arriving.absorb(&again) {
                return;
            }
        }
    }

    fn party_pc(&self) -> Taint {
        let everywhere = self.party.filter(|party| party.tables.is_none());
        everywhere.map(|party| self.mark(party.label, Origin::Party)).unwrap_or_default()
    }

    fn checksum(&mut self, checksum: &Checksum, store: &Store) -> Taint {
        let condition = self.value(&checksum.condition, store, &statement::Frame::at(checksum.place));
        condition.union(&self.calculation(checksum.calculation, store)).at(checksum.place)
    }

    fn ingress(&mut self, mut store: Store) -> Store {
        let (program, standard) = (self.program, &self.program.standard);
        for checksum in program.deparser.checksums.iter().filter(|checksum| checksum.verify) {
            let outcome = self.checksum(checksum, &store).union(&store.read(checksum.target).at(checksum.place));
            standard.checksum_error.into_iter().for_each(|error| store.add(Cell::Field(error), &outcome));
        }
        let store = self.control(&program.ingress, store);
        // A packet whose priority has no queue is dropped.
        for field in [Some(standard.egress_spec), standard.mcast_grp, standard.priority].into_iter().flatten() {
            self.observe_publicly(&store.read(field), "where the packet goes");
        }
        store
    }

    fn egress(&mut self, mut store: Store) -> Store {
        let egress_spec = self.program.standard.egress_spec;
        store.set(Cell::Field(egress_spec), Taint::default());
        store.add(Cell::Field(self.program.standard.packet_length), &store.get(Cell::Length));
        // A replica's invalid headers hold what an earlier packet left, not what ingress wrote.
        self.add_declared(&mut store);
        let store = self.control(&self.program.egress, store);
        self.observe_publicly(&store.read(egress_spec), "where the packet goes");
        store
    }

    /// Returns the taint of the bytes that leave.
    fn deparse(&mut self, mut store: Store) -> Taint {
        let program = self.program;
        for checksum in program.deparser.checksums.iter().filter(|checksum| checksum.update) {
            let sum = self.checksum(checksum, &store);
            store.add(Cell::Field(checksum.target), &sum);
        }
        let store = self.body(&program.deparser.body, store, None, &Taint::default());
        let mut emitted = store.get(Cell::Payload);
        self.observe_publicly(&emitted, "the payload");
        for &header in &program.deparser.order {
            let name = &program.header(header).name;
            self.observe_publicly(&store.get(Cell::Valid(header)), &format!("the presence of {name}"));
            for field in program.fields_of(header) {
                let taint = store.get(Cell::Field(field));
                if !taint.is_empty() && !self.labels.is_declassified(field) {
                    self.observe(&taint, self.labels.field(field), &program.field_name(field));
                }
                emitted.absorb(&store.read(field));
            }
        }
        emitted
    }
}
