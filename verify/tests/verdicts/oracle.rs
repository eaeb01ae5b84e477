//! `tiny.p4` and a policy for it, written out by hand. It shares no code with the model or the checker, and finds the
//! verdict by trying every input.

use p4gate_p4info::*;
use std::collections::{BTreeSet, HashMap};

pub(crate) const RULES: &str = "
assume: [ingress_port < 4]
rules:
  - {name: isolated, assert: 'if(ingress_port < 2 && forward, egress_port < 3)'}
  - {name: vault, assert: 'if(tag.dst in [80..95], !forward || cloned)'}
  - {name: reachable, assert: 'if(ingress_port == 2 && tag.dst in [128..159], egress_port == 3)'}
  - {name: rewritten, at: egress.rewrite, assert: 'if(ingress_port == 1, tag.dst > 100 && !cloned)'}
  - {name: explained, assert: 'if(!forward && ingress_port == 3, !ran(discard) || hit(acl))'}
  - {name: apart, assert: 'if(cloned && ingress_port == 0, egress_port != original_port)'}
";
const DROP: u64 = 511;

#[derive(Clone)]
pub(crate) struct Oracle<'a> {
    schema: &'a Schema,
    entries: HashMap<EntryKey, Target>,
    defaults: HashMap<TableId, Call>,
    members: HashMap<u32, Call>,
    groups: HashMap<u32, Vec<Choice<u32>>>,
    replicas: HashMap<u32, Vec<u64>>,
}

/// Whether a lookup hit, the action's short name, and its argument.
type Outcome<'a> = (bool, &'a str, u64);
/// The rule, and the port of the outcome that breaks it.
type Violation = (&'static str, u64);

fn set<K: std::hash::Hash + Eq, V>(map: &mut HashMap<K, V>, key: K, value: Option<V>) {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    };
}

fn is_match(matched: &Match, value: u64) -> bool {
    match matched {
        Match::Any => true,
        Match::Exact(exact) => exact.word(0) == value,
        Match::Prefix { value: prefix, len } => (prefix.word(0) ^ value) >> (8 - len) == 0,
        Match::Ternary { value: bits, mask } => value & mask.word(0) == bits.word(0),
        Match::Range { low, high } => (low.word(0)..=high.word(0)).contains(&value),
    }
}

/// The pairs of choices that one order of preference can make from two lists.
fn pairs<'a>(ours: &[Outcome<'a>], theirs: &[Outcome<'a>]) -> Vec<(Outcome<'a>, Outcome<'a>)> {
    let all = ours.iter().flat_map(|&x| theirs.iter().map(move |&y| (x, y)));
    all.filter(|(x, y)| x == y || !theirs.contains(x) || !ours.contains(y)).collect()
}

impl<'a> Oracle<'a> {
    pub(crate) fn new(schema: &'a Schema) -> Self {
        let (entries, defaults, members, groups, replicas) = Default::default();
        Self { schema, entries, defaults, members, groups, replicas }
    }

    pub(crate) fn after(&self, update: &Update) -> Self {
        let mut next = self.clone();
        match update {
            Update::Entry { key, op } => set(&mut next.entries, key.clone(), op.value().cloned()),
            Update::Default { table, call } => set(&mut next.defaults, *table, call.clone()),
            Update::Member { id, op, .. } => set(&mut next.members, *id, op.value().cloned()),
            Update::Group { id, op, .. } => set(&mut next.groups, *id, op.value().cloned()),
            Update::Replication { engine, id, op } => {
                let ports =
                    op.value().map(|group| group.replicas.iter().map(|replica| replica.primary.port.into()).collect());
                set(&mut next.replicas, if *engine == Engine::Clone { 32768 + id } else { *id }, ports);
            }
            other => panic!("tiny has no {other:?}"),
        }
        next
    }

