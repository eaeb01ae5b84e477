//! Compiles an assertion into a test that the switch can run where a copy's fate is known.

use crate::code::{Data, Step, Test, operand};
use crate::loom::Joint;
use crate::memory::{Memory, Moment};
use p4gate_model::DROP_PORT;
use p4gate_model::program::{FieldId, HeaderId};
use p4gate_p4info::{ActionId, Bits};
use p4gate_policy::{Arithmetic, At, Comparison, Condition, Number, Operator};
use serde_json::Value;

type Result<T> = std::result::Result<T, String>;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fate {
    Leaves,
    /// No copy of the packet leaves.
    Dropped,
}

pub(crate) struct Check<'m, 'p> {
    pub(crate) memory: &'m mut Memory<'p>,
    fate: Fate,
    /// Has to run before the tests that this has made.
    pub(crate) prelude: Vec<Step>,
}

impl<'m, 'p> Check<'m, 'p> {
    pub(crate) fn new(memory: &'m mut Memory<'p>, fate: Fate) -> Self {
        Self { memory, fate, prelude: Vec::new() }
    }

    /// The moments at which a rule reads its fields, each with whether it binds the packet there.
    pub(crate) fn moments(&mut self, at: Option<At>, condition: &Condition) -> Vec<(Moment, Test)> {
        let joints = match at {
            None => Vec::new(),
            Some(At::Table(table)) => vec![Joint::Table(self.memory.program.table(table).name.clone())],
            Some(At::Action(action)) => self.uses_of(action),
        };
        let visit = |joint: Joint| (Moment::After(joint.clone()), self.memory.passed(vec![joint], None));
        let mut moments: Vec<_> = joints.into_iter().map(visit).collect();
        if at.is_none() || condition.mentions(&|part| *part == Condition::TraversePath) {
            moments.push((Moment::Parsed, !Test::any(moments.iter().map(|(_, visited)| visited.clone()))));
        }
        moments
    }

    pub(crate) fn is_broken(&mut self, at: Option<At>, condition: &Condition) -> Result<Test> {
        let moments = self.moments(at, condition).into_iter();
        let breaches = moments.map(|(moment, binds)| Ok(binds.and(!self.holds(condition, &moment)?)));
        Ok(Test::any(breaches.collect::<Result<Vec<_>>>()?))
    }

    fn uses_of(&self, action: ActionId) -> Vec<Joint> {
        let program = self.memory.program;
        let tables = program.tables.iter().filter(|table| table.actions.iter().any(|own| own.id == action));
        tables.map(|table| Joint::Action(table.name.clone(), program.action_name(action).into())).collect()
    }

    /// Compiles a part only if the parts before it leave the answer open, so that nothing is saved in vain.
    fn until(&mut self, parts: &[Condition], moment: &Moment, decisive: bool) -> Result<Vec<Test>> {
        let mut tests = Vec::new();
        for part in parts {
            if tests.last() != Some(&Test::Const(decisive)) {
                tests.push(self.holds(part, moment)?);
            }
        }
        Ok(tests)
    }

