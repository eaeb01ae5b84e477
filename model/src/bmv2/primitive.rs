//! The primitives of which actions are made.

use super::expression::{binary, number, unwrapped};
use super::json::Json;
use super::{LoadError, Loader, Result, malformed, position, unsupported};
use crate::program::*;

impl<'j> Loader<'j> {
    pub(super) fn body(&mut self, primitives: Json<'j>, owner: &str) -> Result<Vec<Statement>> {
        let (mut body, mut starts) = (Vec::new(), Vec::new());
        for primitive in primitives.items()? {
            starts.push(body.len());
            let statement = self.statement(primitive, owner)?;
            match self.drop_on_copy(primitive) {
                Some(effects) => body.extend(effects.map(|effect| Statement { place: statement.place, effect })),
                None => body.push(statement),
            }
        }
        let end = body.len();
        for statement in &mut body {
            if let Effect::JumpUnless { to, .. } = &mut statement.effect {
                *to = starts.get(*to).copied().unwrap_or(end);
            }
        }
        Ok(body)
    }

    /// `mark_to_drop` on a copy of the standard metadata, which p4c makes for an `inout` parameter, sets two fields.
    fn drop_on_copy(&self, primitive: Json<'j>) -> Option<[Effect; 2]> {
        let header = self.header(primitive.get("parameters").at(0).get("value").text().ok()?).ok()?;
        if primitive.get("op").text().ok()? != "mark_to_drop" || header == self.program.standard.egress_spec.header {
            return None;
        }
        let assign = |field, value| Some(Effect::Assign(self.field_of(header, field).ok()?.into(), number(value)));
        Some([assign("egress_spec", DROP_PORT as usize)?, assign("mcast_grp", 0)?])
    }

    /// A primitive that is well-formed but not modelled becomes [`Effect::Unknown`].
    pub(super) fn statement(&mut self, primitive: Json<'j>, owner: &str) -> Result<Statement> {
        let (op, args) = (primitive.get("op").text()?, primitive.get("parameters"));
        let effect = match self.effect(op, args) {
            Ok(Some(effect)) => effect,
            Ok(None) => self.unknown(op, args)?,
            Err(LoadError::Unsupported(what)) => Effect::Unknown { name: format!("`{op}` with {what}"), changes: None },
            Err(error) => return Err(error.within(&format!("`{op}`"))),
        };
        let place = self.place_of_statement(primitive, owner, op, &effect);
        // p4c leaves a layer out of the expression for `stack[i] = header`.
        if op != "set" && args.children().any(|arg| arg.get("value").has("op")) {
            self.program.facts.unloadable.get_or_insert(place);
        }
        if let (Effect::Observe(values), "log_msg") = (&effect, op) {
            self.program.facts.add_log(place, args.at(0).get("value").text()?, values.len());
        }
        Ok(Statement { place, effect })
    }

    fn effect(&self, op: &str, args: Json<'j>) -> Result<Option<Effect>> {
        let value = |index| self.expression(args.at(index));
        let field = |index| self.field_ref(args.at(index));
        let name = |index| args.at(index).get("value").text();
        let register =
            |index| position("register", name(index)?, self.program.registers.iter().map(|r| &r.name)).map(RegisterId);
        let combine = |op, left| Ok(Effect::Assign(field(0)?, binary(op, value(left)?, value(left + 1)?)));
        Ok(Some(match op {
            "assign" | "modify_field" | "set" | "assign_VL" => self.assignment(field(0)?, value(1)?)?,
            "add_to_field" => combine(BinaryOp::Add, 0)?,
            "subtract_from_field" => combine(BinaryOp::Subtract, 0)?,
            "add" => combine(BinaryOp::Add, 1)?,
            "subtract" => combine(BinaryOp::Subtract, 1)?,
            "bit_and" => combine(BinaryOp::BitAnd, 1)?,
            "bit_or" => combine(BinaryOp::BitOr, 1)?,
            "bit_xor" => combine(BinaryOp::BitXor, 1)?,
            "shift_left" => combine(BinaryOp::ShiftLeft, 1)?,
            "shift_right" => combine(BinaryOp::ShiftRight, 1)?,
            "assign_header" | "copy_header" | "assign_union" | "assign_header_stack" | "assign_union_stack" => {
                self.copy(op, args.at(0), args.at(1))?
            }
            "add_header" => Effect::SetValid(self.header_ref(args.at(0))?),
            "remove_header" => Effect::SetInvalid(self.header_ref(args.at(0))?),
            "push" => Effect::Push(self.stack_ref(args.at(0))?, self.constant(args.at(1))?),
            "pop" => Effect::Pop(self.stack_ref(args.at(0))?, self.constant(args.at(1))?),
            "drop" => Effect::Drop,
            "mark_to_drop" => match args.at(0).optional().map(|_| self.header(name(0)?)).transpose()? {
                Some(header) if header != self.program.standard.egress_spec.header => {
                    return unsupported("a copy of the standard metadata");
                }
                _ => Effect::Drop,
            },
            "exit" => Effect::Exit,
            "_jump" => Effect::JumpUnless { condition: number(0), to: self.constant(args.at(0))? },
            "_jump_if_zero" => Effect::JumpUnless { condition: value(0)?, to: self.constant(args.at(1))? },
            "clone_ingress_pkt_to_egress" | "clone_egress_pkt_to_egress" => {
                Effect::Clone { session: value(0)?, keep: self.field_list(args.at(1))? }
            }
            // BMv2 keeps the field list's id as the request itself, so 0 would withdraw one.
            "resubmit" | "recirculate" if self.constant(args.at(0))? == 0 => return unsupported("field list 0"),
            "resubmit" => Effect::Resubmit(self.field_list(args.at(0))?),
            "recirculate" => Effect::Recirculate(self.field_list(args.at(0))?),
            "truncate" => Effect::Truncate(value(0)?),
            "modify_field_with_hash_based_offset" => Effect::Hash {
                into: field(0)?,
                base: value(1)?,
                calculation: self.named_calculation(name(2)?)?,
                modulus: value(3)?,
            },
            "modify_field_rng_uniform" => Effect::Random { into: field(0)?, low: value(1)?, high: value(2)? },
            "execute_meter" => match self.root.get("meter_arrays").by_name()?.get(name(0)?) {
                Some(meter) => Effect::Meter { into: field(2)?, size: meter.get("size").number()?, index: value(1)? },
                None => return malformed(format!("there is no meter `{}`", name(0)?)),
            },
            "register_read" => Effect::ReadRegister { into: field(0)?, register: register(1)?, index: value(2)? },
            "register_write" => Effect::WriteRegister { register: register(0)?, index: value(1)?, value: value(2)? },
            "generate_digest" => {
                match self.root.get("learn_lists").by_id()?.get(&(self.constant(args.at(1))? as u64)) {
                    Some(list) => Effect::Digest {
                        name: list.name()?.into(),
                        fields: list.get("elements").each(|e| self.expression(e))?,
                    },
                    None => return malformed("there is no such learn list"),
                }
            }
            "assert" => Effect::Assert(value(0)?),
            "assume" => Effect::Assume(value(0)?),
            "count" => Effect::Count { counter: name(0)?.into(), index: value(1)? },
            "log_msg" => Effect::Observe(args.at(1).get("value").each(|argument| self.expression(argument))?),
            "no_op" => Effect::Observe(Vec::new()),
            _ => return Ok(None),
        }))
    }

