//! A cover of one rule's packets: for each link cubes that hold all that can cross it, and for each switch the turns
//! that they can take there. If the rule holds on that graph, it holds for as long as each switch keeps to its part.

use super::trail::{self, Move};
use p4gate_model::state::Cube;
use p4gate_p4info::Bits;
use p4gate_policy::{Endpoint, Network, NetworkKind, SwitchId};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Default)]
pub(super) struct Cover {
    /// By the port at which they arrive, and then by the headers that their sender emits, since those move the fields.
    /// A cube's bits are the packet's, in wire order.
    pub(super) arriving: BTreeMap<Endpoint, BTreeMap<Bits, Cube>>,
    pub(super) turns: BTreeSet<Turn>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Turn {
    pub(super) switch: SwitchId,
    /// A port with a link, or `None` for the ports at which the rule's packets enter.
    pub(super) from: Option<u32>,
    /// A port with a link, or one of the rule's `to`, which stands for them all.
    pub(super) to: u32,
}

/// A switch, the port by which a copy came, and how many waypoints it had passed before.
type Node = (SwitchId, Option<u32>, usize);

/// What the paths of a cover can do.
pub(super) struct Paths {
    pub(super) has_event: bool,
    /// The most hops that one makes; `None` if one goes in a circle.
    pub(super) depth: Option<usize>,
}

impl Cover {
    pub(super) fn turns_from(&self, switch: SwitchId, from: Option<u32>) -> impl Iterator<Item = u32> {
        self.turns.range(Turn { switch, from, to: 0 }..=Turn { switch, from, to: u32::MAX }).map(|turn| turn.to)
    }

    pub(super) fn paths(&self, network: &Network, kind: &NetworkKind) -> Paths {
        let (mut has_event, mut has_circle) = (false, false);
        // A node has no depth while the search is below it.
        let mut depths = FxHashMap::<Node, Option<usize>>::default();
        let mut open: Vec<(Node, bool)> =
            (0..network.switches().len()).map(|it| ((SwitchId(it), None, 0), false)).collect();
        while let Some((node @ (switch, from, passed), is_finishing)) = open.pop() {
            if let (Some(known), false) = (depths.get(&node), is_finishing) {
                has_circle |= known.is_none();
                continue;
            }
            open.extend((!is_finishing).then_some((node, true)));
            let (passed, mut below) = (trail::passing(kind, passed, switch), 0);
            for port in self.turns_from(switch, from) {
                match trail::next(network, kind, passed, Endpoint { switch, port }) {
                    Move::To(peer) if is_finishing => {
                        below = below
                            .max(depths.get(&(peer.switch, Some(peer.port), passed)).copied().flatten().unwrap_or(0));
                    }
                    Move::To(peer) => open.push(((peer.switch, Some(peer.port), passed), false)),
                    Move::Event => has_event = true,
                    Move::Out => {}
                }
            }
            depths.insert(node, is_finishing.then_some(below + 1));
        }
        Paths { has_event, depth: depths.into_values().flatten().max().filter(|_| !has_circle) }
    }

    /// Whether it shows that the rule holds or, for `reach`, that paths end.
    pub(super) fn is_of_use(&self, network: &Network, kind: &NetworkKind) -> bool {
        let paths = self.paths(network, kind);
        match kind {
            NetworkKind::LoopFree | NetworkKind::Reach { .. } => paths.depth.is_some(),
            _ => !paths.has_event,
        }
    }
}
