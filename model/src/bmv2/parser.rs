//! The parser's states.

use super::expression::{binary, number};
use super::json::Json;
use super::{LoadError, Loader, Result, malformed, position, unsupported};
use crate::program::*;
use p4gate_p4info::{Bits, ValueSetId};

/// The search for loops takes time that grows with the square of this.
pub(crate) const MAX_STATES: usize = 4096;

impl<'j> Loader<'j> {
    pub(super) fn parser(&mut self) -> Result<()> {
        self.value_sets()?;
        let parser = self.block("parsers", "parser")?;
        parser.get("parse_states").by_name()?;
        let names = parser.get("parse_states").each(|state| state.name().map(String::from))?;
        if names.len() > MAX_STATES {
            return unsupported(format!("a parser with more than {MAX_STATES} states"));
        }
        self.program.parser.start = StateId(position("parser state", parser.get("init_state").text()?, names.iter())?);
        for (state, name) in parser.get("parse_states").items()?.zip(&names) {
            let state = self.state(state, &names).map_err(|error| error.within(&format!("parser state `{name}`")))?;
            self.program.parser.states.push(state);
        }
        Ok(())
    }

    fn value_sets(&mut self) -> Result<()> {
        let declared = self.root.get("parse_vsets").by_name()?;
        if let Some(missing) = self.program.value_sets.iter().find(|set| !declared.contains_key(set.name.as_str())) {
            return Err(LoadError::Mismatch(format!("value set `{}` is only in the P4Info", missing.name)));
        }
        for set in self.root.get("parse_vsets").items()? {
            let (name, width) = (set.name()?, set.get("compressed_bitwidth").width()?);
            match self.program.value_sets.iter().find(|known| known.name == name) {
                Some(known) if known.width != width => {
                    return Err(LoadError::Mismatch(format!("value set `{name}` has two different widths")));
                }
                Some(_) => {}
                None => self.program.value_sets.push(ValueSet { name: name.into(), width }),
            }
        }
        Ok(())
    }

    fn state(&mut self, json: Json<'j>, names: &[String]) -> Result<ParserState> {
        let name = json.name()?;
        let steps = json.get("parser_ops").each(|op| self.step(op, name))?;
        let key = json.get("transition_key").each(|part| {
            let value = self.expression(part)?;
            let width = match &value {
                Expr::Field(field) => self.program.field(self.program.field_behind(field)).width,
                Expr::Lookahead { width, .. } => *width,
                Expr::Valid(_) => 1,
                _ => return malformed("a `select` key is neither a field nor a lookahead"),
            };
            Ok((value, width))
        })?;
        let padded_width = key.iter().map(|(_, width)| width.next_multiple_of(8)).sum();
        let mut transitions = json.get("transitions").each(|transition| {
            let (value, mask) = (transition.get("value"), transition.get("mask").optional_hex()?);
            let case = match transition.get("type").text().unwrap_or("hexstr") {
                "default" => Case::Default,
                "hexstr" if value.text()? == "default" => Case::Default,
                "hexstr" => Case::Value { value: value.hex()?, mask: mask.unwrap_or(Bits::ones(padded_width)) },
                "parse_vset" => {
                    let set =
                        position("value set", value.text()?, self.program.value_sets.iter().map(|set| &set.name))?;
                    Case::InSet { set: ValueSetId(set), mask }
                }
                other => return unsupported(format!("a transition of type `{other}`")),
            };
            // p4c writes an explicit `reject` as a state that does not exist, and BMv2 then accepts.
            let next = transition.get("next_state").optional().map(Json::text).transpose()?;
            let next =
                next.filter(|&next| names.iter().any(|name| name == next) || !matches!(next, "accept" | "reject"));
            Ok(Transition {
                case,
                next: next.map(|next| position("state", next, names.iter()).map(StateId)).transpose()?,
            })
        })?;
        // BMv2 tries the default last, wherever it stands, and skips the cases of a state that has no key.
        let default = transitions.iter().rfind(|transition| matches!(transition.case, Case::Default)).cloned();
        transitions.retain(|transition| !key.is_empty() && !matches!(transition.case, Case::Default));
        transitions.extend(default);
        Ok(ParserState { name: name.into(), place: self.place(json, name, name), steps, key, transitions })
    }