    fn assignment(&self, into: FieldRef, value: Expr) -> Result<Effect> {
        let varbit = |field: &FieldRef| self.program.field(self.program.field_behind(field)).varbit;
        if !varbit(&into) {
            return Ok(Effect::Assign(into, value));
        }
        match (&into.header, &value) {
            (
                &HeaderRef::Fixed(header),
                &Expr::Field(ref from @ FieldRef { header: HeaderRef::Fixed(source), index }),
            ) if varbit(from) => {
                Ok(Effect::CopyVarbit(FieldId { header, index: into.index }, FieldId { header: source, index }))
            }
            _ => unsupported("this kind of assignment to a varbit"),
        }
    }

    fn copy(&self, op: &str, to: Json<'j>, from: Json<'j>) -> Result<Effect> {
        let (effect, alike) = match op {
            "assign_union" => {
                let (to, from) = (self.union_ref(to)?, self.union_ref(from)?);
                (
                    Effect::CopyUnion(to, from),
                    self.alike(&self.program.unions[to.0].members, &self.program.unions[from.0].members),
                )
            }
            "assign_header_stack" | "assign_union_stack" => {
                let (to, from) = (self.stack_ref(to)?, self.stack_ref(from)?);
                let [a, b] = [to, from].map(|stack| &self.program.stacks[stack.0].elements);
                (Effect::CopyStack(to, from), a.len() == b.len() && self.alike(&a[0], &b[0]))
            }
            _ => {
                let (to, from) = (self.header_ref(to)?, self.header_ref(from)?);
                let alike = self.alike(&[self.example_of(&to)], &[self.example_of(&from)]);
                (Effect::CopyHeader(to, from), alike)
            }
        };
        if alike { Ok(effect) } else { malformed("the two sides differ in type") }
    }

    fn field_list(&self, id: Json<'j>) -> Result<Option<FieldListId>> {
        match self.constant(id)? as u64 {
            id if self.field_lists.contains_key(&id) => Ok(self.field_lists.get(&id).copied()),
            0 => Ok(None),
            id => malformed(format!("there is no field list {id}")),
        }
    }

    /// An extern object's method can change only its arguments. Any other primitive has the whole packet at hand.
    fn unknown(&self, op: &str, args: Json<'j>) -> Result<Effect> {
        let kinds = args.each(unwrapped).unwrap_or_default();
        let Some(&("extern", object)) = kinds.first() else {
            return Ok(Effect::Unknown { name: format!("primitive `{op}`"), changes: None });
        };
        let fields = kinds[1..].iter().map(|&(kind, value)| match kind {
            "field" => self.field(value).ok().map(Some),
            "hexstr" | "bool" | "string" | "runtime_data" | "local" | "&" | "|" | "b2d" | "?" => Some(None),
            _ => None,
        });
        let changes = fields.collect::<Option<Vec<_>>>().map(|fields| fields.into_iter().flatten().collect());
        Ok(Effect::Unknown { name: format!("`{op}` of extern `{}`", object.text()?), changes })
    }
}
