//! What dropped a packet in a run on constants.

use super::value;
use crate::exec::{Event, Run, Step};
use crate::program::PlaceId;
use crate::{DROP_PORT, Program};
use p4gate_p4info::{Bits, TableId};

/// The statement that chose the drop port, and the table whose action it is part of. `steps` end at the drop.
pub(super) fn dropper(program: &Program, steps: &[Step]) -> Option<(PlaceId, Option<TableId>)> {
    let own = steps.iter().rev().take_while(|step| Some(step.pass) == steps.last().map(|last| last.pass));
    let mut events = own.map(|step| &step.event);
    let (place, port) = events.find_map(|event| match event {
        Event::Access { place, field, value, is_write: true } if *field == program.standard.egress_spec => {
            Some((*place, value))
        }
        _ => None,
    })?;
    let action = events
        .find_map(|event| if let Event::Action { table, action, .. } = event { Some((*table, *action)) } else { None });
    (value(port) == Bits::from(u64::from(DROP_PORT))).then(|| match action {
        Some((table, _)) if !program.is_plain_code(table) => (place, Some(table)),
        // A control calls this action itself. Many may, so the call says more than the action's own statement.
        Some((table, action))
            if action.0 < program.schema.actions.len() && program.place(program.table(table).place).file.is_some() =>
        {
            (program.table(table).place, None)
        }
        _ => (place, None),
    })
}

impl Program {
    /// What became of a packet of which no copy leaves: `is dropped by ingress.acl`.
    #[doc(hidden)]
    pub fn describe_drop(&self, run: &Run) -> String {
        let fate = |(position, step): (usize, &Step)| match step.event {
            Event::Dropped => Some(match dropper(self, &run.steps[..=position]) {
                Some((_, Some(table))) => format!("is dropped by {}", self.table(table).name),
                Some((place, None)) => format!("is dropped by `{}` at {}", self.place(place).text, self.place(place)),
                None => "is dropped".into(),
            }),
            Event::Replicate { .. } => Some("is dropped for want of a replica".into()),
            _ => None,
        };
        match self.describe_stop(run) {
            Some(stop) => format!("stops the switch: it {stop}"),
            None => run.steps.iter().enumerate().rev().find_map(fate).unwrap_or_else(|| "is dropped".into()),
        }
    }

    /// The first fault on which BMv2 stops, and its place.
    #[doc(hidden)]
    pub fn describe_stop(&self, run: &Run) -> Option<String> {
        let (_, fault, place) = run.stops(self).next()?;
        Some(format!("{} at {}", self.describe_fault(fault, place), self.place(place)))
    }
}
