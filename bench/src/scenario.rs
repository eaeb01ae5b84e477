//! A router with a policy, and seeded loads for it. Next hops up to `NEXT_HOPS` lead to ports 1 to 8, of which 8 is the
//! uplink; those above lead to port 9, which belongs to someone else.

use crate::measure::write_batch;
use anyhow::{Context, Result, anyhow, ensure};
use p4gate_model::{Program, State};
use p4gate_p4info::{Call, Match, Op, Schema, Target, Update};
use p4gate_policy::{Bound, Policy};
use p4gate_verify::{Checker, Options};
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::{RngExt, SeedableRng};
use std::collections::HashSet;
use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::{Arc, OnceLock};

pub(crate) const NEXT_HOPS: u32 = 400;
pub(crate) const FOREIGN_HOPS: u32 = 16;
/// The priority of the ACL entry that drops Telnet. Others lie on both sides of it.
const TELNET_PRIORITY: u32 = 500;
/// Each prefix length and its share, in thousandths, of a table like the internet's.
const LENGTHS: [(u8, u32); 11] =
    [(24, 610), (23, 100), (22, 120), (21, 55), (20, 48), (19, 27), (18, 15), (17, 9), (16, 14), (15, 1), (14, 1)];
/// Fabric routes what is sent to this address.
pub(crate) const ROUTER_MAC: u64 = 0x00aa_0000_0001;
const PRIVATE: [(u32, u8); 3] = [(0x0a00_0000, 8), (0xac10_0000, 12), (0xc0a8_0000, 16)];

const TENANTS_POLICY: &str = "
sets: {private: [10.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16]}
assume: [ingress_port != 255]
rules:
  - {name: red-not-to-blue, assert: 'if(ingress_port in [1..8], egress_port != 9)'}
  - {name: blue-not-to-red, assert: 'if(ingress_port == 9, !(egress_port in [1..8]))'}
  - {name: vault-closed, assert: 'if(ipv4.dst in 10.9.0.0/16, !forward)'}
  - {name: private-stays-inside, assert: 'if(egress_port == 8, !(ipv4.dst in private))'}
  - {name: no-telnet, assert: 'if(l4.dport == 23, !forward)'}
";

const FABRIC_POLICY: &str = "
sets: {private: [10.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16]}
assume: [ingress_port != 255]
rules:
  - {name: red-not-to-blue, assert: 'if(ingress_port in [1..8], egress_port != 9)'}
  - {name: vault-closed, assert: 'if(ipv4.dst_addr in 10.9.0.0/16, !forward)'}
  - {name: private-stays-inside, assert: 'if(egress_port == 8, !(ipv4.dst_addr in private))'}
  - {name: no-telnet, assert: 'if(extract_header(ipv4) && tcp.dport == 23, !forward)'}
";

#[derive(Clone, Copy)]
pub(crate) struct Route {
    pub(crate) address: u32,
    pub(crate) length: u8,
    pub(crate) hop: u32,
}

pub(crate) struct Scenario {
    pub(crate) name: &'static str,
    pub(crate) is_fabric: bool,
    pub(crate) p4info: Vec<u8>,
    pub(crate) json: Vec<u8>,
    pub(crate) program: Arc<Program>,
    seed: u64,
    route_template: OnceLock<Update>,
}

/// A folder's P4Info and JSON.
pub(crate) fn read_pipeline(folder: &Path) -> Result<[Vec<u8>; 2]> {
    let read =
        |name| std::fs::read(folder.join(name)).with_context(|| format!("cannot read {name} in {}", folder.display()));
    Ok([read("p4info.txtpb")?, read("bmv2.json")?])
}

pub(crate) fn load(p4info: &[u8], json: &[u8]) -> Result<Arc<Program>> {
    Ok(Arc::new(Program::load(Arc::new(Schema::from_file_bytes(p4info)?), json)?))
}

pub(crate) fn parse_policy(text: &str) -> Result<Policy> {
    Policy::parse("policy.yaml", format!("version: 1\n{text}").as_bytes()).map_err(|error| anyhow!("{error}"))
}

pub(crate) fn bind(program: &Program, policy: &str) -> Result<Arc<Bound>> {
    Ok(Arc::new(parse_policy(policy)?.bind(program).map_err(|error| anyhow!("{error}"))?))
}

