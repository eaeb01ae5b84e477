//! Where a woven program's run can differ from the original's in anything that shows outside the switch.

use p4gate_model::Program;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Event, Leaving, Pass, Run};
use p4gate_model::program::HeaderId;
use rustc_hash::FxHashMap;

type Side<'a> = (&'a Program, &'a Run);

/// Each possible difference, and what it is in. A `tag` in front of a copy is none.
pub(super) fn differences(
    circuit: &mut Circuit,
    before: Side,
    after: Side,
    tag: Option<HeaderId>,
) -> Vec<(Bit, String)> {
    let (original, woven) = (before.0, after.0);
    let kept = woven.deparser.order.iter().filter(|&&header| header.0 < original.headers.len() && Some(header) != tag);
    let mut found = vec![
        (Bit::from(!kept.eq(&original.deparser.order)), "the order of its headers".to_owned()),
        (circuit.xor(before.1.feasible, after.1.feasible), "how it is parsed".into()),
    ];
    for (ours, theirs) in [(before.1, after.1), (after.1, before.1)] {
        for copy in &ours.copies {
            let other = copy_in(theirs, &ours.passes[copy.pass].pass).map_or(Bit::FALSE, |other| other.leaves);
            found.push((circuit.and(copy.leaves, !other), "which copies leave".into()));
        }
    }
    for old in &before.1.copies {
        if let Some(new) = copy_in(after.1, &before.1.passes[old.pass].pass) {
            compare_copies(circuit, [original, woven], [old, new], tag, &mut found);
        }
    }
    let [old, new] = [before, after].map(|(program, run)| side_effects(program, run));
    for (ours, theirs) in [(&old, &new), (&new, &old)] {
        for (what, effects) in ours {
            for (position, (happens, values)) in effects.iter().enumerate() {
                let other = theirs.get(what).and_then(|others| others.get(position));
                let same = other.map_or([Bit::FALSE; 2], |(also, others)| [*also, circuit.equal(values, others)]);
                let same = circuit.all(same);
                found.push((circuit.and(*happens, !same), what.1.clone()));
            }
        }
    }
    found
}

fn copy_in<'r>(run: &'r Run, pass: &Pass) -> Option<&'r Leaving> {
    run.copies.iter().find(|copy| run.passes[copy.pass].pass == *pass)
}

fn compare_copies(
    circuit: &mut Circuit,
    [original, woven]: [&Program; 2],
    [old, new]: [&Leaving; 2],
    tag: Option<HeaderId>,
    found: &mut Vec<(Bit, String)>,
) {
    let mut compare = |matters: Bit, a: &Word, b: &Word, what: &str| {
        let same = circuit.equal(a, b);
        found.push((circuit.all([old.leaves, matters, !same]), what.to_owned()));
    };
    compare(Bit::TRUE, &old.port, &new.port, "its port");
    compare(Bit::TRUE, old.limit(), new.limit(), "where it is truncated");
    compare(Bit::TRUE, &old.payload.length, &new.payload.length, "its length");
    let known = old.payload.bits.len().min(new.payload.bits.len());
    let [before, after] = [old, new].map(|copy| Word::from_wire(&copy.payload.bits[..known]));
    compare(Bit::TRUE, &before, &after, "its payload");
    for &header in woven.deparser.order.iter().filter(|&&header| Some(header) != tag) {
        let name = format!("the header `{}`", woven.header(header).name);
        let is_own = header.0 < original.headers.len();
        let was_valid = if is_own { old.machine.is_valid(header) } else { Bit::FALSE };
        compare(Bit::TRUE, &was_valid.into(), &new.machine.is_valid(header).into(), &name);
        if is_own {
            compare(was_valid, old.machine.varbit_bytes(header), new.machine.varbit_bytes(header), &name);
            for field in original.fields_of(header) {
                compare(was_valid, &old.machine.field(original, field), &new.machine.field(woven, field), &name);
            }
        }
    }
}

/// For each pass and each register or digest: when it is written, and with what.
fn side_effects(program: &Program, run: &Run) -> FxHashMap<(Pass, String), Vec<(Bit, Word)>> {
    let mut effects = FxHashMap::<_, Vec<_>>::default();
    for step in &run.steps {
        let (what, values) = match &step.event {
            Event::RegisterWrite { register, index, value } => {
                (format!("the register `{}`", program.registers[register.0].name), &[index.clone(), value.clone()][..])
            }
            Event::Digest { name, values } => (format!("the digest `{name}`"), &values[..]),
            _ => continue,
        };
        let width = values.iter().map(|value| value.len()).max().unwrap_or(0);
        let values = values.iter().flat_map(|value| value.sign_extended(width).to_vec()).collect();
        effects.entry((run.passes[step.pass].pass.clone(), what)).or_default().push((step.guard, values));
    }
    effects
}
