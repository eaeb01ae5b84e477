//! Makes a solution's packet plausible.

use crate::assignment::{Assignment, set_to};
use p4gate_model::Program;
use p4gate_model::circuit::{Bit, Gate, Word};
use p4gate_model::exec::{Event, Run};
use p4gate_model::program::FieldId;
use p4gate_p4info::Bits;
use rustc_hash::FxHashSet;

/// After this many tries at keeping keys clear of other rows, the keys stay whole.
const ROUNDS: usize = 4;

/// A lookup that a solution depends on.
pub(crate) struct Passage<'a> {
    key: &'a Word,
    /// The variables of the result, each negated unless the state gives it set.
    result: Vec<Bit>,
}

impl<'a> Passage<'a> {
    pub(crate) fn new(key: &'a Word, variables: &Word, result: &Bits) -> Self {
        Self { key, result: set_to(variables, result).collect() }
    }
}

pub(crate) struct Tidy<'a> {
    pub(crate) input: Assignment<'a>,
    /// The inputs that it sets, each negated if it is false.
    pub(super) values: Vec<Bit>,
    /// While these keep their values, the conditions hold whatever the other fields are.
    pub(crate) fields_that_matter: FxHashSet<FieldId>,
    /// Those of them that could take their usual value.
    pub(super) usual_fields: FxHashSet<FieldId>,
}

/// The solution with usual values wherever the `conditions` allow them.
///
/// Usual values may lead a lookup into a row that the solution avoids. `separate` gives, for a passage, its key and
/// another, the bits that keep the first out of the other's rows. Those join the conditions.
pub(crate) fn tidied<'a>(
    program: &Program,
    (inputs, passages): (&[&Run], &[Passage]),
    solution: &mut Assignment<'a>,
    conditions: &mut Vec<Bit>,
    mut separate: impl FnMut(usize, &Bits, &Bits) -> Bits,
) -> Tidy<'a> {
    let mut round = 0;
    loop {
        round += 1;
        let (mut values, unusual) = with_usual_values(program, inputs, solution, conditions);
        values.extend(passages.iter().flat_map(|passage| &passage.result));
        let mut tidy = Assignment::of(solution.circuit(), values.iter().copied());
        let known = conditions.len();
        for (position, passage) in passages.iter().enumerate() {
            let (key, other) = (solution.word(passage.key), tidy.word(passage.key));
            let mut kept = if key == other { Bits::ZERO } else { separate(position, &key, &other) };
            if round >= ROUNDS && !kept.is_zero() {
                kept = Bits::ones(passage.key.len());
            }
            conditions.extend(kept.set_positions().map(|bit| passage.key.bit(bit).is(key.bit(bit))));
        }
        if conditions.len() == known || round > ROUNDS + passages.len() {
            let usual_fields = &deciding_fields(program, inputs, &mut tidy, conditions) - &unusual;
            return Tidy { input: tidy, values, fields_that_matter: &unusual | &usual_fields, usual_fields };
        }
    }
}

/// Each field that the first parser extracts for this input, with the inputs that its bits copy.
fn extracted_fields(program: &Program, runs: &[&Run], input: &mut Assignment) -> Vec<(FieldId, Vec<Bit>)> {
    let mut extracted = Vec::new();
    for step in runs.iter().flat_map(|run| &run.steps).filter(|step| step.pass == 0) {
        if let Event::Extracted { header, fields, .. } = &step.event
            && input.value(step.guard)
        {
            let sources = |bits: &Word| bits.iter().map(|&bit| input.source(bit)).collect();
            extracted.extend(program.fields_of(*header).zip(fields.iter().map(sources)));
        }
    }
    extracted
}

fn deciding_fields(program: &Program, runs: &[&Run], input: &mut Assignment, conditions: &[Bit]) -> FxHashSet<FieldId> {
    input.justify(conditions.iter().copied());
    let mut fields = extracted_fields(program, runs, input);
    fields.retain(|(_, bits)| bits.iter().any(|&bit| bit.constant().is_none() && input.is_needed(bit)));
    input.forget_justification();
    fields.into_iter().map(|(field, _)| field).collect()
}

/// The inputs, and the fields that cannot have their usual value.
fn with_usual_values(
    program: &Program,
    inputs: &[&Run],
    solution: &mut Assignment,
    conditions: &[Bit],
) -> (Vec<Bit>, FxHashSet<FieldId>) {
    let circuit = solution.circuit();
    solution.forget_justification();
    solution.justify(conditions.iter().copied());
    let (mut values, mut needed_fields) = (Vec::new(), Vec::new());
    for (field, sources) in extracted_fields(program, inputs, solution) {
        let value = usual_value(program, field);
        let usual = sources.iter().enumerate().map(|(position, source)| source.is(value.bit(position)));
        let usual: Vec<Bit> = usual.filter(|bit| *circuit.gate(bit.gate()) == Gate::Input).collect();
        values.extend(&usual);
        if usual.iter().any(|&bit| solution.is_needed(bit)) {
            needed_fields.push((field, !value.is_zero(), usual));
        }
    }
    let outer = inputs[0].length.iter().chain(inputs[0].port.iter()).filter(|bit| bit.constant().is_none());
    values.extend(outer.map(|&bit| bit.is(solution.value(bit))));
    values.extend(solution.needed_inputs());
    // One reason for a condition was picked among several, and the usual value may well give another.
    let mut matter = FxHashSet::default();
    for (field, has_usual_value, usual) in needed_fields {
        let mut trial = has_usual_value.then(|| Assignment::of(circuit, values.iter().chain(&usual).copied()));
        if trial.as_mut().is_some_and(|trial| conditions.iter().all(|&condition| trial.value(condition))) {
            values.extend(usual);
        } else {
            matter.insert(field);
        }
    }
    (values, matter)
}

/// What such a field usually holds, going by its name and width.
fn usual_value(program: &Program, id: FieldId) -> Bits {
    let (field, name) = (program.field(id), program.field(id).name.to_lowercase());
    let is_source =
        name.starts_with("src") || name.starts_with("source") || name.starts_with("sport") || name.starts_with("saddr");
    let is_address = is_source
        || name.starts_with("dst")
        || name.starts_with("dest")
        || name.starts_with("dport")
        || name.starts_with("daddr");
    let host = if is_source { 1 } else { 2 };
    match field.width {
        4 if name == "version" => {
            Bits::from(if program.header(id.header).fields.iter().any(|field| field.width == 128) { 6 } else { 4 })
        }
        4 if name == "ihl" || name.contains("offset") => Bits::from(5),
        8 if name.contains("ttl") || name.contains("limit") => Bits::from(64),
        // Both are set aside for experiments, so they name no header that the packet lacks.
        8 if name.starts_with("proto") || name.starts_with("next") && name.contains('h') => Bits::from(253),
        16 if is_ether_type(program, id) => Bits::from(0x88b5),
        16 if is_address => Bits::from(49152 + host),
        32 if is_address => Bits::from(0xc000_0200 + host),
        48 if is_address => Bits::from(0x0200_0000_0000 + host),
        128 if is_address => &(&Bits::from(0x2001_0db8) << 96) | &Bits::from(host),
        _ => Bits::ZERO,
    }
}

pub(super) fn is_ether_type(program: &Program, id: FieldId) -> bool {
    let has = |word| {
        [&program.header(id.header).name, &program.field(id).name].iter().any(|name| name.to_lowercase().contains(word))
    };
    program.field(id).width == 16 && has("type") && (has("eth") || has("vlan"))
}