    pub(crate) fn holds(&mut self, condition: &Condition, moment: &Moment) -> Result<Test> {
        let (program, leaves) = (self.memory.program, self.fate == Fate::Leaves);
        let mut present = Vec::new();
        let test = match condition {
            Condition::Const(value) => Test::Const(*value),
            Condition::Not(inner) => !self.holds(inner, moment)?,
            Condition::All(parts) => Test::all(self.until(parts, moment, false)?),
            Condition::Any(parts) => Test::any(self.until(parts, moment, true)?),
            Condition::If(parts) => match self.holds(&parts[0], moment)? {
                Test::Const(taken) => self.holds(&parts[if taken { 1 } else { 2 }], moment)?,
                test => test.choose(self.holds(&parts[1], moment)?, self.holds(&parts[2], moment)?),
            },
            Condition::Compare { op, left, right, arithmetic } => {
                let mut side = |number| {
                    let value = self.number(number, moment, *arithmetic, &mut present)?;
                    Result::Ok(if arithmetic.signed { value.signed(arithmetic.width) } else { value })
                };
                side(left)?.compare(comparison(*op), side(right)?)
            }
            Condition::In { value, ranges, arithmetic } => {
                self.number(value, moment, *arithmetic, &mut present)?.within(ranges)
            }
            Condition::Forward => Test::Const(leaves),
            Condition::Cloned if leaves => self.memory.is_clone(),
            Condition::Cloned => Test::Const(false),
            Condition::TraversePath => Test::Const(*moment != Moment::Parsed),
            Condition::Extracted(header) => self.memory.was_valid(&Moment::Parsed, *header),
            Condition::Emitted(header) => self.is_emitted(*header)?,
            Condition::Constant(field) if leaves => self.stays_constant(*field, moment)?,
            Condition::Constant(_) => Test::Const(true),
            Condition::Applied(table) => {
                self.memory.passed(vec![Joint::Table(program.table(*table).name.clone())], None)
            }
            Condition::Hit(table) => self.memory.passed(vec![Joint::Hit(program.table(*table).name.clone())], None),
            Condition::Ran(action) => self.memory.passed(self.uses_of(*action), None),
        };
        present.dedup();
        Ok(Test::all(present).and(test))
    }

    /// Whether all of the header leaves.
    fn is_emitted(&mut self, header: HeaderId) -> Result<Test> {
        let (program, order) = (self.memory.program, &self.memory.program.deparser.order);
        let (Fate::Leaves, Some(position)) = (self.fate, order.iter().position(|&other| other == header)) else {
            return Ok(Test::Const(false));
        };
        let Some(limit) = self.memory.limit() else { return Ok(Test::has(program, header)) };
        let mut end = Data::from(0);
        for &earlier in &order[..=position] {
            let declared = program.header(earlier);
            if declared.fields.iter().any(|field| field.varbit) {
                return Err(format!("the program truncates, and BMv2 cannot tell how long `{}` is", declared.name));
            }
            let bytes = declared.fields.iter().map(|field| field.width as u64).sum::<u64>() / 8;
            end = end.apply("+", Test::has(program, earlier).pick(bytes, 0));
        }
        Ok(Test::has(program, header).and(end.compare("<=", limit)))
    }

    fn leaves_with(&mut self, field: FieldId) -> Result<Test> {
        match self.memory.program.header(field.header).is_metadata {
            true => Ok(Test::Const(self.fate == Fate::Leaves)),
            false => self.is_emitted(field.header),
        }
    }

    fn stays_constant(&mut self, field: FieldId, moment: &Moment) -> Result<Test> {
        let (was_there, mut kept) = (self.memory.was_valid(moment, field.header), self.leaves_with(field)?);
        if was_there == kept {
            kept = Test::Const(true);
        }
        if self.memory.changes.alters_value(self.memory.program, field) {
            kept = kept.and(self.on_the_wire(field)?.compare("==", self.memory.value(moment, field)?));
        }
        Ok(was_there.choose(kept, Test::Const(true)))
    }

    /// The deparser computes checksums after the last place at which a copy can be dropped, so this does it first.
    fn on_the_wire(&mut self, field: FieldId) -> Result<Data> {
        let (program, mut value) = (self.memory.program, self.memory.bits(field)?);
        let checksums: Vec<Value> = self.memory.checksums(field).map(|checksum| checksum.clone()).collect();
        for mut checksum in checksums {
            if checksum["type"] == "ipv4" {
                return Err(format!("only the deparser can compute `{}`", program.field_name(field)));
            }
            let applies = Test::of(checksum["if_cond"].take());
            let sum = self.memory.loom.private("checksum", program.field(field).width);
            let [base, modulus] = [Bits::ZERO, &Bits::from(1) << program.field(field).width].map(Data::from);
            let calculation = operand("calculation", checksum["calculation"].take());
            let parameters = vec![sum.json(), base.parameter(), calculation, modulus.parameter()];
            self.prelude
                .extend(applies.clone().then(vec![Step::Call("modify_field_with_hash_based_offset", parameters)]));
            value = applies.pick(sum.read(), value);
        }
        Ok(value)
    }

