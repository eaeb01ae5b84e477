//! Code inside an action, where a branch is a jump.

use super::{Loom, Side};
use crate::Error;
use crate::code::{Data, Step};
use crate::document::list;
use serde_json::Value;

const JUMPS: [&str; 2] = ["_jump", "_jump_if_zero"];

pub(super) fn is_jump(primitive: &Value) -> bool {
    JUMPS.iter().any(|&op| primitive["op"] == op)
}

fn jump_target(jump: &mut Value) -> Option<&mut Value> {
    list(jump, "parameters").last_mut()
}

fn position(index: usize) -> Value {
    Data::from(index as u64).parameter()
}

impl Loom {
    /// For the parser and the deparser, which have no jumps.
    pub(super) fn straight(&mut self, code: &[Step]) -> Result<Vec<Value>, Error> {
        let primitive = |step: &Step| match step {
            Step::Call(op, parameters) => Ok(self.primitive(op, parameters.clone())),
            _ => Err(Error::Program("a monitor would have to branch in the parser or the deparser".into())),
        };
        code.iter().map(primitive).collect()
    }

    pub(super) fn inline(&mut self, code: &[Step], body: &mut Vec<Value>) -> Result<(), Error> {
        for step in code {
            match step {
                Step::Call(op, parameters) => body.push(self.primitive(op, parameters.clone())),
                Step::If(test, then) => {
                    let jump = body.len();
                    body.push(Value::Null);
                    self.inline(then, body)?;
                    self.added.conditions += 1;
                    body[jump] =
                        self.primitive(JUMPS[1], vec![Data::from(test.clone()).parameter(), position(body.len())]);
                }
                Step::Named(..) | Step::Leave => {
                    return Err(Error::Program("a monitor would have to leave an action half-way".into()));
                }
            }
        }
        Ok(())
    }

    /// Puts code at both ends of an action and around its calls. With `exit`, that replaces each `exit`.
    pub(super) fn splice(&mut self, action: usize, ends: &[Vec<Step>; 2], exit: Option<&[Step]>) -> Result<(), Error> {
        let old = std::mem::take(list(self.document.action(action), "primitives"));
        let (mut body, mut moved_to, mut jumps) = (Vec::new(), Vec::new(), Vec::new());
        self.inline(&ends[0], &mut body)?;
        for primitive in old {
            moved_to.push(body.len());
            let [before, after] = [Side::Before, Side::After].map(|side| self.around(side, &primitive));
            self.inline(&before, &mut body)?;
            jumps.extend(is_jump(&primitive).then_some(body.len()));
            match exit.filter(|_| primitive["op"] == "exit") {
                Some(instead) => self.inline(instead, &mut body)?,
                None => body.push(primitive),
            }
            self.inline(&after, &mut body)?;
        }
        let end = body.len();
        self.inline(&ends[1], &mut body)?;
        for jump in jumps {
            let Some(target) = jump_target(&mut body[jump]) else { continue };
            let digits = target["value"].as_str().map(|text| text.trim_start_matches("0x"));
            let Some(old) = digits.and_then(|digits| usize::from_str_radix(digits, 16).ok()) else {
                return Err(Error::Program("an action has a jump whose target is not a constant".into()));
            };
            *target = position(moved_to.get(old).copied().unwrap_or(end));
        }
        self.document.action(action)["primitives"] = body.into();
        Ok(())
    }
}