    fn look_up(&self, name: &str, key: &[u64]) -> Vec<Outcome<'a>> {
        let table = TableId(self.schema.tables.iter().position(|table| table.name.ends_with(name)).expect("a table"));
        let outcome = |hit, call: &Call| {
            (
                hit,
                self.schema.actions[call.action.0].name.rsplit('.').next().expect("a name"),
                call.args.first().map_or(0, |arg| arg.word(0)),
            )
        };
        let rank = |entry: &EntryKey| {
            entry.priority as usize
                + entry.matches.iter().map(|m| if let Match::Prefix { len, .. } = m { *len } else { 0 }).sum::<usize>()
        };
        let matching = self.entries.iter().filter(|(entry, _)| {
            entry.table == table && entry.matches.iter().zip(key).all(|(m, &value)| is_match(m, value))
        });
        let Some(best) = matching.clone().map(|(entry, _)| rank(entry)).max() else {
            return vec![
                self.defaults
                    .get(&table)
                    .map_or((false, if name == "routes" { "drop" } else { "NoAction" }, 0), |call| {
                        outcome(false, call)
                    }),
            ];
        };
        let calls = matching.filter(|(entry, _)| rank(entry) == best).flat_map(|(_, target)| match target {
            Target::Call(call) => vec![call],
            Target::Member(id) => vec![&self.members[id]],
            Target::Group(id) => self.groups[id].iter().map(|choice| &self.members[&choice.item]).collect(),
            Target::OneShot(choices) => choices.iter().map(|choice| &choice.item).collect(),
        });
        calls.map(|call| outcome(true, call)).collect()
    }

    /// The route, and what the selector and the ACL may choose.
    fn choices(&self, port: u64, dst: u64) -> (Outcome<'a>, Vec<Outcome<'a>>, Vec<Outcome<'a>>) {
        let route = self.look_up("routes", &[self.look_up("zones", &[port])[0].2, dst])[0];
        let hops =
            if route.1 == "set_nexthop" { self.look_up("nexthops", &[route.2]) } else { vec![(false, "skipped", 0)] };
        (route, hops, self.look_up("acl", &[port, dst, dst]))
    }

    fn violations(&self, port: u64, dst: u64, [route, hop, acl]: [Outcome; 3]) -> BTreeSet<Violation> {
        let group = |id: u64| self.replicas.get(&(id as u32)).cloned().unwrap_or_default();
        let unicast = (hop.1 == "output" && acl.1 != "drop").then_some(hop.2);
        let flooded = if route.1 == "flood" && acl.1 != "drop" { group(route.2) } else { Vec::new() };
        let mirrored = if acl.1 == "mirror" { group(32768 + acl.2) } else { Vec::new() };
        let copies =
            unicast.into_iter().chain(flooded).map(|to| (to, false)).chain(mirrored.into_iter().map(|to| (to, true)));
        let copies: Vec<_> = copies.map(|(to, cloned)| (to, cloned, self.look_up("exits", &[to])[0])).collect();
        let original = unicast.filter(|&to| self.look_up("exits", &[to])[0].1 != "discard").unwrap_or(DROP);
        let must_reach = port == 2 && (128..=159).contains(&dst);
        let mut broken = Vec::new();
        for &(to, cloned, (_, exit, new_dst)) in copies.iter().filter(|(.., exit)| exit.1 != "discard") {
            broken.extend([
                (("isolated", to), port < 2 && to >= 3),
                (("vault", to), (80..=95).contains(&dst) && !cloned),
                (("reachable", to), must_reach && to != 3),
                (("rewritten", to), exit == "rewrite" && port == 1 && (new_dst <= 100 || cloned)),
                (("apart", to), cloned && port == 0 && to == original),
            ]);
        }
        if broken.is_empty() {
            broken.extend([
                (("reachable", DROP), must_reach),
                (("explained", DROP), port == 3 && !copies.is_empty() && !acl.0),
            ]);
        }
        broken.into_iter().filter(|&(_, is_broken)| is_broken).map(|(violation, _)| violation).collect()
    }

    /// The rules of which this state has a violation that `before` does not. An empty packet is dropped in every state.
    pub(crate) fn newly_broken(&self, before: &Self) -> BTreeSet<&'static str> {
        let mut broken = BTreeSet::new();
        for (port, dst) in (0..4).flat_map(|port| (0..256).map(move |dst| (port, dst))) {
            let ((route, hops, acls), (old_route, old_hops, old_acls)) =
                (self.choices(port, dst), before.choices(port, dst));
            for (hop, old_hop) in pairs(&hops, &old_hops) {
                for (acl, old_acl) in pairs(&acls, &old_acls) {
                    let (now, then) = (
                        self.violations(port, dst, [route, hop, acl]),
                        before.violations(port, dst, [old_route, old_hop, old_acl]),
                    );
                    broken.extend(now.difference(&then).map(|&(rule, _)| rule));
                }
            }
        }
        broken
    }
}
