//! How the proof for any entries grows with the program, and what a large real pipeline costs.

use crate::measure::*;
use crate::scenario::{Scenario, bind, load, read_pipeline};
use anyhow::{Result, ensure};
use p4gate_model::{Program, State};
use p4gate_verify::{Checker, Options, Verdict};
use serde_json::{Value, json};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// Some hold for any entries, and some do not.
const TEN_RULES: &str = "
assume: [ingress_port != 255]
rules:
  - {name: isolated, assert: 'if(ingress_port in [1, 2], !(egress_port in [3, 4]))'}
  - {name: vault, assert: 'if(ipv4.dst_addr in 10.9.0.0/16, !forward)'}
  - {name: ttl, assert: 'if(forward && extract_header(ipv4), out(ipv4.ttl) <= ipv4.ttl)'}
  - {name: no-reflection, assert: 'egress_port != ingress_port || !forward'}
  - {name: filtered, assert: 'if(forward, applied(ingress_port_vlan))'}
  - {name: acl-last-word, assert: 'if(ran(acl.drop), !forward)'}
  - {name: tcp-ports, assert: 'if(!extract_header(gtpu), constant(tcp.dport))'}
  - {name: ethernet, assert: 'if(forward && extract_header(ethernet), emit_header(ethernet))'}
  - {name: for-the-cpu, assert: 'if(emit_header(packet_in), egress_port == out(standard_metadata.egress_port))'}
  - {name: icmp, assert: 'if(!extract_header(gtpu), constant(icmp.icmp_type))'}
";

/// `tenants` with an ingress of tables in a row. Each action changes the key of the next table, the port, or the drop
/// mark, and the last node drops what the rules forbid. So the program has `actions^tables` paths, and every table
/// lies in the cone of every rule.
fn chain(tenants: &Scenario, tables: usize, actions: usize) -> Result<Arc<Program>> {
    let mut program: Value = serde_json::from_slice(&tenants.json)?;
    let field = |header: &str, name: &str| json!({"type": "field", "value": [header, name]});
    let operation =
        |op: &str, left, right| json!({"type": "expression", "value": {"op": op, "left": left, "right": right}});
    let number = |value: usize| json!({"type": "hexstr", "value": format!("{value:#x}")});
    let (key, port) = (field("scalars", "meta_t.nexthop"), field("standard_metadata", "egress_spec"));
    let (mut all_actions, mut all_tables, mut p4info) = (Vec::new(), Vec::new(), String::new());
    for table in 0..tables {
        let next = if table + 1 < tables { format!("t{}", table + 1) } else { "guard".into() };
        let ids = table * actions..(table + 1) * actions;
        for id in ids.clone() {
            let target = if id % 2 == 0 { &key } else { &port };
            let value = operation("^", key.clone(), json!({"type": "runtime_data", "value": 0}));
            let primitives = json!([{"op": "assign", "parameters": [target, value]}]);
            all_actions.push(json!({"name": format!("a{id}"), "id": id, "runtime_data": [{"name": "x", "bitwidth": 16}], "primitives": primitives}));
            p4info += &format!(
                "actions {{ preamble {{ id: {} name: 'a{id}' }} params {{ id: 1 name: 'x' bitwidth: 16 }} }}\n",
                0x0100_0001 + id
            );
        }
        let next_tables: serde_json::Map<_, _> = ids.clone().map(|id| (format!("a{id}"), json!(next))).collect();
        let keys = json!([{"match_type": "exact", "name": "k", "target": key["value"]}]);
        all_tables.push(json!({"name": format!("t{table}"), "key": keys, "action_ids": ids.clone().collect::<Vec<_>>(), "next_tables": next_tables, "base_default_next": next}));
        let references: String = ids.map(|id| format!("action_refs {{ id: {} }} ", 0x0100_0001 + id)).collect();
        let preamble = format!("preamble {{ id: {} name: 't{table}' }}", 0x0200_0001 + table);
        p4info += &format!(
            "tables {{ {preamble} match_fields {{ id: 1 name: 'k' bitwidth: 16 match_type: EXACT }} {references} size: 64 }}\n"
        );
    }
    let drop = tables * actions;
    all_actions.push(json!({"name": "drop", "id": drop, "primitives": [{"op": "drop", "parameters": []}]}));
    all_tables.push(json!({"name": "dropper", "action_ids": [drop], "next_tables": {"drop": null}, "default_entry": {"action_id": drop, "action_data": []}}));
    let reflects = operation("==", operation("&", port, number(511)), field("standard_metadata", "ingress_port"));
    let guard = json!({"name": "guard", "expression": reflects, "true_next": "dropper", "false_next": null});
    program["actions"] = all_actions.into();
    program["pipelines"] = json!([{"name": "ingress", "init_table": "t0", "tables": all_tables, "conditionals": [guard]}, {"name": "egress"}]);
    load(p4info.as_bytes(), &serde_json::to_vec(&program)?)
}

