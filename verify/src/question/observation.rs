//! Whether two runs look the same to an observer: noninterference and clearance.

use super::{Observed, Setting};
use p4gate_model::Program;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Event, Leaving, Packet, Run};
use p4gate_policy::Label;

/// Counting compares every sight with every other.
const MAX_COUNTED_SIGHTS: usize = 80;

/// What the first parser last extracted into a header.
#[derive(Clone)]
struct Extracted {
    is_there: Bit,
    fields: Vec<Word>,
}

/// By header.
fn extracted(program: &Program, circuit: &mut Circuit, run: &Run) -> Vec<Extracted> {
    let mut all = vec![Extracted { is_there: Bit::FALSE, fields: Vec::new() }; program.headers.len()];
    for step in run.steps.iter().filter(|step| step.pass == 0) {
        let Event::Extracted { header, fields, .. } = &step.event else { continue };
        let last = &mut all[header.0];
        let latest = |(index, field): (usize, &Word)| {
            last.fields.get(index).map_or(field.clone(), |old| circuit.select_word(step.guard, field, old))
        };
        last.fields = fields.iter().enumerate().map(latest).collect();
        last.is_there = circuit.or(last.is_there, step.guard);
    }
    all
}

/// Whether two inputs look the same at `observer`, and their outcomes do not. See [`differ`] for `errs_to`.
pub(super) fn leaks(
    setting: &Setting,
    circuit: &mut Circuit,
    observer: Label,
    [a, b]: [&Observed; 2],
    errs_to: bool,
) -> Bit {
    let (program, labels) = (&*setting.program, &setting.policy.labels);
    let differ = differ(setting, circuit, |label| labels.at_or_below(label, observer), [&a.run, &b.run], errs_to);
    let mut conditions = vec![
        differ,
        a.admitted,
        b.admitted,
        circuit.equal(&a.run.port, &b.run.port),
        circuit.equal(&a.run.length, &b.run.length),
    ];
    conditions.push(same_payload(circuit, &a.run.payload, &b.run.payload));
    let [ours, theirs] = [a, b].map(|observed| extracted(program, circuit, &observed.run));
    for (header, (ours, theirs)) in program.header_ids().zip(ours.iter().zip(&theirs)) {
        conditions.push(!circuit.xor(ours.is_there, theirs.is_there));
        for (field, (x, y)) in program.fields_of(header).zip(ours.fields.iter().zip(&theirs.fields)) {
            if labels.at_or_below(labels.field(field), observer) {
                let equal = circuit.equal(x, y);
                conditions.push(circuit.implies(ours.is_there, equal));
            }
        }
    }
    circuit.all(conditions)
}

/// Whether a change alters anything whose label is not at or above `clearance`.
pub(super) fn oversteps(
    setting: &Setting,
    circuit: &mut Circuit,
    clearance: Label,
    after: &Observed,
    before: &Observed,
) -> Bit {
    let differ = differ(
        setting,
        circuit,
        |label| !setting.policy.labels.at_or_below(clearance, label),
        [&after.run, &before.run],
        true,
    );
    let admitted = circuit.or(after.admitted, before.admitted);
    circuit.and(admitted, differ)
}

fn same_payload(circuit: &mut Circuit, a: &Packet, b: &Packet) -> Bit {
    let mut same = circuit.equal(&a.length, &b.length);
    for (position, (x, y)) in (0..).zip(a.bits.chunks(8).zip(b.bits.chunks(8))).filter(|(_, (x, y))| x != y) {
        let (inside, equal) = (
            circuit.less(&Word::number(position, 32), &a.length),
            circuit.equal(&Word::from_wire(x), &Word::from_wire(y)),
        );
        let agrees = circuit.implies(inside, equal);
        same = circuit.and(same, agrees);
    }
    same
}

/// A copy that leaves, or a write to a register, as the observer sees it.
struct Sight<'a> {
    happens: Bit,
    /// What tells most sights apart at once: the port, or the register.
    kind: Word,
    /// Each part counts only where its bit is true.
    parts: Vec<(Bit, Word)>,
    copy: Option<&'a Leaving>,
}