impl Scenario {
    pub(crate) fn tenants(seed: u64) -> Result<Self> {
        Self::new("tenants", &Path::new(env!("CARGO_MANIFEST_DIR")).join("../testdata/tenants"), seed)
    }

    pub(crate) fn fabric(folder: &Path, seed: u64) -> Result<Self> {
        Ok(Self { is_fabric: true, ..Self::new("ONOS fabric", folder, seed)? })
    }

    fn new(name: &'static str, folder: &Path, seed: u64) -> Result<Self> {
        let [p4info, json] = read_pipeline(folder)?;
        Ok(Self {
            name,
            is_fabric: false,
            program: load(&p4info, &json)?,
            p4info,
            json,
            seed,
            route_template: OnceLock::new(),
        })
    }

    pub(crate) fn either<T>(&self, tenants: T, fabric: T) -> T {
        if self.is_fabric { fabric } else { tenants }
    }

    pub(crate) fn policy(&self) -> &'static str {
        self.either(TENANTS_POLICY, FABRIC_POLICY)
    }

    pub(crate) fn random(&self) -> Random {
        Random::seed_from_u64(self.seed)
    }

    pub(crate) fn parse(&self, line: &str) -> Update {
        self.program.schema.parse_update(line).unwrap_or_else(|invalid| panic!("{line}: {invalid}"))
    }

    /// What makes the ports from 1 to `last` route, and the entry that drops Telnet.
    pub(crate) fn ports(&self, last: u32) -> Vec<Update> {
        let mut lines = Vec::new();
        for port in 1..=last {
            if self.is_fabric {
                lines.push(format!("insert egress_vlan vlan_id=100 eg_port={port} -> pop_vlan"));
                lines.push(format!("insert ingress_port_vlan ig_port={port} vlan_is_valid=0 priority=10 -> permit_with_internal_vlan vlan_id=100 port_type=1"));
                lines.push(format!("insert fwd_classifier ig_port={port} eth_dst={ROUTER_MAC} eth_type=0x0800 ip_eth_type=0x0800 priority=10 -> set_forwarding_type fwd_type=2"));
            } else {
                lines.push(format!("insert ports port={port} -> set_vrf vrf={}", 1 + port / 9));
            }
        }
        lines.push(format!("insert acl {}=23 priority={TELNET_PRIORITY} -> drop", self.either("dport", "l4_dport")));
        lines.iter().map(|line| self.parse(line)).collect()
    }

    /// Nine [`Self::ports`], and next hops of which every fourth is a group.
    pub(crate) fn setup(&self) -> Vec<Update> {
        let mut updates = self.ports(9);
        let hops = || 1..=NEXT_HOPS + FOREIGN_HOPS;
        updates.extend(hops().map(|hop| self.member("insert", hop, if hop > NEXT_HOPS { 9 } else { 1 + hop % 8 })));
        updates.extend((4..=NEXT_HOPS).step_by(4).map(|hop| self.group("insert", hop, &[hop, hop - 2, hop - 3])));
        updates.extend(hops().map(|hop| {
            self.next_hop("insert", hop, if hop % 4 == 0 && hop <= NEXT_HOPS { "group" } else { "member" }, hop)
        }));
        updates
    }

    /// A checker that has judged [`Self::setup`].
    pub(crate) fn checker(&self, policy: &str) -> Result<Checker> {
        let mut checker =
            Checker::new(State::new(self.program.clone()), bind(&self.program, policy)?, Options::default());
        ensure!(write_batch(&mut checker, &self.setup())? == 0, "the setup was refused");
        Ok(checker)
    }

    pub(crate) fn member(&self, verb: &str, id: u32, port: u32) -> Update {
        self.member_to(verb, id, port, id.into())
    }

    pub(crate) fn member_to(&self, verb: &str, id: u32, port: u32, mac: u64) -> Update {
        let action = self.either(
            format!("output port={port} mac={mac}"),
            format!("routing_hashed port_num={port} smac=1 dmac={mac}"),
        );
        self.parse(&format!("{verb} member {} {id} -> {action}", self.either("ecmp", "hashed_selector")))
    }

    pub(crate) fn group(&self, verb: &str, id: u32, members: &[u32]) -> Update {
        let members: String = members.iter().map(|member| format!(" {member}")).collect();
        self.parse(&format!("{verb} group {} {id} ->{members}", self.either("ecmp", "hashed_selector")))
    }

    pub(crate) fn next_hop(&self, verb: &str, hop: u32, kind: &str, target: u32) -> Update {
        self.parse(&format!("{verb} {}={hop} -> {kind} {target}", self.either("nexthops id", "hashed next_id")))
    }

    /// Parsing a million lines would take longer than checking them, so this fills in a parsed one.
    pub(crate) fn route(&self, verb: &str, Route { address, length, hop }: Route) -> Update {
        let template = self.route_template.get_or_init(|| {
            self.parse(self.either(
                "insert routes vrf=1 dst=1.0.0.0/8 -> set_nexthop id=1",
                "insert routing_v4 ipv4_dst=1.0.0.0/8 -> set_next_id_routing_v4 next_id=1",
            ))
        });
        let Update::Entry { key, op: Op::Insert(Target::Call(call)) } = template else { unreachable!("it is a route") };
        let (mut key, target) =
            (key.clone(), Target::Call(Call { action: call.action, args: vec![u64::from(hop).into()] }));
        key.matches[self.either(1, 0)] = Match::Prefix { value: u64::from(address).into(), len: length.into() };
        let op = match verb {
            "insert" => Op::Insert(target),
            "modify" => Op::Modify(target),
            _ => Op::Delete,
        };
        Update::Entry { key, op }
    }

    /// Distinct routes to public addresses, which the policy allows.
    pub(crate) fn routes(&self, count: usize) -> Vec<Route> {
        let (mut random, mut seen, mut routes) = (self.random(), HashSet::new(), Vec::with_capacity(count));
        while routes.len() < count {
            let mut share = random.random_range(0..1000);
            let length = LENGTHS
                .iter()
                .find(|(_, part)| u32::checked_sub(share, *part).map(|rest| share = rest).is_none())
                .map_or(24, |&(length, _)| length);
            let address = random.random_range(0x0100_0000..0xe000_0000_u32) & u32::MAX << (32 - length);
            let is_private = PRIVATE.iter().any(|&(private, bits)| (private ^ address) >> (32 - bits.min(length)) == 0);
            if !is_private && seen.insert((address, length)) {
                routes.push(Route { address, length, hop: random.random_range(1..=NEXT_HOPS) });
            }
        }
        routes
    }

    /// A route that breaks one of three rules. It is longer than any of [`Self::routes`], so none hides it.
    pub(crate) fn bad_route(&self, random: &mut Random) -> Route {
        let host = random.random::<u32>() & 0xff_fff0;
        match random.random_range(0..3) {
            0 => Route {
                address: 0x0b00_0000 | host,
                length: 28,
                hop: NEXT_HOPS + random.random_range(1..=FOREIGN_HOPS),
            },
            1 => Route { address: 0x0a09_0000 | host & 0xffff, length: 28, hop: random.random_range(1..=NEXT_HOPS) },
            _ => Route {
                address: 0xc0a8_0000 | host & 0xffff,
                length: 28,
                hop: 7 + 8 * random.random_range(0..NEXT_HOPS / 8),
            },
        }
    }

    /// The key and the action of an ACL entry that is safe. They are drawn from few enough networks to overlap often.
    pub(crate) fn acl_entry(&self, random: &mut Random) -> (String, &'static str) {
        let mut network = |name: &str| {
            let length = [8, 12, 16, 16, 20, 24][random.random_range(0..6)];
            let address = (random.random::<u32>() & 0x030f_1f00 | 0x2000_0000) & u32::MAX << (32 - length);
            format!(" {name}={}/{length}", Ipv4Addr::from(address))
        };
        let mut key =
            format!("acl{}{}", network(self.either("src", "ipv4_src")), network(self.either("dst", "ipv4_dst")));
        let (priority, permits) = (random.random_range(1..=1000), random.random_bool(0.5));
        if random.random_bool(0.5) {
            key += &format!(" {}={}", self.either("protocol", "ip_proto"), [6, 17][random.random_range(0..2)]);
        }
        if (permits && priority >= TELNET_PRIORITY) || random.random_bool(0.3) {
            let port = random.random_range(24..4000);
            key += &self
                .either(format!(" dport={port}..{}", port + random.random_range(0..500)), format!(" l4_dport={port}"));
        }
        (format!("{key} priority={priority}"), if permits { self.either("NoAction", "nop_acl") } else { "drop" })
    }
}