/// The time to prove that many rules.
fn prove(tenants: &Scenario, [tables, actions, rules]: [usize; 3]) -> Result<Duration> {
    let rule = |port| {
        format!("  - {{name: r{port}, assert: 'if(forward && ingress_port == {port}, egress_port != {port})'}}\n")
    };
    let program = chain(tenants, tables, actions)?;
    let policy = bind(&program, &format!("rules:\n{}", (0..rules).map(rule).collect::<String>()))?;
    let (standing, time) =
        timed(|| Checker::new(State::new(program), policy, Options::default()).standing_for_any_entries());
    ensure!(standing.iter().all(|rule| rule.problem.is_none()), "a rule does not hold");
    Ok(time)
}

fn growth(tenants: &Scenario) -> Result<()> {
    heading("`check --any-entries` on a chain of tables; unless varied, 50 tables, 4 actions each, 10 rules");
    let series = [("tables", [10, 50, 100, 200]), ("actions per table", [2, 8, 16, 40]), ("rules", [1, 10, 50, 100])];
    for (varied, (what, sizes)) in series.into_iter().enumerate() {
        let mut samples = sizes.map(|_| Vec::new());
        // The sizes take turns, and each gets its median.
        for _ in 0..7 {
            for (size, samples) in sizes.into_iter().zip(&mut samples) {
                let mut shape = [50, 4, 10];
                shape[varied] = size;
                samples.push(prove(tenants, shape)?);
            }
        }
        let times = samples.map(|samples| quantile(&samples, 0.5));
        line(&format!("{what}: {sizes:?}"), format_args!("{times:.1?}"));
        ratio("last to first", times[3], times[0], &format!("linear: {}", sizes[3] / sizes[0]));
    }
    Ok(())
}

fn fabric_full(folder: &Path) -> Result<()> {
    heading("ONOS fabric-full, ten rules");
    let [p4info, json] = read_pipeline(folder)?;
    let (checker, first_verdict) = timed(|| {
        let program = load(&p4info, &json)?;
        let mut checker = Checker::new(State::new(program.clone()), bind(&program, TEN_RULES)?, Options::default());
        ensure!(matches!(checker.judge_pipeline(), Verdict::Safe(_)), "the push is refused");
        let route =
            program.schema.parse_update("insert routing_v4 ipv4_dst=10.0.0.0/8 -> set_next_id_routing_v4 next_id=2")?;
        single(&mut checker, &route, true).map(|_| checker)
    });
    line("from the push to the first write's verdict", format_args!("{first_verdict:.2?}  (target: at most 2 s)"));
    let (standing, time) = timed(|| checker.map(|mut checker| checker.standing_for_any_entries()));
    let problems: Vec<_> = standing?.into_iter().filter_map(|rule| rule.problem).collect();
    let undecided =
        problems.iter().filter(|problem| matches!(problem, p4gate_verify::Refusal::Undecided { .. })).count();
    line(
        "`--any-entries`",
        format_args!("{time:.2?}  (target: at most 5 s); {} broken, {undecided} undecided", problems.len() - undecided),
    );
    line("most memory, MiB", format_args!("{}  (target: at most 1,000)", memory("VmHWM")? >> 20));
    Ok(())
}

pub(crate) fn run(scenario: &Scenario, onos: Option<&Path>) -> Result<()> {
    match onos.filter(|_| scenario.is_fabric) {
        Some(onos) => fabric_full(&onos.join("onos-fabric-full")),
        None => growth(scenario),
    }
}