    fn step(&mut self, json: Json<'j>, owner: &str) -> Result<ParserStep> {
        let (op, args) = (json.get("op").text()?, json.get("parameters"));
        match op {
            "set" => return Ok(ParserStep::Run(self.statement(json, owner)?)),
            "primitive" => {
                let mut statement = self.statement(args.at(0), owner)?;
                // It would change the parser's checks on the packet's length.
                if matches!(statement.effect, Effect::Truncate(_)) {
                    statement.effect = Effect::Unknown { name: "`truncate` in a parser".into(), changes: None };
                }
                return Ok(ParserStep::Run(statement));
            }
            _ => {}
        }
        let place = self.place(json, owner, op);
        Ok(match op {
            "extract" | "extract_VL" => {
                let (into, example) = self.extract_target(args.at(0))?;
                let has_varbit = self.program.header(example).fields.iter().any(|field| field.varbit);
                let varbit_bits = match (op, has_varbit) {
                    ("extract", false) => None,
                    ("extract", true) => Some(self.declared_length(example)?),
                    (_, true) => Some(self.expression(args.at(1))?),
                    (_, false) => return malformed("`extract_VL` of a header with no varbit"),
                };
                ParserStep::Extract { into, varbit_bits, place }
            }
            "advance" => ParserStep::Advance { bits: self.expression(args.at(0))?, place },
            "shift" => {
                let bytes = args.at(0).size().map(number).or_else(|_| self.expression(args.at(0)))?;
                ParserStep::Advance { bits: binary(BinaryOp::ShiftLeft, bytes, number(3)), place }
            }
            "verify" => ParserStep::Verify {
                condition: self.expression(args.at(0))?,
                error: self.expression(args.at(1))?,
                place,
            },
            other => return unsupported(format!("the parser operation `{other}`")),
        })
    }

    fn extract_target(&self, json: Json<'j>) -> Result<(ExtractInto, HeaderId)> {
        let value = json.get("value");
        let (stack, member) = match json.get("type").text()? {
            "regular" => return self.header(value.text()?).map(|header| (ExtractInto::Header(header), header)),
            "stack" => (self.stack(value.text()?)?, 0),
            "union_stack" => {
                let stack = self.stack(value.at(0).text()?)?;
                (stack, self.union_member(stack, value.at(1).text()?)?)
            }
            other => return unsupported(format!("an extraction into a `{other}`")),
        };
        Ok((ExtractInto::Next { stack, member }, self.program.stacks[stack.0].elements[0][member]))
    }

    /// A P4_14 length reads the header's own fields, which still lie ahead in the packet.
    fn declared_length(&mut self, header: HeaderId) -> Result<Expr> {
        let Some(&length) = self.varbit_lengths.get(&header) else {
            return malformed("a header with a varbit is extracted without a length");
        };
        let fields = &self.program.header(header).fields;
        let widths: Vec<_> = fields.iter().take_while(|field| !field.varbit).map(|field| field.width).collect();
        self.param_count = widths.len();
        let length = self.expression(length);
        self.param_count = 0;
        let mut length = length?;
        read_params_from_packet(&mut length, &widths);
        Ok(length)
    }
}

fn read_params_from_packet(expr: &mut Expr, widths: &[usize]) {
    let operands: &mut [Expr] = match expr {
        Expr::Param(index) => {
            *expr = Expr::Lookahead { offset: widths[..*index].iter().sum(), width: widths[*index] };
            return;
        }
        Expr::Unary(_, inner) => std::slice::from_mut(inner),
        Expr::Binary(_, operands) => &mut operands[..],
        Expr::Choose(operands) => &mut operands[..],
        _ => return,
    };
    operands.iter_mut().for_each(|operand| read_params_from_packet(operand, widths));
}