fn sights<'a>(setting: &Setting, circuit: &mut Circuit, sees: &impl Fn(Label) -> bool, run: &'a Run) -> Vec<Sight<'a>> {
    let (program, labels, mut sights) = (&*setting.program, &setting.policy.labels, Vec::new());
    for copy in &run.copies {
        let (emitted, mut parts) = (copy.emitted(program, circuit), Vec::new());
        for &header in &program.deparser.order {
            let [shows, _] = emitted[header.0];
            let visible =
                program.fields_of(header).filter(|&field| sees(labels.field(field)) && !labels.is_declassified(field));
            parts.push((Bit::TRUE, shows.into()));
            parts.push((shows, copy.machine.varbit_bytes(header).clone()));
            parts.extend(visible.map(|field| (shows, copy.machine.field(program, field))));
        }
        sights.push(Sight { happens: copy.leaves, kind: copy.port.resized(32), parts, copy: Some(copy) });
    }
    // A later packet can read a register out, so what is written there is as good as sent.
    let mut writes = vec![Word::zeros(8); program.registers.len()];
    for step in &run.steps {
        if let Event::RegisterWrite { register, index, value } = &step.event
            && sees(labels.register(*register))
        {
            let parts = [index, value, &writes[register.0]].map(|part| (Bit::TRUE, part.clone())).into();
            sights.push(Sight {
                happens: step.guard,
                kind: Word::number(1 << 31 | register.0 as u64, 32),
                parts,
                copy: None,
            });
            writes[register.0] = circuit.add(&writes[register.0], &step.guard.into());
        }
    }
    sights
}

fn alike(program: &Program, circuit: &mut Circuit, a: &Sight, b: &Sight) -> Bit {
    let mut alike = circuit.equal(&a.kind, &b.kind);
    if alike == Bit::FALSE {
        return alike;
    }
    for ((counts, x), (_, y)) in a.parts.iter().zip(&b.parts) {
        let equal = circuit.equal(x, y);
        let agrees = circuit.implies(*counts, equal);
        alike = circuit.and(alike, agrees);
    }
    if let (Some(a), Some(b)) = (a.copy, b.copy) {
        let payload = same_payload(circuit, &a.payload, &b.payload);
        let [x, y] = [a, b].map(|copy| match a.limit() == b.limit() {
            true => Word::default(),
            false => copy.packet(program, circuit, &program.deparser.order).length,
        });
        let length = circuit.equal(&x, &y);
        alike = circuit.all([alike, payload, length]);
    }
    alike
}

/// Whether some sight occurs more often in one run than in the other. For a formula with very many sights, runs that
/// do not agree sight by sight count as `errs_to`.
fn differ(
    setting: &Setting,
    circuit: &mut Circuit,
    sees: impl Fn(Label) -> bool,
    runs: [&Run; 2],
    errs_to: bool,
) -> Bit {
    let [ours, theirs] = runs.map(|run| sights(setting, circuit, &sees, run));
    // Mostly the runs agree sight by sight, which folds to a constant or is easy for the solver.
    let mut in_step = Bit::from(ours.len() == theirs.len());
    for (a, b) in ours.iter().zip(&theirs) {
        let (both_or_neither, alike) = (!circuit.xor(a.happens, b.happens), alike(&setting.program, circuit, a, b));
        let agrees = circuit.implies(a.happens, alike);
        in_step = circuit.all([in_step, both_or_neither, agrees]);
    }
    if in_step == Bit::TRUE {
        return Bit::FALSE;
    }
    if ours.len() > MAX_COUNTED_SIGHTS && ours.iter().any(|sight| sight.happens != Bit::TRUE) {
        return circuit.and(!in_step, errs_to.into());
    }
    let width = (ours.len() + theirs.len()).next_power_of_two().ilog2() as usize + 1;
    let mut unbalanced = Bit::FALSE;
    for sight in ours.iter().chain(&theirs) {
        let [here, there] = [&ours, &theirs].map(|sights| {
            sights.iter().fold(Word::zeros(width), |count, other| {
                let alike = alike(&setting.program, circuit, sight, other);
                let counts = circuit.and(other.happens, alike);
                circuit.add(&count, &counts.into())
            })
        });
        let balanced = circuit.equal(&here, &there);
        let this_one = circuit.and(sight.happens, !balanced);
        unbalanced = circuit.or(unbalanced, this_one);
    }
    circuit.and(!in_step, unbalanced)
}
