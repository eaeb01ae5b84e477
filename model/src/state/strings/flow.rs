//! Follows values through a program's copies and tests for equality, to see whether their numbers matter.

use crate::program::{
    BinaryOp, CalculationId, Effect, Expr, FieldId, FieldRef, HashInput, KeySource, Node, ParserStep, Statement,
    TableAction, UnaryOp,
};
use crate::{Dialect, Program};
use p4gate_p4info::{ActionId, Bits, Call, Field, Match, TableId};
use rustc_hash::{FxHashMap, FxHashSet};

/// Something that holds a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Holder {
    Field(FieldId),
    Key(TableId, usize),
    Param(ActionId, usize),
}

#[derive(Clone, Copy)]
enum Value {
    Held(Holder),
    Constant(u64),
    Computed,
}

/// For each holder, its width and the values that it is copied from, copied to, or compared with.
#[derive(Default)]
pub(super) struct Flows {
    widths: FxHashMap<Holder, usize>,
    meets: FxHashMap<Holder, Vec<Value>>,
}

/// All that the values of one type meet.
#[derive(Debug)]
pub(super) struct Reach {
    pub(super) fields: FxHashSet<FieldId>,
    pub(super) width: usize,
    pub(super) constants: Vec<u64>,
    /// Why the numbers themselves matter, if they do.
    pub(super) exposure: Option<String>,
}

fn constant(value: &Bits) -> Value {
    value.to_u64().map_or(Value::Computed, Value::Constant)
}

impl Flows {
    pub(super) fn of(program: &Program) -> Self {
        if program.dialect == Dialect::SchemaOnly {
            return Self::default();
        }
        let mut walk = Walk { program, action: None, flows: Self::default() };
        (0..program.tables.len()).for_each(|table| walk.table(TableId(table)));
        walk.action = None;
        for state in &program.parser.states {
            state.key.iter().for_each(|(part, _)| walk.compute(part));
            for step in &state.steps {
                match step {
                    ParserStep::Run(statement) => walk.statement(statement),
                    ParserStep::Extract { varbit_bits, .. } => varbit_bits.iter().for_each(|bits| walk.compute(bits)),
                    ParserStep::Advance { bits, .. } => walk.compute(bits),
                    ParserStep::Verify { condition, .. } => walk.compute(condition),
                }
            }
        }
        for node in program.ingress.nodes.iter().chain(&program.egress.nodes) {
            if let Node::Branch { condition, .. } = node {
                walk.compute(condition);
            }
        }
        program.deparser.body.iter().for_each(|statement| walk.statement(statement));
        program.deparser.checksums.iter().for_each(|checksum| walk.hash(checksum.calculation));
        walk.flows
    }

    /// `written` has every key and parameter that a controller writes, and `seeds` those of one type.
    pub(super) fn reach(&self, program: &Program, seeds: &[Holder], written: &FxHashMap<Holder, &Field>) -> Reach {
        let width = seeds.iter().filter_map(|seed| self.widths.get(seed)).copied().max().unwrap_or(64);
        let (mut seen, mut open) = (FxHashSet::from_iter(seeds.iter().copied()), seeds.to_vec());
        let (mut constants, mut computed) = (Vec::new(), FxHashSet::default());
        while let Some(holder) = open.pop() {
            for &value in self.meets.get(&holder).into_iter().flatten() {
                match value {
                    Value::Held(other) => open.extend(seen.insert(other).then_some(other)),
                    Value::Constant(number) => constants.push(number),
                    Value::Computed => drop(computed.insert(holder)),
                }
            }
        }
        let exposure = |holder: &Holder| {
            let name = match (holder, written.get(holder)) {
                (Holder::Field(field), _) => program.field_name(*field),
                (_, Some(field)) => field.name.clone(),
                _ => "a constant".into(),
            };
            let is_outside = matches!(holder, Holder::Field(FieldId { header, .. })
                if !program.header(*header).is_metadata || *header == program.standard.ingress_port.header);
            if is_outside || (written.contains_key(holder) && !seeds.contains(holder)) {
                return Some((0, format!("its values meet `{name}`")));
            }
            let is_cut = self.widths.get(holder).is_some_and(|&own| own < width);
            (is_cut || computed.contains(holder)).then(|| (1, format!("the program computes with `{name}`")))
        };
        let exposure = seen.iter().filter_map(exposure).min().map(|(_, exposure)| exposure);
        let field = |holder| if let Holder::Field(field) = holder { Some(field) } else { None };
        Reach { fields: seen.into_iter().filter_map(field).collect(), width, constants, exposure }
    }

    fn meet(&mut self, ours: &[Value], theirs: &[Value]) {
        for (one, others) in [(ours, theirs), (theirs, ours)] {
            for value in one {
                if let Value::Held(holder) = value {
                    self.meets.entry(*holder).or_default().extend(others);
                }
            }
        }
    }

    fn held(&mut self, holder: Holder, width: usize) -> Value {
        self.widths.insert(holder, width);
        Value::Held(holder)
    }
}

struct Walk<'a> {
    program: &'a Program,
    /// The one whose body is being walked.
    action: Option<&'a TableAction>,
    flows: Flows,
}

