//! Parser states, `select`, and what a parser does with its packet.

use super::code::{Exit, Label};
use super::value::{binary, bits_of, joined, number, unary, wrapped};
use super::{ExternCall, Lowering, Value};
use crate::program::*;
use p4gate_frontend::tree::{self, Keyset, Target, Type};
use p4gate_frontend::{Result, unsupported};
use p4gate_p4info::{Bits, ValueSetId};

/// The parts of a `select`'s key, each with its width.
type Key = Vec<(Expr, usize)>;

/// A case that needs only a value and a mask, over a key whose parts are each padded to whole bytes.
fn plain_case(keysets: &[Keyset], key: &Key) -> Option<Case> {
    let (mut value, mut mask) = (Bits::ZERO, Bits::ZERO);
    for (keyset, &(_, width)) in keysets.iter().zip(key) {
        let bits = |expr: &tree::Expr| expr.number().map(|number| bits_of(number, width));
        let (own, kept) = match keyset {
            Keyset::Any => (Bits::ZERO, Bits::ZERO),
            Keyset::Value(own) => (bits(own)?, Bits::ones(width)),
            Keyset::Mask(own, kept) => (bits(own)?, bits(kept)?),
            Keyset::Range(..) | Keyset::In(_) => return None,
        };
        value = &(&value << width.next_multiple_of(8)) | &(&own & &kept);
        mask = &(&mask << width.next_multiple_of(8)) | &kept;
    }
    Some(if mask.is_zero() { Case::Default } else { Case::Value { value, mask } })
}

