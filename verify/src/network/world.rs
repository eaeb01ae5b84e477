//! One switch's run on variables, and the copies that it sends on.

use crate::question::{Observed, Setting, Subject};
use crate::results::Fanout;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Input, LENGTH_WIDTH, Lookup, Packet, ReplicaSlot, Run, Site, Watch, World};
use p4gate_model::program::RegisterId;
use p4gate_model::{PORT_WIDTH, Program};
use p4gate_policy::{Bound, Endpoint, Network, Ports, SwitchId};
use std::sync::Arc;

/// An arriving packet's length has this many bits.
const INPUT_LENGTH_WIDTH: usize = 16;

/// Chooses what a run does not compute.
pub(super) trait Chooser {
    fn result(&mut self, circuit: &mut Circuit, lookup: Lookup, width: usize) -> Word;

    /// `cell` is a register's index, and otherwise empty.
    fn unknown(&mut self, circuit: &mut Circuit, site: Site, cell: &Word, width: usize) -> Word;

    fn approximation(&mut self, circuit: &mut Circuit, width: usize) -> Word {
        circuit.input_word(width)
    }
}

/// A copy that may leave a switch.
#[derive(Clone)]
pub(super) struct Exit {
    pub(super) leaves: Bit,
    pub(super) port: Word,
    pub(super) packet: Packet,
}

struct Chosen<'a> {
    program: &'a Program,
    fanout: &'a Fanout,
    chooser: &'a mut dyn Chooser,
}

impl World for Chosen<'_> {
    fn lookup(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Word {
        let width = self.fanout.result_width(self.program, lookup.relation);
        if width == 0 { Word::default() } else { self.chooser.result(circuit, lookup, width) }
    }

    fn replicas(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Vec<ReplicaSlot> {
        let result = self.lookup(circuit, lookup);
        self.fanout.slots(&result)
    }

    fn unknown(&mut self, circuit: &mut Circuit, site: Site, width: usize) -> Word {
        self.chooser.unknown(circuit, site, &Word::default(), width)
    }

    fn approximation(&mut self, circuit: &mut Circuit, _: &[Bit], width: usize) -> Word {
        self.chooser.approximation(circuit, width)
    }

    fn register(&mut self, circuit: &mut Circuit, site: Site, _: RegisterId, index: &Word, width: usize) -> Word {
        self.chooser.unknown(circuit, site, index, width)
    }
}

/// Runs the switch's program, without its own rules.
pub(super) fn run(
    setting: &Setting,
    circuit: &mut Circuit,
    chooser: &mut dyn Chooser,
    (fanout, watch): (&Fanout, &Watch),
    port: &Word,
    packet: &Packet,
) -> Observed {
    let plain = Setting { policy: Arc::new(Bound::default()), ..setting.clone() };
    let world = &mut Chosen { program: &setting.program, fanout, chooser };
    plain.observe(circuit, world, Subject::ALL_RULES, watch, (port, Input::Given(packet.clone())), Bit::FALSE)
}

pub(super) fn watch(repeats: usize) -> Watch {
    Watch { repeats, bytes: true, extractions: true, ..Watch::default() }
}

pub(super) fn any_packet(circuit: &mut Circuit, window: usize) -> Packet {
    let length = circuit.input_word(INPUT_LENGTH_WIDTH).resized(LENGTH_WIDTH);
    Packet { bits: circuit.input_word(window * 8).iter().copied().collect(), length }
}

/// The run's copies, each with its first `window` bytes. Those that the run has lost track of can be anything.
pub(super) fn exits(program: &Program, circuit: &mut Circuit, run: &Run, window: usize) -> Vec<Exit> {
    let exit = |copy: &p4gate_model::exec::Leaving| {
        let packet = copy.packet(program, circuit, &program.deparser.order);
        let bits = (0..window * 8).map(|at| packet.bits.get(at).copied().unwrap_or_else(|| circuit.input())).collect();
        Exit { leaves: copy.leaves, port: copy.port.clone(), packet: Packet { bits, length: packet.length } }
    };
    run.copies.iter().map(exit).collect()
}

pub(super) fn is_port(circuit: &mut Circuit, port: &Word, number: u32) -> Bit {
    circuit.equal(port, &Word::number(number.into(), PORT_WIDTH))
}

/// Whether this port of the switch is one of `ports`, and has no link.
pub(super) fn is_among(circuit: &mut Circuit, network: &Network, ports: &Ports, switch: SwitchId, port: &Word) -> Bit {
    let mut among = Bit::FALSE;
    for range in ports.of(switch) {
        let inside = circuit.in_range(port, &u64::from(*range.start()).into(), &u64::from(*range.end()).into());
        among = circuit.or(among, inside);
    }
    for (linked, _) in network.links_of(switch).filter(|&(port, _)| ports.contains(Endpoint { switch, port })) {
        let is_linked = is_port(circuit, port, linked);
        among = circuit.and(among, !is_linked);
    }
    among
}

/// Whether the run's input enters the network here, and is one that the rule speaks of.
pub(super) fn enters(setting: &Setting, circuit: &mut Circuit, run: &Run, rule: usize) -> Bit {
    let Some(member) =
        setting.policy.membership.as_ref().filter(|it| it.network.rules()[rule].from.has_switch(it.switch))
    else {
        return Bit::FALSE;
    };
    let from = is_among(circuit, &member.network, &member.network.rules()[rule].from, member.switch, &run.port);
    let meets = setting.admits(circuit, run, &member.when[rule]);
    circuit.and(from, meets)
}
