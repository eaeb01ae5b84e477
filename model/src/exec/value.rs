//! Expressions. BMv2 computes with integers of unlimited size; here each is a word in two's complement, only as wide
//! as it needs to be.

use super::machine::{Note, choose};
use super::{Event, Executor, Fault, Gap, Path, Scope};
use crate::circuit::{Bit, Circuit, Word};
use crate::program::{BinaryOp, Expr, UnaryOp};

/// Asks for the whole value, where a smaller number asks only for that many low bits.
const EXACT: usize = usize::MAX;
/// No intermediate value may grow wider.
const MAX_WIDTH: usize = 1 << 17;

/// A word of bits as an integer that is not negative.
pub(super) fn unsigned(word: &Word) -> Word {
    trimmed(&word.resized(word.len() + 1))
}

fn trimmed(integer: &Word) -> Word {
    let repeats = integer.iter().rev().take_while(|&&bit| bit == integer.sign()).count();
    integer.resized(integer.len() + 1 - repeats)
}

/// Clamps an integer to the range of `width` bits. The result is an integer too.
pub(super) fn saturate(circuit: &mut Circuit, value: &Word, width: usize, signed: bool) -> Word {
    let (sign, kept) = (value.sign(), width - usize::from(signed));
    let beyond: Vec<Bit> =
        value.iter().skip(kept).map(|&bit| if signed { circuit.xor(bit, sign) } else { bit }).collect();
    let overflows = circuit.any(beyond.into_iter().chain([if signed { Bit::FALSE } else { sign }]));
    let low = value.sign_extended(kept);
    low.iter()
        .map(|&bit| circuit.select(overflows, !sign, bit))
        .chain([if signed { sign } else { Bit::FALSE }])
        .collect()
}