impl Walk<'_> {
    fn table(&mut self, id: TableId) {
        let table = self.program.table(id);
        for (index, key) in table.keys.iter().enumerate() {
            let mut others = vec![match key.source {
                KeySource::Field(field) => self.field(field),
                KeySource::Validity(_) => Value::Computed,
            }];
            others.extend(key.mask.iter().map(|_| Value::Computed));
            others.extend(table.entries.iter().filter_map(|entry| match entry.matches.get(index)? {
                Match::Any => None,
                Match::Exact(value) => Some(constant(value)),
                Match::Ternary { value, mask } if Bits::ones(key.width).is_within(mask) => Some(constant(value)),
                _ => Some(Value::Computed),
            }));
            let key = self.flows.held(Holder::Key(id, index), key.width);
            self.flows.meet(&[key], &others);
        }
        for Call { action, args } in table.default.iter().chain(table.entries.iter().map(|entry| &entry.call)) {
            for (index, arg) in args.iter().enumerate() {
                self.flows.meet(&[Value::Held(Holder::Param(*action, index))], &[constant(arg)]);
            }
        }
        for action in &table.actions {
            self.action = Some(action);
            for (index, (_, width)) in action.params.iter().enumerate() {
                self.flows.held(Holder::Param(action.id, index), *width);
            }
            action.body.iter().for_each(|statement| self.statement(statement));
        }
        table.meter_target.into_iter().for_each(|field| self.compute_into(&field.into()));
    }

    fn statement(&mut self, statement: &Statement) {
        let (into, operands) = match &statement.effect {
            Effect::Assign(to, from) => {
                let (to, from) = (self.values(&Expr::Field(to.clone())), self.values(from));
                return self.flows.meet(&to, &from);
            }
            Effect::Hash { into, base, calculation, modulus } => {
                self.hash(*calculation);
                (Some(into), vec![base, modulus])
            }
            Effect::Random { into, low, high } => (Some(into), vec![low, high]),
            Effect::Meter { into, index, .. } | Effect::ReadRegister { into, index, .. } => (Some(into), vec![index]),
            Effect::WriteRegister { index, value, .. } => (None, vec![index, value]),
            Effect::JumpUnless { condition: operand, .. }
            | Effect::Clone { session: operand, .. }
            | Effect::Truncate(operand)
            | Effect::Assert(operand)
            | Effect::Assume(operand) => (None, vec![operand]),
            // Whatever is in a header is exposed already.
            Effect::CopyVarbit(..)
            | Effect::CopyHeader(..)
            | Effect::CopyUnion(..)
            | Effect::CopyStack(..)
            | Effect::SetValid(_)
            | Effect::SetInvalid(_)
            | Effect::Push(..)
            | Effect::Pop(..)
            // No packet can tell the operands of these, or else no verdict rests on them.
            | Effect::Drop
            | Effect::Exit
            | Effect::Resubmit(_)
            | Effect::Recirculate(_)
            | Effect::Digest { .. }
            | Effect::Count { .. }
            | Effect::Observe(_)
            | Effect::Unknown { .. } => return,
        };
        into.into_iter().for_each(|field| self.compute_into(field));
        operands.into_iter().for_each(|operand| self.compute(operand));
    }

    fn hash(&mut self, calculation: CalculationId) {
        for input in &self.program.calculations[calculation.0].inputs {
            if let HashInput::Field(field) = input {
                self.compute_into(&(*field).into());
            }
        }
    }

    fn compute_into(&mut self, field: &FieldRef) {
        self.compute(&Expr::Field(field.clone()));
    }

    fn compute(&mut self, operand: &Expr) {
        let values = self.values(operand);
        self.flows.meet(&values, &[Value::Computed]);
    }

    fn field(&mut self, field: FieldId) -> Value {
        self.flows.held(Holder::Field(field), self.program.field(field).width)
    }

    /// What the expression may pass on unchanged.
    fn values(&mut self, expr: &Expr) -> Vec<Value> {
        match expr {
            Expr::Const(value) => return vec![constant(value)],
            Expr::Field(field) => return vec![self.field(self.program.field_behind(field))],
            Expr::Param(index) => {
                return Vec::from_iter(self.action.map(|action| Value::Held(Holder::Param(action.id, *index))));
            }
            Expr::Choose(parts) => {
                self.compute(&parts[0]);
                return [self.values(&parts[1]), self.values(&parts[2])].concat();
            }
            Expr::Binary(op, sides) => {
                let [left, right] = sides.each_ref().map(|side| self.values(side));
                // A compiler masks a value to its own width.
                let is_kept = |value: &Value, mask: &Bits| match value {
                    Value::Held(holder) => {
                        self.flows.widths.get(holder).is_some_and(|&it| Bits::ones(it).is_within(mask))
                    }
                    Value::Constant(_) | Value::Computed => false,
                };
                match (op, &sides[1]) {
                    (BinaryOp::BitAnd, Expr::Const(mask)) if left.iter().all(|it| is_kept(it, mask)) => return left,
                    (BinaryOp::Equal, _) => self.flows.meet(&left, &right),
                    _ => self.flows.meet(&[left, right].concat(), &[Value::Computed]),
                }
            }
            // No string is given 0.
            Expr::Unary(UnaryOp::NonZero, operand) => drop(self.values(operand)),
            Expr::Unary(_, operand) => self.compute(operand),
            Expr::Lookahead { .. } | Expr::Valid(_) | Expr::StackSize(_) => {}
        }
        vec![Value::Computed]
    }
}
