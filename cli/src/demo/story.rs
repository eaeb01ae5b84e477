//! What the demo's controller writes, in the one-line notation.

pub(super) const SETUP: [&str; 14] = [
    "insert ports port=1 -> set_vrf vrf=1",
    "insert ports port=2 -> set_vrf vrf=1",
    "insert ports port=3 -> set_vrf vrf=2",
    "insert ports port=4 -> set_vrf vrf=2",
    "insert member ecmp 2 -> output port=2 mac=02:00:00:00:00:02",
    "insert member ecmp 4 -> output port=4 mac=02:00:00:00:00:04",
    "insert nexthops id=2 -> member 2",
    "insert nexthops id=4 -> member 4",
    "insert routes vrf=1 dst=10.1.0.0/16 -> set_nexthop id=2",
    "insert routes vrf=2 dst=10.2.0.0/16 -> set_nexthop id=4",
    "insert multicast 1 -> 1 2",
    "insert routes vrf=1 dst=224.0.0.0/4 -> flood group=1",
    "insert acl dst=10.9.0.0/16 priority=10 -> drop",
    "insert routes vrf=1 dst=10.9.0.0/16 -> set_nexthop id=4",
];

pub(super) struct Mistake {
    pub(super) title: &'static str,
    pub(super) update: &'static str,
    /// Puts the unguarded switch right again.
    pub(super) undo: &'static str,
}

pub(super) const MISTAKES: [Mistake; 3] = [
    Mistake {
        title: "A route leaks from red to blue",
        update: "insert routes vrf=1 dst=10.2.0.0/16 -> set_nexthop id=4",
        undo: "delete routes vrf=1 dst=10.2.0.0/16",
    },
    Mistake {
        title: "A delete uncovers a route that the ACL was hiding",
        update: "delete acl dst=10.9.0.0/16 priority=10",
        undo: "insert acl dst=10.9.0.0/16 priority=10 -> drop",
    },
    Mistake {
        title: "A blue port joins red's multicast group",
        update: "modify multicast 1 -> 1 2 3",
        undo: "modify multicast 1 -> 1 2",
    },
];

pub(super) const REPAIR: [&str; 2] = ["delete routes vrf=1 dst=10.9.0.0/16", "delete acl dst=10.9.0.0/16 priority=10"];