impl Executor<'_> {
    pub(super) fn integer(&mut self, path: &mut Path, scope: Scope, expr: &Expr) -> Word {
        self.evaluate(path, scope, expr, EXACT)
    }

    /// The low bits of the value.
    pub(super) fn bits(&mut self, path: &mut Path, scope: Scope, expr: &Expr, width: usize) -> Word {
        self.evaluate(path, scope, expr, width).sign_extended(width)
    }

    /// The low bits of a value that BMv2 converts to an unsigned machine word. It stops on a negative one.
    pub(super) fn machine_word(&mut self, path: &mut Path, scope: Scope, expr: &Expr, width: usize) -> Word {
        let value = self.integer(path, scope, expr);
        self.abort(path, scope, value.sign(), Fault::Arithmetic);
        value.sign_extended(width)
    }

    pub(super) fn truth(&mut self, path: &mut Path, scope: Scope, expr: &Expr) -> Bit {
        let value = self.integer(path, scope, expr);
        self.circuit.non_zero(&value)
    }

    /// An integer that equals the expression in its low `need` bits.
    fn evaluate(&mut self, path: &mut Path, scope: Scope, expr: &Expr, need: usize) -> Word {
        let value = match expr {
            Expr::Const(value) => Word::of(value, value.width() + 1),
            Expr::Field(field) => self.read(path, scope, field),
            Expr::Param(index) => scope.args[*index].clone(),
            Expr::Lookahead { offset, width } => {
                unsigned(&Word::from_wire(scope.ahead.get(*offset..offset + width).unwrap_or_default()))
            }
            Expr::Valid(header) => {
                let options = self.resolve(path, scope, header);
                let valid: Vec<_> = options
                    .iter()
                    .map(|&(when, header)| self.circuit.and(when, path.machine.is_valid(header)))
                    .collect();
                unsigned(&self.circuit.any(valid).into())
            }
            Expr::StackSize(stack) => {
                let flags = path.machine.get(Note::StackSize(*stack));
                let sizes: Vec<_> = (0..flags.len()).map(|size| Word::number(size as u64, 33)).collect();
                choose(self.circuit, flags.iter().copied().zip(&sizes).filter(|&(flag, _)| flag != Bit::FALSE))
            }
            Expr::Unary(op, inner) => self.unary(path, scope, *op, inner, need),
            Expr::Binary(op, operands) => self.binary(path, scope, *op, operands, need),
            Expr::Choose(parts) => self.choice(path, scope, parts, need),
        };
        let value = trimmed(&value);
        if value.len() > MAX_WIDTH.min(need) { self.cut(path, scope, &value, need) } else { value }
    }

    fn cut(&mut self, path: &Path, scope: Scope, value: &Word, need: usize) -> Word {
        if need <= MAX_WIDTH { value.resized(need) } else { self.too_wide(path, scope) }
    }

    fn too_wide(&mut self, path: &Path, scope: Scope) -> Word {
        let name = format!("a value of more than {MAX_WIDTH} bits");
        self.record_if(path, scope.evaluated, Event::Gap(Gap::Unmodelled { name, place: scope.place }));
        self.anything(MAX_WIDTH)
    }

    fn choice(&mut self, path: &mut Path, scope: Scope, [condition, then, otherwise]: &[Expr; 3], need: usize) -> Word {
        let condition = self.truth(path, scope, condition);
        let mut arm = |expr, taken| {
            let (evaluated, meant) = (self.circuit.and(scope.evaluated, taken), self.circuit.and(scope.meant, taken));
            self.evaluate(path, Scope { evaluated, meant, ..scope }, expr, need)
        };
        let (then, otherwise) = (arm(then, condition), arm(otherwise, !condition));
        let width = then.len().max(otherwise.len());
        self.circuit.select_word(condition, &then.sign_extended(width), &otherwise.sign_extended(width))
    }

    fn unary(&mut self, path: &mut Path, scope: Scope, op: UnaryOp, inner: &Expr, need: usize) -> Word {
        match op {
            UnaryOp::Not | UnaryOp::NonZero => {
                unsigned(&self.truth(path, scope, inner).is(op == UnaryOp::NonZero).into())
            }
            UnaryOp::Complement => self.evaluate(path, scope, inner, need.max(1)).complement(),
            UnaryOp::WrapSigned(width) => self.bits(path, scope, inner, width),
            UnaryOp::SaturateSigned(width) | UnaryOp::SaturateUnsigned(width) => {
                let value = self.integer(path, scope, inner);
                let beyond =
                    &p4gate_p4info::Bits::from(1) << (width - usize::from(op == UnaryOp::SaturateSigned(width)));
                self.boundary(
                    path,
                    scope,
                    [&value, &Word::of(&beyond, width + 2)],
                    ["the largest value", "saturation"],
                );
                saturate(self.circuit, &value, width, op == UnaryOp::SaturateSigned(width))
            }
        }
    }

    fn binary(&mut self, path: &mut Path, scope: Scope, op: BinaryOp, [left, right]: &[Expr; 2], need: usize) -> Word {
        use BinaryOp::*;
        let needs = match (op, right) {
            (BitAnd, Expr::Const(mask)) => [need.min(mask.width()), need],
            (ShiftRight, Expr::Const(amount)) if amount.width() < 32 => {
                [need.saturating_add(amount.word(0) as usize), EXACT]
            }
            (Add | Subtract | Multiply | BitAnd | BitOr | BitXor, _) => [need; 2],
            (ShiftLeft, _) => [need, EXACT],
            _ => [EXACT; 2],
        };
        let a = self.evaluate(path, scope, left, needs[0]);
        let mut right_scope = scope;
        if matches!(op, And | Or) {
            let goes_on = self.circuit.non_zero(&a).is(op == And);
            right_scope.meant = self.circuit.and(scope.meant, goes_on);
        }
        let b = self.evaluate(path, right_scope, right, needs[1]);
        self.operate(path, scope, op, [a, b], need)
    }

    fn operate(&mut self, path: &mut Path, scope: Scope, op: BinaryOp, [a, b]: [Word; 2], need: usize) -> Word {
        use BinaryOp::*;
        let width = match op {
            Add | Subtract => need.min(a.len().max(b.len()) + 1),
            Multiply => need.min(a.len() + b.len()),
            ShiftLeft => need.min(a.len().saturating_add(b.upper_bound())),
            _ => a.len().max(b.len()),
        };
        if width > MAX_WIDTH {
            return self.too_wide(path, scope);
        }
        let bad = match op {
            ShiftLeft | ShiftRight => b.sign(),
            Divide | Remainder => {
                let by_zero = !self.circuit.non_zero(&b);
                self.circuit.any([by_zero, a.sign(), b.sign()])
            }
            _ => Bit::FALSE,
        };
        self.abort(path, scope, bad, Fault::Arithmetic);
        if op == Less {
            self.boundary(path, scope, [&a, &b], ["sides that differ by one", "equal sides"]);
        }
        let (circuit, x, y) = (&mut *self.circuit, &a.sign_extended(width), &b.sign_extended(width));
        let truth = match op {
            Add => return circuit.add(x, y),
            Subtract => return circuit.subtract(x, y),
            Multiply => return circuit.multiply(x, y),
            Divide => return circuit.divide(x, y).0,
            Remainder => return circuit.divide(x, y).1,
            ShiftLeft => return circuit.shift_left(x, &b),
            ShiftRight => return circuit.shift_right(&a, &b, a.sign()),
            BitAnd => return circuit.bitwise(x, y, Circuit::and),
            BitOr => return circuit.bitwise(x, y, Circuit::or),
            BitXor => return circuit.bitwise(x, y, Circuit::xor),
            Equal => circuit.equal(x, y),
            Less => circuit.signed_less(x, y),
            And | Or => {
                let (x, y) = (circuit.non_zero(x), circuit.non_zero(y));
                if op == And { circuit.and(x, y) } else { circuit.or(x, y) }
            }
        };
        unsigned(&truth.into())
    }
}
