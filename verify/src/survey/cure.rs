//! Looks for a condition on one table's entries that prevents a fault.

use super::formula::Formula;
use super::{Cure, Restriction};
use p4gate_model::Program;
use p4gate_model::circuit::{Bit, Word};
use p4gate_model::exec::{Event, Fault};
use p4gate_model::program::TableKey;
use p4gate_p4info::{ActionId, TableId};

/// An action of a table, or with `None` a hit in it.
type Suspect = (TableId, Option<ActionId>);

/// One pass through a suspect.
struct Use {
    happens: Bit,
    hit: Bit,
    /// By key of the table.
    key: Vec<Word>,
    args: Vec<Word>,
}

struct Search<'a> {
    formula: &'a mut Formula,
    fault: Bit,
    uses: Vec<Use>,
    /// Whether the suspect is used in any pass.
    is_used: Bit,
}

/// Prefers a restriction that leaves an action usable to a ban on it, and a late table to an early one.
pub(super) fn find(program: &Program, formula: &mut Formula, fault: Fault, when: Bit) -> Option<Cure> {
    let mut ban = None;
    for suspect @ (table, action) in suspects(program, formula, when) {
        let uses = uses(program, formula, suspect);
        let is_used = formula.circuit.any(uses.iter().map(|it| it.happens));
        if formula.is_possible(&[when, !is_used])? {
            continue;
        }
        let mut search = Search { formula, fault: when, uses, is_used };
        let by_index = matches!(fault, Fault::StackBounds | Fault::RegisterBounds).then(|| search.bound_on_a_param());
        match by_index.flatten().or_else(|| search.condition_on_a_key(&program.table(table).keys)) {
            Some(restriction) => return Some(Cure { table, action, restriction: Some(restriction) }),
            // Emptying a table only keeps packets away from such a read, and is no advice.
            None if action.is_none() && fault == Fault::UninitializedRead => {}
            None => ban = ban.or(Some(Cure { table, action, restriction: None })),
        }
    }
    ban
}

/// What a controller chose on the way to one example of the fault, the last first.
fn suspects(program: &Program, formula: &mut Formula, when: Bit) -> Vec<Suspect> {
    if formula.is_possible(&[when]) != Some(true) {
        return Vec::new();
    }
    let is_writable = |table: TableId| table.0 < program.schema.tables.len() && program.table(table).entries.is_empty();
    let is_fixed = |table: TableId, action| {
        let table = program.table(table);
        table.default_is_const && table.default.as_ref().is_some_and(|call| call.action == action)
    };
    let (mut example, mut suspects) = (formula.example(), Vec::new());
    for step in formula.run.steps.iter().rev() {
        let suspect = match step.event {
            Event::Action { table, action, .. }
                if !is_fixed(table, action) && action.0 < program.schema.actions.len() =>
            {
                (table, Some(action))
            }
            Event::Lookup { table, hit, .. } if example.value(hit) => (table, None),
            _ => continue,
        };
        if is_writable(suspect.0) && example.value(step.guard) && !suspects.contains(&suspect) {
            suspects.push(suspect);
        }
    }
    suspects
}

fn uses(program: &Program, formula: &mut Formula, suspect: Suspect) -> Vec<Use> {
    let (mut uses, mut lookup) = (Vec::new(), None);
    for step in &formula.run.steps {
        let (happens, args) = match &step.event {
            Event::Lookup { table, key, hit } if *table == suspect.0 => {
                lookup = Some((key, *hit));
                (if suspect.1.is_none() { formula.circuit.and(step.guard, *hit) } else { Bit::FALSE }, Vec::new())
            }
            Event::Action { table, action, args } if (*table, Some(*action)) == suspect => (step.guard, args.clone()),
            _ => continue,
        };
        if let Some((key, hit)) = lookup.filter(|_| happens != Bit::FALSE) {
            let key = program.key_layout(suspect.0).spans().map(|(offset, width)| key.slice(offset, width)).collect();
            uses.push(Use { happens, hit, key, args });
        }
    }
    uses
}

impl Search<'_> {
    /// Whether every use meets the restriction.
    fn obeys(&mut self, restriction: &Restriction) -> Bit {
        let (circuit, mut all) = (&mut self.formula.circuit, Bit::TRUE);
        for Use { happens, hit, key, args } in &self.uses {
            // A default has no key to restrict, so a restriction on a key also keeps the action out of the default.
            let (meets, hit) = match restriction {
                Restriction::KeyIs(index, value) => {
                    (circuit.equal(&key[*index], &Word::of(value, key[*index].len())), *hit)
                }
                Restriction::KeyIsNotZero(index) => (circuit.non_zero(&key[*index]), *hit),
                Restriction::ParamBelow(index, bound) => {
                    (circuit.less(&args[*index], &Word::number(*bound, 64)), Bit::TRUE)
                }
            };
            let allowed = circuit.and(meets, hit);
            let obeys = circuit.implies(*happens, allowed);
            all = circuit.and(all, obeys);
        }
        all
    }

    /// Whether the restriction prevents the fault, and still lets some packet use the suspect.
    fn cures(&mut self, restriction: &Restriction) -> bool {
        let obeys = self.obeys(restriction);
        self.formula.is_possible(&[self.fault, obeys]) == Some(false)
            && self.formula.is_possible(&[self.is_used, obeys]) == Some(true)
    }

    /// A key on an invalid header is 0, so any other value is tried first. Then each key's value in a packet that uses
    /// the suspect without the fault.
    fn condition_on_a_key(&mut self, keys: &[TableKey]) -> Option<Restriction> {
        let not_zero = |(index, key): (usize, &TableKey)| match key.width {
            1 => Restriction::KeyIs(index, 1.into()),
            _ => Restriction::KeyIsNotZero(index),
        };
        if let Some(found) = keys.iter().enumerate().map(not_zero).find(|candidate| self.cures(candidate)) {
            return Some(found);
        }
        if !self.formula.is_possible(&[self.is_used, !self.fault])? {
            return None;
        }
        let mut example = self.formula.example();
        let harmless = self.uses.iter().find(|it| example.value(it.happens))?;
        let values: Vec<_> = harmless.key.iter().map(|part| example.word(part)).collect();
        values
            .into_iter()
            .enumerate()
            .map(|(index, value)| Restriction::KeyIs(index, value))
            .find(|candidate| self.cures(candidate))
    }

    /// The largest bound that is enough, by bisection.
    fn bound_on_a_param(&mut self) -> Option<Restriction> {
        let widths: Vec<_> = self.uses.first()?.args.iter().map(|arg| arg.len()).collect();
        let index = (0..widths.len()).find(|&index| self.cures(&Restriction::ParamBelow(index, 1)))?;
        let (mut enough, mut too_large) = (1, 1_u64 << widths[index].min(32));
        while too_large - enough > 1 {
            let middle = enough.midpoint(too_large);
            *if self.cures(&Restriction::ParamBelow(index, middle)) { &mut enough } else { &mut too_large } = middle;
        }
        Some(Restriction::ParamBelow(index, enough))
    }
}