    /// An unsigned number of the arithmetic's width. `present` gains the tests of whether its fields are there.
    fn number(
        &mut self,
        number: &Number,
        moment: &Moment,
        arithmetic: Arithmetic,
        present: &mut Vec<Test>,
    ) -> Result<Data> {
        let (program, width) = (self.memory.program, arithmetic.width);
        let (field, value) = match *number {
            Number::Const(ref value) => return Ok(Data::from(value.clone()).low(width)),
            Number::Binary(op, ref operands) => {
                let left = self.number(&operands[0], moment, arithmetic, present)?;
                return Ok(operate(op, left, self.number(&operands[1], moment, arithmetic, present)?, arithmetic));
            }
            Number::Out(_) | Number::EgressPort | Number::OriginalPort if self.fate == Fate::Dropped => {
                present.push(Test::Const(!matches!(number, Number::Out(_))));
                return Ok(Data::from(u64::from(DROP_PORT)).low(width));
            }
            Number::Field(field) => {
                present.push(self.memory.was_valid(moment, field.header));
                (field, self.memory.value(moment, field)?)
            }
            Number::Out(field) => {
                present.push(self.leaves_with(field)?);
                (field, self.on_the_wire(field)?)
            }
            Number::IngressPort | Number::PacketLength => {
                let standard = &program.standard;
                let field = if *number == Number::IngressPort { standard.ingress_port } else { standard.packet_length };
                (field, self.memory.value(&Moment::Parsed, field)?)
            }
            Number::EgressPort => (program.standard.egress_port, self.memory.egress_port()),
            Number::OriginalPort if self.memory.changes.clones => {
                return Err("it reads `original_port`, and a clone cannot know whether its original leaves".into());
            }
            Number::OriginalPort => {
                let is_replica = self.memory.has_copies();
                (program.standard.egress_port, is_replica.pick(u64::from(DROP_PORT), self.memory.egress_port()))
            }
        };
        Ok(match program.field(field) {
            declared if declared.signed && declared.width < width => value.signed(declared.width).low(width),
            declared if declared.width > width => value.low(width),
            _ => value,
        })
    }
}

fn comparison(op: Comparison) -> &'static str {
    match op {
        Comparison::Equal => "==",
        Comparison::NotEqual => "!=",
        Comparison::Less => "<",
        Comparison::LessOrEqual => "<=",
        Comparison::Greater => ">",
        Comparison::GreaterOrEqual => ">=",
    }
}

/// BMv2 stops on a division by zero, and runs out of memory on a long shift.
fn operate(op: Operator, left: Data, right: Data, Arithmetic { width, signed }: Arithmetic) -> Data {
    let distance = |by: Data| by.clone().compare("<", width as u64).pick(by, width as u64);
    let is_zero = right.clone().compare("==", 0);
    match op {
        Operator::Add => left.apply("+", right).low(width),
        Operator::Subtract => left.apply("-", right).low(width),
        Operator::Multiply => left.apply("*", right).low(width),
        Operator::Divide => is_zero.pick(Bits::ones(width), left.apply("/", right)),
        Operator::Remainder => is_zero.pick(left.clone(), left.apply("%", right)),
        Operator::And => left.apply("&", right),
        Operator::Or => left.apply("|", right),
        Operator::Xor => left.apply("^", right),
        Operator::ShiftLeft => left.apply("<<", distance(right)).low(width),
        Operator::ShiftRight if signed => left.signed(width).apply(">>", distance(right)).low(width),
        Operator::ShiftRight => left.apply(">>", distance(right)),
    }
}
