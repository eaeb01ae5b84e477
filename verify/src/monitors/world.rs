//! One input and one set of entries, for a program and its woven twin. A lookup gives anything, but the same to both.

use crate::likeness::functions::Functions;
use crate::results::Fanout;
use p4gate_model::Program;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Lookup, Pass, ReplicaSlot, Site, What, World};
use p4gate_model::program::{Effect, PlaceId, RegisterId};
use rustc_hash::FxHashMap;

/// Something that gives equal results for equal arguments.
#[derive(PartialEq, Eq, Hash)]
enum Function {
    /// By the relation's name, since weaving moves the compiler's own tables.
    Lookup(Pass, String),
    Register(Site),
    /// Of nothing known, by the order in which a pass meets them.
    Approximation(Pass, usize),
    /// Of this many bits. The two runs may have different gates for the same values.
    ApproximationOf(Pass, usize),
}

#[derive(Default)]
pub(super) struct Common {
    unknowns: FxHashMap<(Site, usize), Word>,
    calls: Functions<Function>,
}

/// The world of one of the two runs.
pub(super) struct Twin<'a> {
    common: &'a mut Common,
    program: &'a Program,
    /// The statements that draw an unknown. Monitors have none, so positions here are the same in both programs.
    drawing: Vec<PlaceId>,
    /// Each pass begins by drawing an unknown, so this is the current one.
    pass: Pass,
    approximations: FxHashMap<Pass, usize>,
    /// Whether the packet reaches a multicast group or a clone session.
    pub(super) replicated: Bit,
}

impl Common {
    pub(super) fn world<'a>(&'a mut self, program: &'a Program) -> Twin<'a> {
        let draws = |effect: &Effect| {
            matches!(effect, Effect::Random { .. } | Effect::Meter { .. } | Effect::ReadRegister { .. })
        };
        let drawing = program.statements().filter(|it| draws(&it.effect)).map(|it| it.place).collect();
        let (pass, approximations) = Default::default();
        Twin { common: self, program, drawing, pass, approximations, replicated: Bit::FALSE }
    }
}

impl Twin<'_> {
    fn common_site(&self, mut site: Site) -> Site {
        if let What::Statement { place, .. } = &mut site.what {
            *place = self.drawing.iter().position(|other| other == place).map_or(*place, PlaceId);
        }
        site
    }
}

impl World for Twin<'_> {
    fn lookup(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Word {
        let function = Function::Lookup(lookup.site.pass, self.program.relation_name(lookup.relation).into());
        self.common.calls.call(
            circuit,
            function,
            lookup.key,
            Fanout::Sampled.result_width(self.program, lookup.relation),
        )
    }

    fn replicas(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Vec<ReplicaSlot> {
        self.replicated = circuit.or(self.replicated, lookup.guard);
        Fanout::Sampled.slots(&self.lookup(circuit, lookup))
    }

    fn unknown(&mut self, circuit: &mut Circuit, site: Site, width: usize) -> Word {
        let site = self.common_site(site);
        self.pass = site.pass.clone();
        self.common.unknowns.entry((site, width)).or_insert_with(|| circuit.input_word(width)).clone()
    }

    /// Both runs meet the same things that are not modelled, in the same order.
    fn approximation(&mut self, circuit: &mut Circuit, inputs: &[Bit], width: usize) -> Word {
        let met = self.approximations.entry(self.pass.clone()).or_default();
        *met += usize::from(inputs.is_empty());
        let function = match inputs {
            [] => Function::Approximation(self.pass.clone(), *met),
            _ => Function::ApproximationOf(self.pass.clone(), inputs.len()),
        };
        self.common.calls.call(circuit, function, inputs.iter().copied().collect(), width)
    }

    fn register(&mut self, circuit: &mut Circuit, site: Site, _: RegisterId, index: &Word, width: usize) -> Word {
        let function = Function::Register(self.common_site(site));
        self.common.calls.call(circuit, function, index.clone(), width)
    }
}
