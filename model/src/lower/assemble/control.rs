//! A control's graph of tables and conditions.
//!
//! In the IR a table knows what follows it, so it can stand in the graph only once. One that is applied in several
//! places is told by a field where it was applied, and conditions after it lead back there.

use super::statement;
use crate::lower::Lowering;
use crate::lower::code::{Application, Code, Decider, Exit, Label, Step};
use crate::lower::value::{binary, number};
use crate::program::*;
use p4gate_frontend::{Result, unsupported};
use p4gate_p4info::{Call, TableId};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// The action of every table that only holds plain statements. No P4 name has a space.
const PLAIN_CODE: &str = "plain code";

impl Lowering<'_> {
    pub(in crate::lower) fn assemble_control(&mut self, mut code: Code) -> Result<Control> {
        let entry = code.simplify();
        self.give_steps_tables(&mut code);
        self.merge_applications(&mut code)?;
        let (order, ids) = self.sorted(&mut code, entry)?;
        let mut nodes = Vec::new();
        for label in order {
            let mut exit = std::mem::take(&mut code.blocks[label.0].exit);
            let next: Vec<_> = exit.targets().iter().map(|target| ids[target.0]).collect();
            match exit {
                Exit::Branch(condition, place, _) => {
                    nodes.push(Node::Branch { condition, place, then: next[0], otherwise: next[1] })
                }
                Exit::Apply(Application { table: id, decider, .. }, _) => {
                    let (table, last) = (&mut self.program.tables[id.0], next[next.len() - 1]);
                    table.next_by_hit = (decider == Decider::Hit).then(|| [next[0], last]);
                    table.next_without_action = last.filter(|_| decider != Decider::Hit);
                    for (position, action) in table.actions.iter_mut().enumerate() {
                        action.next =
                            if decider == Decider::Action { next[position] } else { table.next_without_action };
                    }
                    nodes.push(Node::Apply(id));
                }
                Exit::End | Exit::Jump(_) | Exit::Select(..) => {}
            }
        }
        Ok(Control { nodes })
    }

    /// Leaves only blocks without steps. Like p4c, this makes one action of the plain statements in a row.
    fn give_steps_tables(&mut self, code: &mut Code) {
        for mut label in code.order.clone() {
            let (mut bodies, mut is_open) = (Vec::<Vec<Statement>>::new(), false);
            for step in std::mem::take(&mut code.blocks[label.0].steps) {
                let is_plain = matches!(step, Step::Plain(_));
                match (step, bodies.last_mut()) {
                    (Step::Plain(step), Some(open)) if is_open => open.push(statement(step)),
                    (Step::Plain(step), _) => bodies.push(vec![statement(step)]),
                    (Step::Action(body), _) => bodies.push(body),
                }
                is_open = is_plain;
            }
            for body in bodies.into_iter().filter(|body| !body.is_empty()) {
                let (table, rest) = (self.plain_table(body), code.label());
                let apply = Exit::Apply(Application { table, decider: Decider::Nothing, site: 0 }, vec![rest]);
                let exit = std::mem::replace(&mut code.blocks[label.0].exit, apply);
                (code.blocks[rest.0].exit, label) = (exit, rest);
                code.order.push(rest);
            }
        }
    }

    fn plain_table(&mut self, body: Vec<Statement>) -> TableId {
        let (id, place) = (self.action_id(PLAIN_CODE), body[0].place);
        self.program.tables.push(Table {
            name: format!("the code at {} ({})", self.program.place(place), self.program.tables.len()),
            place,
            actions: vec![TableAction { id, params: Vec::new(), body: body.into(), next: None }],
            default: Some(Call { action: id, args: Default::default() }),
            default_is_const: true,
            ..Table::default()
        });
        TableId(self.program.tables.len() - 1)
    }

    fn merge_applications(&mut self, code: &mut Code) -> Result<()> {
        let mut applications = BTreeMap::<TableId, Vec<Label>>::new();
        for &label in &code.order {
            if let Exit::Apply(application, _) = code.blocks[label.0].exit {
                applications.entry(application.table).or_default().push(label);
            }
        }
        let lowered: FxHashMap<_, _> = self.tables.values().map(|table| (table.id, table)).collect();
        for (table, labels) in applications.into_iter().filter(|(_, labels)| labels.len() > 1) {
            let Some((span, (site, place))) = lowered.get(&table).and_then(|it| Some((it.span, it.site.as_ref()?)))
            else {
                continue;
            };
            let (merged, mut decider, mut sites) = (code.label(), Decider::Nothing, Vec::new());
            for label in labels {
                if let Exit::Apply(own, ways) = std::mem::replace(&mut code.blocks[label.0].exit, Exit::Jump(merged)) {
                    decider = match (decider, own.decider) {
                        (Decider::Nothing, other) | (other, Decider::Nothing) => other,
                        (earlier, later) if earlier == later => later,
                        _ => return unsupported(span, "a table of which both `hit` and `action_run` are used"),
                    };
                    sites.push((own.site, ways));
                }
            }
            let way_back = |outcome: usize| {
                let way = |ways: &[Label]| ways[outcome.min(ways.len() - 1)];
                sites[1..].iter().fold(way(&sites[0].1), |otherwise, (own, ways)| {
                    if way(ways) == otherwise {
                        return otherwise;
                    }
                    let (test, is_own) =
                        (code.label(), binary(BinaryOp::Equal, Expr::Field(site.clone()), number(*own)));
                    code.blocks[test.0].exit = Exit::Branch(is_own, *place, [way(ways), otherwise]);
                    test
                })
            };
            let ways = (0..sites.iter().map(|(_, ways)| ways.len()).max().unwrap_or(1)).map(way_back).collect();
            code.blocks[merged.0].exit = Exit::Apply(Application { table, decider, site: 0 }, ways);
        }
        Ok(())
    }

    /// The blocks that make a node, each before all that it leads to; and for each label, the node that it comes to.
    fn sorted(&self, code: &mut Code, entry: Label) -> Result<(Vec<Label>, Vec<Option<NodeId>>)> {
        let (mut finished, mut order, mut open) = (vec![None; code.blocks.len()], Vec::new(), vec![(entry, false)]);
        let mut last_shared = self.span;
        let spans: FxHashMap<_, _> =
            self.tables.values().filter(|it| it.site.is_some()).map(|it| (it.id, it.span)).collect();
        while let Some((label, is_leaving)) = open.pop() {
            let exit = &mut code.blocks[label.0].exit;
            if let Exit::Apply(application, _) = exit {
                last_shared = spans.get(&application.table).copied().unwrap_or(last_shared);
            }
            match finished[label.0] {
                _ if is_leaving => order.push(label),
                Some(true) => continue,
                Some(false) => return unsupported(last_shared, "a table that a packet may be led back to"),
                None => {
                    open.push((label, true));
                    open.extend(exit.targets().iter().map(|&target| (target, false)));
                }
            }
            finished[label.0] = Some(is_leaving);
        }
        let is_node = |label: &Label| matches!(code.blocks[label.0].exit, Exit::Branch(..) | Exit::Apply(..));
        let (mut ids, mut remaining) = (vec![None; code.blocks.len()], order.iter().filter(|it| is_node(it)).count());
        for label in &order {
            remaining -= usize::from(is_node(label));
            ids[label.0] = match code.blocks[label.0].exit {
                Exit::Jump(to) => ids[to.0],
                _ => is_node(label).then_some(NodeId(remaining)),
            };
        }
        order.reverse();
        Ok((order, ids))
    }
}