impl Lowering<'_> {
    pub(super) fn states(&mut self, block: &tree::Block) -> Result<()> {
        let labels: Vec<Label> = block.states.iter().map(|_| self.code.label()).collect();
        let (accept, outer) = (self.frames[self.frames.len() - 1].end, self.owner.clone());
        // The states of the package's own parser go by their plain names.
        let prefix = outer
            .split_once('.')
            .map(|(_, inner)| format!("{inner}."))
            .filter(|_| self.frames.len() > 1)
            .unwrap_or_default();
        let way = |target: Target| match target {
            Target::Accept => accept,
            Target::Reject => Label::END,
            Target::State(position) => labels[position],
        };
        for position in block.reachable_states() {
            let state = &block.states[position];
            self.code.fall_into(labels[position]);
            self.owner = format!("{prefix}{}", state.named.name).into();
            self.code.current().state = Some(self.at(state.named.span, |lowering| Ok(lowering.new_place()))?);
            self.statements(&state.body)?;
            self.at(state.span, |lowering| lowering.transition(state, &way))?;
        }
        self.owner = outer;
        Ok(())
    }

    /// With no case that matches, the IR's parser ends without an error, as BMv2's does.
    fn transition(&mut self, state: &tree::State, way: &impl Fn(Target) -> Label) -> Result<()> {
        let mut key = Key::new();
        for (value, declared) in self.values(&state.keys)?.into_iter().zip(&state.keys) {
            let value = if let Value::Scalar(_) = value { self.frozen(value, &declared.ty)? } else { value };
            let width = declared.number().filter(|_| declared.ty == Type::Integer).map(|_| 1 << 10);
            key.push((self.scalar(value)?, width.map_or_else(|| self.width(&declared.ty), Ok)?));
        }
        let (mut cases, mut ways) = (Vec::new(), Vec::new());
        for (keysets, target) in &state.cases {
            self.effort.spend(keysets.len(), state.span)?;
            let case = match keysets[..] {
                [Keyset::In(set)] => Some(self.in_set(set)),
                _ => plain_case(keysets, &key),
            };
            if let Some(case) = case {
                cases.push(case);
                ways.push(way(*target));
                continue;
            }
            let [tested, next] = [(); 2].map(|()| self.code.label());
            self.select(&key, (std::mem::take(&mut cases), std::mem::take(&mut ways)), tested, tested);
            self.test_case(keysets, &key, [way(*target), next])?;
        }
        let unreachable = self.code.label();
        self.select(&key, (cases, ways), Label::END, unreachable);
        Ok(())
    }

    fn select(&mut self, key: &Key, (mut cases, mut ways): (Vec<Case>, Vec<Label>), otherwise: Label, next: Label) {
        cases.push(Case::Default);
        ways.push(otherwise);
        let last = cases.iter().position(|case| matches!(case, Case::Default)).unwrap_or_default();
        cases.truncate(last + 1);
        ways.truncate(last + 1);
        self.code.end(if last == 0 { Exit::Jump(ways[0]) } else { Exit::Select(key.clone(), cases, ways) }, next);
    }

    fn in_set(&self, set: tree::ValueSetId) -> Case {
        let name = self.module.path(&self.module[set].named);
        let position = self.program.value_sets.iter().position(|known| known.name == name);
        Case::InSet { set: ValueSetId(position.unwrap_or_default()), mask: None }
    }

    /// Leads to the first way if the case matches, and goes on writing at the second.
    fn test_case(&mut self, keysets: &[Keyset], key: &Key, [matched, next]: [Label; 2]) -> Result<()> {
        let mut tests = Vec::new();
        for (keyset, part) in keysets.iter().zip(key) {
            let at_most = |a, b| unary(UnaryOp::Not, binary(BinaryOp::Less, b, a));
            match keyset {
                Keyset::Any => {}
                Keyset::Value(value) => tests.push(binary(BinaryOp::Equal, part.0.clone(), self.integer(value)?)),
                Keyset::Mask(value, mask) => {
                    let differing = binary(BinaryOp::BitXor, part.0.clone(), self.integer(value)?);
                    tests.push(unary(UnaryOp::Not, binary(BinaryOp::BitAnd, differing, self.integer(mask)?)));
                }
                Keyset::Range(low, high) => {
                    tests.extend([
                        at_most(self.integer(low)?, part.0.clone()),
                        at_most(part.0.clone(), self.integer(high)?),
                    ]);
                }
                Keyset::In(set) => {
                    let inside = self.code.label();
                    self.select(&vec![part.clone()], (vec![self.in_set(*set)], vec![inside]), next, inside);
                }
            }
        }
        self.branch(joined(BinaryOp::And, tests), [matched, next], next);
        Ok(())
    }

    pub(super) fn parser_call(&mut self, call: &ExternCall) -> Result<Value> {
        let place = self.place();
        let step = match call.name {
            "lookahead" => return self.lookahead(call.result),
            "extract" => return self.extract(call).map(|()| Value::Nothing),
            "advance" => ParserStep::Advance { bits: self.integer_argument(call, 0)?, place },
            _ => ParserStep::Verify {
                condition: self.integer_argument(call, 0)?,
                error: self.integer_argument(call, 1)?,
                place,
            },
        };
        self.step(step);
        Ok(Value::Nothing)
    }

    fn extract(&mut self, call: &ExternCall) -> Result<()> {
        let (target, tree::Expr { ty, .. }) = call.argument(0)?;
        let varbit_bits = (call.arguments.len() > 1).then(|| self.integer_argument(call, 1)).transpose()?;
        let (into, header) = match target {
            Value::Header(header @ HeaderRef::Fixed(id)) => (ExtractInto::Header(*id), header),
            &Value::Header(ref header @ HeaderRef::Element { stack, ref index, member })
                if **index == Expr::StackSize(stack) =>
            {
                (ExtractInto::Next { stack, member }, header)
            }
            &Value::Header(HeaderRef::Element { stack, ref index, member }) => {
                return self.extract_at(call, stack, index, member);
            }
            Value::Nothing if ty.is_header() => {
                return self.temporary(ty).and_then(|unused| self.extract_into(call, unused));
            }
            _ => return unsupported(call.span, format!("extracting a `{ty}`")),
        };
        self.require_whole_bytes(header)?;
        let place = self.place();
        self.step(ParserStep::Extract { into, varbit_bits, place });
        Ok(())
    }

    fn extract_into(&mut self, call: &ExternCall, target: Value) -> Result<()> {
        let mut arguments = call.arguments.clone();
        arguments.iter_mut().filter(|(_, it)| it.position == 0).for_each(|(value, _)| *value = target.clone());
        self.extract(&ExternCall { arguments, ..*call })
    }

    /// BMv2 can extract only into a fixed element, so there is a way for each, as when p4c unrolls a parser.
    fn extract_at(&mut self, call: &ExternCall, stack: StackId, index: &Expr, member: usize) -> Result<()> {
        let (elements, end) = (self.program.stacks[stack.0].elements.clone(), self.code.label());
        for (position, element) in elements.iter().enumerate() {
            let [here, next] = [(); 2].map(|()| self.code.label());
            self.effort.spend(1, self.span)?;
            self.branch(binary(BinaryOp::Equal, index.clone(), number(position)), [here, next], here);
            self.extract_into(call, Value::Header(HeaderRef::Fixed(element[member])))?;
            self.code.end(Exit::Jump(end), next);
        }
        let (error, place) = (self.module.errors.iter().position(|name| &**name == "StackOutOfBounds"), self.place());
        self.step(ParserStep::Verify { condition: number(0), error: number(error.unwrap_or_default()), place });
        self.code.end(Exit::Jump(Label::END), end);
        Ok(())
    }

    /// All bits are read at once, so that a packet which is too short changes nothing.
    fn lookahead(&mut self, ty: &Type) -> Result<Value> {
        let Some([width, _]) = ty.serialized_bits().filter(|bits| bits[1] <= p4gate_frontend::limits::WIDTH) else {
            return unsupported(self.span, format!("a lookahead of a `{ty}`"));
        };
        let field = self.temporary_field(&Type::bit(width))?;
        self.run(Effect::Assign(field.into(), Expr::Lookahead { offset: 0, width }));
        self.unpacked(field, ty, &mut { width })
    }

    /// The value that the bits of a field below `top` stand for.
    fn unpacked(&mut self, field: FieldId, ty: &Type, top: &mut usize) -> Result<Value> {
        self.effort.spend(1, self.span)?;
        if ty.record(tree::RecordKind::Union).is_some() {
            return unsupported(self.span, "a lookahead of a union");
        } else if let Some(members) = ty.members() {
            return members
                .into_iter()
                .map(|member| self.unpacked(field, member, top))
                .collect::<Result<_>>()
                .map(Value::Members);
        }
        let width = self.width(ty)?;
        *top -= width;
        Ok(match ty.is_signed() {
            false if width == self.program.field(field).width => Value::Field(field.into()),
            signed => Value::Scalar(wrapped(
                binary(BinaryOp::ShiftRight, Expr::Field(field.into()), number(*top)),
                width,
                signed,
            )),
        })
    }
}
