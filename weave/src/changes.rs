//! What a program can do to a packet after parsing it. What it cannot change, no monitor has to save.

use p4gate_model::Program;
use p4gate_model::program::{Effect, FieldId, FieldRef, HeaderId, Statement};
use std::collections::HashSet;

#[derive(Default)]
pub(crate) struct Changes {
    values: HashSet<FieldId>,
    validities: HashSet<HeaderId>,
    pub(crate) clones: bool,
    pub(crate) resubmits: bool,
    pub(crate) recirculates: bool,
    pub(crate) truncates: bool,
    pub(crate) multicasts: bool,
    /// Whether a copy can be parsed anew, with another result.
    reparses: bool,
}

impl Changes {
    /// Fails with a statement that could do anything, to a monitor's state too.
    pub(crate) fn of(program: &Program) -> Result<Self, String> {
        for Statement { place, effect } in program.statements() {
            if let Effect::Unknown { name, changes: None } = effect {
                return Err(format!("{name} at {} is not modelled, and might undo a monitor", program.place(*place)));
            }
        }
        let mut changes = Self::default();
        let actions = program.tables.iter().flat_map(|table| &table.actions).flat_map(|action| action.body.iter());
        actions.chain(&program.deparser.body).for_each(|statement| changes.note(program, &statement.effect));
        changes.values.extend(program.tables.iter().filter_map(|table| table.meter_target));
        changes.values.extend(program.deparser.checksums.iter().filter(|it| it.update).map(|it| it.target));
        changes.multicasts = program.standard.mcast_grp.is_some_and(|group| changes.values.contains(&group));
        changes.reparses = changes.reenters() || (changes.clones && program.parser_reads_metadata());
        Ok(changes)
    }

    pub(crate) fn reenters(&self) -> bool {
        self.resubmits || self.recirculates
    }

    /// Whether a statement writes the field.
    pub(crate) fn writes(&self, field: FieldId) -> bool {
        self.values.contains(&field)
    }

    /// The switch itself writes metadata, and clears it in a clone.
    pub(crate) fn alters_value(&self, program: &Program, field: FieldId) -> bool {
        self.reparses || program.header(field.header).is_metadata || self.writes(field)
    }

    pub(crate) fn alters_validity(&self, program: &Program, header: HeaderId) -> bool {
        !program.header(header).is_metadata && (self.reparses || self.validities.contains(&header))
    }

    fn note(&mut self, program: &Program, effect: &Effect) {
        let stack = |id: usize| program.stacks[id].elements.concat();
        let replaced = match effect {
            Effect::Assign(into, _)
            | Effect::Hash { into, .. }
            | Effect::Random { into, .. }
            | Effect::Meter { into, .. }
            | Effect::ReadRegister { into, .. } => {
                let FieldRef { header, index } = into;
                let headers = program.headers_behind(header).into_iter();
                return self.values.extend(headers.map(|header| FieldId { header, index: *index }));
            }
            Effect::CopyVarbit(to, _) => return self.values.extend([to]),
            Effect::Unknown { changes, .. } => return self.values.extend(changes.iter().flatten()),
            Effect::SetInvalid(header) => return self.validities.extend(program.headers_behind(header)),
            Effect::SetValid(header) | Effect::CopyHeader(header, _) => program.headers_behind(header),
            Effect::CopyUnion(to, _) => program.unions[to.0].members.clone(),
            Effect::CopyStack(to, _) | Effect::Push(to, _) | Effect::Pop(to, _) => stack(to.0),
            Effect::Clone { .. } => return self.clones = true,
            Effect::Resubmit(_) => return self.resubmits = true,
            Effect::Recirculate(_) => return self.recirculates = true,
            Effect::Truncate(_) => return self.truncates = true,
            Effect::Drop
            | Effect::Exit
            | Effect::JumpUnless { .. }
            | Effect::WriteRegister { .. }
            | Effect::Digest { .. }
            | Effect::Assert(_)
            | Effect::Assume(_)
            | Effect::Count { .. }
            | Effect::Observe(_) => return,
        };
        for header in replaced {
            let siblings = program.header(header).union.iter().flat_map(|union| &program.unions[union.0].members);
            self.validities.extend(siblings.chain([&header]));
            self.values.extend(program.fields_of(header));
        }
    }
}
