//! Ingress and egress: tables and conditions, in an order in which every node comes after those that lead to it.

use super::machine::Note;
use super::value::unsigned;
use super::{Event, Executor, Fault, Gap, Lookup, Machine, Noted, Path, Point, Scope, What};
use crate::Dialect;
use crate::circuit::{Bit, Word};
use crate::program::{Control, KeySource, Node, NodeId, Parameter, Table};
use crate::state::{Relation, ResultLayout};
use p4gate_p4info::TableId;

/// For each node, and last for the end, the paths that have reached it.
struct Arrivals(Vec<Vec<Path>>);

impl Arrivals {
    fn at(&mut self, node: Option<NodeId>) -> &mut Vec<Path> {
        let end = self.0.len() - 1;
        &mut self.0[node.map_or(end, |node| node.0)]
    }
}

impl Executor<'_> {
    pub(super) fn run_control(&mut self, control: &Control, twins: &[Option<usize>], entry: Path) -> Path {
        let mut arrivals = Arrivals(vec![Vec::new(); control.nodes.len() + 1]);
        let mut guards = vec![Bit::FALSE; control.nodes.len()];
        arrivals.0[0].push(entry.clone());
        for (position, node) in control.nodes.iter().enumerate() {
            let guard = twins[position].map(|twin| guards[twin]);
            let Some(mut path) = self.join(std::mem::take(&mut arrivals.0[position]), guard) else { continue };
            guards[position] = path.guard;
            match node {
                Node::Apply(table) => self.apply(path, *table, &mut arrivals),
                Node::Branch { condition, place, then, otherwise } => {
                    let taken = self.truth(&mut path, Scope::at(*place), condition);
                    self.record(path.guard, Event::Branch { place: *place, taken });
                    self.send(&path, taken, arrivals.at(*then));
                    self.send(&path, !taken, arrivals.at(*otherwise));
                }
            }
        }
        self.join(std::mem::take(arrivals.at(None)), Some(entry.guard)).unwrap_or(entry)
    }

    fn apply(&mut self, mut path: Path, id: TableId, arrivals: &mut Arrivals) {
        let (table, layout) = (self.program.table(id), self.program.result_layout(id));
        let (key, scope) = (self.key(&path, id), Scope::at(table.place));
        let result = self.look_up(&path, id, &key);
        let decoded = layout.decode(self.circuit, &result);
        self.record(path.guard, Event::Lookup { table: id, key, hit: decoded.hit });
        self.record_if(&path, decoded.undefined, Event::Gap(Gap::EmptyGroup(id)));
        self.abort(&mut path, scope, decoded.lost, Fault::NoLiveMember);
        self.check_keys(&path, id, &result);
        for (action, &chosen) in table.actions.iter().zip(&decoded.actions) {
            if self.program.facts.stopping_members.contains(&(id, action.id)) {
                let stops = self.circuit.and(decoded.hit, chosen);
                self.abort(&mut path, scope, stops, Fault::AssertFailed);
            }
        }
        if let Some(target) = table.meter_target {
            let colour = self.unknown(What::Colour(id), 2);
            self.only_if(&mut path, decoded.hit, |executor, path| {
                executor.write_colour(path, scope, &target.into(), &colour)
            });
        }

        // The actions that lead to the same node are merged here, on conditions that do not drag the guard along.
        let mut groups: Vec<(Option<NodeId>, Vec<_>)> = Vec::new();
        let mut add = |next: Option<NodeId>, chosen: Bit, machine: Machine| {
            let next = next.filter(|_| table.next_by_hit.is_none());
            match groups.iter_mut().find(|(other, _)| *other == next) {
                Some((_, machines)) => machines.push((chosen, machine)),
                None => groups.push((next, vec![(chosen, machine)])),
            }
        };
        for (position, &chosen) in decoded.actions.iter().enumerate() {
            let guard = self.circuit.and(path.guard, chosen);
            if guard != Bit::FALSE {
                let machine = self.run_action(Path { guard, machine: path.machine.clone() }, id, position, &result);
                add(table.actions[position].next, chosen, machine);
            }
        }
        if decoded.nothing != Bit::FALSE {
            add(table.next_without_action, decoded.nothing, path.machine);
        }
        let one_way = groups.len() == 1;
        for (next, machines) in groups {
            let chosen = if one_way { Bit::TRUE } else { self.circuit.any(machines.iter().map(|(chosen, _)| *chosen)) };
            let Some(machine) = Machine::merge(self.circuit, machines) else { continue };
            let after = Path { guard: self.circuit.and(path.guard, chosen), machine };
            self.snapshot(&after, Point::Table(id));
            self.go_on(after, table, decoded.hit, next, arrivals);
        }
    }

    fn go_on(&mut self, mut path: Path, table: &Table, hit: Bit, next: Option<NodeId>, arrivals: &mut Arrivals) {
        let exited = path.machine.get(Note::Exited).bit(0);
        path.machine.set(Note::Exited, &Word::default());
        self.send(&path, exited, arrivals.at(None));
        let ways = table
            .next_by_hit
            .map_or([(next, Bit::TRUE), (None, Bit::FALSE)], |[on_hit, on_miss]| [(on_hit, hit), (on_miss, !hit)]);
        for (next, condition) in ways {
            let condition = self.circuit.and(!exited, condition);
            self.send(&path, condition, arrivals.at(next));
        }
    }

    fn key(&mut self, path: &Path, id: TableId) -> Word {
        let (table, layout) = (self.program.table(id), self.program.key_layout(id));
        let mut packed = vec![Bit::FALSE; layout.width()];
        for (key, (offset, _)) in table.keys.iter().zip(layout.spans()) {
            let value = match key.source {
                KeySource::Validity(header) => path.machine.is_valid(header).into(),
                KeySource::Field(field) => {
                    self.note_read(path, Scope::at(table.place), field);
                    let reads_zero = self.program.dialect == Dialect::Bmv2;
                    let counts = if reads_zero { path.machine.is_valid(field.header) } else { Bit::TRUE };
                    self.circuit.select_word(counts, &path.machine.field(self.program, field), &Word::default())
                }
            };
            for (index, &bit) in
                value.iter().enumerate().filter(|&(index, _)| key.mask.as_ref().is_none_or(|mask| mask.bit(index)))
            {
                packed[offset + index] = bit;
            }
        }
        packed.into_iter().collect()
    }

    fn check_keys(&mut self, path: &Path, id: TableId, result: &Word) {
        let (scope, layout) = (Scope::at(self.program.table(id).place), self.program.result_layout(id));
        for (header, flag) in layout.key_flags().filter(|_| self.watch.hazards) {
            let looks =
                self.circuit.all([result.bit(ResultLayout::HIT), result.bit(flag), !path.machine.is_valid(header)]);
            self.remark(path, scope, looks, Noted::InvalidHeaderKey);
        }
    }

    fn look_up(&mut self, path: &Path, id: TableId, key: &Word) -> Word {
        let (table, layout) = (self.program.table(id), self.program.result_layout(id));
        if self.program.is_plain_code(id) {
            return Word::of(&layout.encode(false, table.default.as_ref().into()), layout.width());
        }
        let selector = table.selector.filter(|_| self.world.hashes_selectors());
        let hash = selector.and_then(|selector| self.calculate(path, Scope::at(table.place), selector).constant());
        let (site, hash) = (self.site(What::Table(id)), hash.map_or(0, |hash| hash.word(0)));
        let lookup = Lookup { site, relation: Relation::Table(id), guard: path.guard, key: key.clone(), hash };
        let known = self.world.lookup(self.circuit, lookup);
        let is_unread = self.program.schema.tables.get(id.0).is_some_and(|it| it.is_unread);
        if is_unread { self.among_unread_entries(path, id, key, &known) } else { known }
    }

    /// The state has only the default of such a table, and the row of an update that is being judged.
    fn among_unread_entries(&mut self, path: &Path, id: TableId, key: &Word, known: &Word) -> Word {
        let (table, layout) = (self.program.table(id), self.program.result_layout(id));
        let name = format!("what {} holds", table.name);
        self.record(path.guard, Event::Gap(Gap::Unmodelled { name, place: table.place }));
        let [held, uncovered] = [0, 1].map(|which| {
            let tag = Word::number(2 * id.0 as u64 + which, 32);
            // A group's pick depends on more than the key.
            let inputs: Vec<Bit> = key.iter().chain(tag.iter()).copied().filter(|_| table.profile.is_none()).collect();
            self.world.approximation(self.circuit, &inputs, layout.width())
        });
        let on_miss = self.circuit.select_word(held.bit(ResultLayout::HIT), &held, known);
        let on_hit = self.circuit.select_word(known.bit(ResultLayout::UNDEFINED), &uncovered, known);
        self.circuit.select_word(known.bit(ResultLayout::HIT), &on_hit, &on_miss)
    }

    fn run_action(&mut self, path: Path, table: TableId, position: usize, result: &Word) -> Machine {
        let action = &self.program.table(table).actions[position];
        let given = self.program.result_layout(table).args(position, result);
        let argument = |(index, value)| {
            let site = self.site(What::Argument { table, action: action.id, index });
            self.world.argument(self.circuit, site, value)
        };
        let args: Vec<_> = given.into_iter().enumerate().map(argument).collect();
        self.record(path.guard, Event::Action { table, action: action.id, args: args.clone() });
        let as_integer = |(index, arg)| self.argument_value((table, action.id, index), arg, (&args, result));
        let integers: Vec<_> = args.iter().enumerate().map(as_integer).collect();
        let path = self.run_body(path, &action.body, &integers);
        self.snapshot(&path, Point::Action(action.id));
        path.machine
    }

    /// What a controller writes is never negative, even for a signed parameter. A literal in the program can be.
    fn argument_value(&mut self, parameter: Parameter, arg: &Word, (args, result): (&[Word], &Word)) -> Word {
        if !self.program.facts.negative_literals.contains(&parameter) {
            return unsigned(arg);
        }
        let (table, hit) = (self.program.table(parameter.0), result.bit(ResultLayout::HIT));
        let mut is_own_default = Bit::FALSE;
        if let Some(default) = table.default.as_ref().filter(|default| default.action == parameter.1) {
            let equal = |(arg, own): (&Word, _)| self.circuit.equal(arg, &Word::of(own, arg.len()));
            let mut conditions: Vec<Bit> = args.iter().zip(&default.args).map(equal).collect();
            // The state does not tell the program's default from the same bits written by a controller.
            if !table.default_is_const {
                conditions.push(!self.unknown(What::Statement { place: table.place, visit: 0 }, 1).bit(0));
            }
            is_own_default = self.circuit.all(conditions);
        }
        let is_literal = self.circuit.select(hit, Bit::from(!table.entries.is_empty()), is_own_default);
        arg.iter().copied().chain([self.circuit.and(is_literal, arg.sign())]).collect()
    }

    fn snapshot(&mut self, path: &Path, point: Point) {
        if self.watch.points.contains(&point) {
            self.record(path.guard, Event::Snapshot(point, path.machine.clone()));
        }
    }
}
