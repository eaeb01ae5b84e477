//! What v1model's externs and table properties do.

use super::p4info::{member, number as size_of, property};
use crate::bmv2::ProfileUser;
use crate::lower::{Architecture, ExternCall, Lowering, Stage, Value, number};
use crate::program::*;
use p4gate_frontend::tree::{self, Instance, InstanceId, Local, Type, Usage};
use p4gate_frontend::{Result, Span, invalid, unsupported};
use p4gate_p4info::TableId;
use rustc_hash::FxHashMap;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

/// The block of the package that is being lowered.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Part {
    #[default]
    Parser,
    Verify,
    Ingress,
    Egress,
    Update,
    Deparser,
}

#[derive(Default)]
pub(super) struct V1Model {
    part: Cell<Part>,
    field_lists: RefCell<FxHashMap<u64, FieldListId>>,
    /// These go by the name of their instance.
    registers: RefCell<FxHashMap<String, RegisterId>>,
    meter_targets: RefCell<FxHashMap<String, FieldId>>,
    metered_tables: RefCell<Vec<(TableId, String)>>,
    /// In the order in which they are applied, which is p4c's too.
    profile_users: RefCell<Vec<(TableId, String)>>,
}

fn algorithm(name: &str) -> Algorithm {
    match name {
        "crc16" | "crc16_custom" => Algorithm::Crc16,
        "crc32" | "crc32_custom" => Algorithm::Crc32,
        "csum16" => Algorithm::Csum16,
        "xor16" => Algorithm::Xor(16),
        "identity" => Algorithm::Identity,
        other => Algorithm::Unknown(other.into()),
    }
}

fn add_calculation(program: &mut Program, name: &str, inputs: Vec<HashInput>, with_payload: bool) -> CalculationId {
    program.calculations.push(Calculation { algorithm: algorithm(name), inputs, with_payload });
    CalculationId(program.calculations.len() - 1)
}

/// Of the algorithm and the data at these positions.
fn calculation(lowering: &mut Lowering, call: &ExternCall, [algorithm, data]: [usize; 2]) -> Result<CalculationId> {
    let (name, (data, expr)) = (call.constant(algorithm)?.enum_member().unwrap_or_default(), call.argument(data)?);
    // A field of an invalid header is left out, but p4c copies each field in braces for `hash`, and so that counts.
    let is_copied = call.name == "hash" && matches!(expr.kind, tree::ExprKind::Aggregate(_));
    let data = if is_copied { &lowering.frozen(data.clone(), &expr.ty)? } else { data };
    let inputs = lowering.hash_inputs(data, &expr.ty)?;
    Ok(add_calculation(&mut lowering.program, name, inputs, call.name.ends_with("_with_payload")))
}

/// The parts of the argument at a position.
fn integers(lowering: &mut Lowering, call: &ExternCall, position: usize) -> Result<Vec<Expr>> {
    let (value, expr) = call.argument(position)?;
    let leaves = lowering.leaves(value, &expr.ty)?.into_iter().filter(|(leaf, _)| *leaf != Value::Nothing);
    leaves.map(|(leaf, _)| lowering.scalar(leaf)).collect()
}

fn write_to(
    lowering: &mut Lowering,
    call: &ExternCall,
    position: usize,
    effect: impl FnOnce(FieldRef) -> Effect,
) -> Result<()> {
    let (target, expr) = call.argument(position)?;
    lowering.run_into(target, &expr.ty, effect)
}

impl V1Model {
    pub(super) fn enter(&self, part: Part) {
        self.part.set(part);
    }

    pub(super) fn declare(
        &self,
        lowering: &mut Lowering,
        usage: &Usage,
        blocks: &[InstanceId],
        lists: BTreeMap<u64, Vec<FieldId>>,
    ) -> Result<()> {
        let module = lowering.module;
        self.field_lists.borrow_mut().extend(lists.keys().copied().zip((0..).map(FieldListId)));
        lowering.program.field_lists = lists.into_values().collect();
        let locals = blocks.iter().flat_map(|&block| usage.locals(module, block));
        let locals =
            locals.filter_map(|local| if let Local::Instance(instance) = local { Some(instance) } else { None });
        for instance in module.top_level.iter().copied().chain(locals).map(|instance| &module[instance]) {
            if &*instance.ty.id.name == "register" {
                self.register(lowering, instance)?;
            }
        }
        Ok(())
    }

    /// A direct meter writes where its `read` says, whichever action runs.
    pub(super) fn finish(&self, lowering: &mut Lowering) -> Result<()> {
        for (table, meter) in self.metered_tables.take() {
            lowering.program.tables[table.0].meter_target = self.meter_targets.borrow().get(&meter).copied();
        }
        let (users, program) = (self.profile_users.take(), &mut lowering.program);
        // p4c gives each table copies of its own.
        let copies = |table: TableId| vec![table.0 as u64; program.table(table).actions.len()];
        let users: Vec<_> = users
            .iter()
            .map(|(table, profile)| ProfileUser { profile, table: *table, copies: copies(*table) })
            .collect();
        program.bind_members(&users).or_else(|refused| invalid(Span::default(), refused.to_string()))
    }

    fn register(&self, lowering: &mut Lowering, instance: &Instance) -> Result<RegisterId> {
        let name = lowering.module.path(&instance.named);
        if let Some(&known) = self.registers.borrow().get(&name) {
            return Ok(known);
        }
        let (id, size) = (RegisterId(lowering.program.registers.len()), size_of(instance, 0)?);
        let Some(&Type::Bits { width: width @ 1.., .. }) =
            instance.ty.id.arguments.first().map(Type::underlying).filter(|_| size > 0)
        else {
            return unsupported(
                instance.named.span,
                "a register that is empty, or holds anything but `bit<W>` or `int<W>`",
            );
        };
        self.registers.borrow_mut().insert(name.clone(), id);
        lowering.program.registers.push(Register { name, width, size });
        Ok(id)
    }

    fn require(&self, part: Part, call: &ExternCall) -> Result<()> {
        let block = match part {
            _ if self.part.get() == part => return Ok(()),
            Part::Ingress => "ingress",
            Part::Egress => "egress",
            Part::Verify => "the control that verifies checksums",
            _ => "the control that computes checksums",
        };
        invalid(call.span, format!("this `{}` belongs in {block}", call.name))
    }

    /// The list that the argument at a position names; in the older forms, the fields that it lists.
    fn kept(&self, lowering: &mut Lowering, call: &ExternCall, position: usize) -> Result<Option<FieldListId>> {
        if call.name.ends_with("_field_list") {
            let list = call.constant(position)?.number().and_then(|list| u64::try_from(list).ok());
            return Ok(list.and_then(|list| self.field_lists.borrow().get(&list).copied()));
        }
        let field = |part| match part {
            Expr::Field(FieldRef { header: HeaderRef::Fixed(header), index }) => Ok(FieldId { header, index }),
            _ => unsupported(call.span, "keeping something that is not a field"),
        };
        let fields = integers(lowering, call, position)?.into_iter().map(field).collect::<Result<_>>()?;
        lowering.program.field_lists.push(fields);
        Ok(Some(FieldListId(lowering.program.field_lists.len() - 1)))
    }

    fn function(&self, lowering: &mut Lowering, call: &ExternCall) -> Result<Option<Option<Effect>>> {
        let integer = |lowering: &Lowering, position| lowering.integer_argument(call, position);
        Ok(Some(Some(match call.name {
            "mark_to_drop" => return mark_to_drop(lowering, call).map(Some),
            "truncate" if lowering.stage() == Stage::Parser => return Ok(None),
            "truncate" => Effect::Truncate(integer(lowering, 0)?),
            "clone" | "clone3" | "clone_preserving_field_list" => {
                self.require(
                    if call.constant(0)?.enum_member() == Some("I2E") { Part::Ingress } else { Part::Egress },
                    call,
                )?;
                let keep = if call.name == "clone" { None } else { self.kept(lowering, call, 2)? };
                Effect::Clone { session: integer(lowering, 1)?, keep }
            }
            "resubmit" | "resubmit_preserving_field_list" => {
                Effect::Resubmit(self.require(Part::Ingress, call).and_then(|()| self.kept(lowering, call, 0))?)
            }
            "recirculate" | "recirculate_preserving_field_list" => {
                Effect::Recirculate(self.require(Part::Egress, call).and_then(|()| self.kept(lowering, call, 0))?)
            }
            "digest" => {
                let name = call.argument(1)?.1.ty.identity().map_or("digest", tree::Identity::external_name).into();
                Effect::Digest { name, fields: integers(lowering, call, 1)? }
            }
            "assert" => Effect::Assert(integer(lowering, 0)?),
            "assume" => Effect::Assume(integer(lowering, 0)?),
            "log_msg" => return log(lowering, call).map(|()| Some(None)),
            "random" => {
                let (low, high) = (integer(lowering, 1)?, integer(lowering, 2)?);
                return write_to(lowering, call, 0, |into| Effect::Random { into, low, high }).map(|()| Some(None));
            }
            "hash" => {
                let (base, modulus, calculation) =
                    (integer(lowering, 2)?, integer(lowering, 4)?, calculation(lowering, call, [1, 3])?);
                return write_to(lowering, call, 0, |into| Effect::Hash { into, base, calculation, modulus })
                    .map(|()| Some(None));
            }
            "verify_checksum" | "verify_checksum_with_payload" | "update_checksum" | "update_checksum_with_payload" => {
                return self.checksum(lowering, call).map(|()| Some(None));
            }
            _ => return Ok(None),
        })))
    }

    fn checksum(&self, lowering: &mut Lowering, call: &ExternCall) -> Result<()> {
        let verify = call.name.starts_with("verify");
        self.require(if verify { Part::Verify } else { Part::Update }, call)?;
        let (condition, (target, expr)) = (lowering.integer_argument(call, 0)?, call.argument(2)?);
        let (target, calculation) = (lowering.in_field(target, &expr.ty)?, calculation(lowering, call, [3, 1])?);
        if !lowering.is_unconditional() {
            return unsupported(call.span, "a checksum inside an `if`; make the test its first argument");
        }
        let place = lowering.new_place();
        lowering.program.deparser.checksums.push(Checksum {
            place,
            target,
            calculation,
            condition,
            verify,
            update: !verify,
        });
        Ok(())
    }

    /// Whether it is a method that v1model has.
    fn method(&self, lowering: &mut Lowering, call: &ExternCall, object: &Instance) -> Result<bool> {
        let name = lowering.module.path(&object.named);
        match (call.class, call.name) {
            ("direct_counter", "count") => {}
            ("counter", "count") => {
                lowering.run(Effect::Count { counter: name, index: lowering.integer_argument(call, 0)? })
            }
            ("meter", "execute_meter") => {
                let (size, index) = (size_of(object, 0)?, lowering.integer_argument(call, 0)?);
                write_to(lowering, call, 1, |into| Effect::Meter { into, size, index })?;
            }
            ("direct_meter", "read") => {
                let (target, expr) = call.argument(0)?;
                let known = self.meter_targets.borrow().get(&name).copied();
                let field = match (target, known) {
                    (&Value::Field(FieldRef { header: HeaderRef::Fixed(header), index }), None) => {
                        FieldId { header, index }
                    }
                    (_, known) => known.map_or_else(|| lowering.temporary_field(&expr.ty), Ok)?,
                };
                self.meter_targets.borrow_mut().insert(name, field);
                if *target != Value::Field(field.into()) {
                    lowering.assign(target, &Value::Field(field.into()), &expr.ty)?;
                }
            }
            ("register", "read") => {
                let (register, index) = (self.register(lowering, object)?, lowering.integer_argument(call, 1)?);
                write_to(lowering, call, 0, |into| Effect::ReadRegister { into, register, index })?;
            }
            ("register", "write") => {
                let (index, value) = (lowering.integer_argument(call, 0)?, lowering.integer_argument(call, 1)?);
                let register = self.register(lowering, object)?;
                lowering.run(Effect::WriteRegister { register, index, value });
            }
            _ => return Ok(false),
        }
        Ok(true)
    }
}

fn log(lowering: &mut Lowering, call: &ExternCall) -> Result<()> {
    let (mut values, mut sizes) = (Vec::new(), Vec::new());
    if let Ok((list, expr)) = call.argument(1) {
        values = integers(lowering, call, 1)?;
        for (member, ty) in lowering.members(list, &expr.ty).unwrap_or_default() {
            sizes.push(if let Type::Record(_) = ty { Some(lowering.leaves(&member, ty)?.len()) } else { None });
        }
    }
    // p4c gives each field of a header or a struct a placeholder of its own.
    let pieces = call.constant(0)?.text().map_or("", |text| text).split_inclusive("{}");
    let spelled_out = |(at, piece): (usize, &str)| match sizes.get(at) {
        Some(&Some(fields)) => piece.replace("{}", &format!("({})", ":{},".repeat(fields))),
        _ => piece.into(),
    };
    let (format, place) = (pieces.enumerate().map(spelled_out).collect::<String>(), lowering.new_place());
    lowering.program.facts.add_log(place, &format, values.len());
    lowering.run_at(place, Effect::Observe(values));
    Ok(())
}

/// On a copy of the standard metadata it sets two fields, which drop the packet once they are copied back.
fn mark_to_drop(lowering: &mut Lowering, call: &ExternCall) -> Result<Option<Effect>> {
    let (Ok((Value::Members(fields), expr)), own) = (call.argument(0), lowering.program.standard.egress_spec) else {
        return Ok(Some(Effect::Drop));
    };
    let Type::Record(record) = &expr.ty else { return unsupported(call.span, "`mark_to_drop` with this parameter") };
    if fields.contains(&Value::Field(own.into())) {
        return Ok(Some(Effect::Drop));
    }
    for (name, value) in [("egress_spec", DROP_PORT as usize), ("mcast_grp", 0)] {
        let mut named = fields.iter().zip(&record.fields).filter(|(_, declared)| &*declared.name == name);
        named.try_for_each(|(field, declared)| lowering.assign(field, &Value::Scalar(number(value)), &declared.ty))?;
    }
    Ok(None)
}

impl Architecture for V1Model {
    fn call(&self, lowering: &mut Lowering, call: &ExternCall) -> Result<Option<Value>> {
        let is_known = match (call.class, call.object) {
            ("packet_in", _) if call.name == "length" => {
                return Ok(Some(Value::Field(lowering.program.standard.packet_length.into())));
            }
            ("", _) => self.function(lowering, call)?.map(|effect| effect.map(|effect| lowering.run(effect))).is_some(),
            (_, Some(object)) => self.method(lowering, call, object)?,
            (_, None) => false,
        };
        Ok(is_known.then_some(Value::Nothing))
    }

    fn table(
        &self,
        lowering: &mut Lowering,
        declared: &tree::Table,
        id: TableId,
        hashed: Vec<HashInput>,
    ) -> Result<()> {
        let (module, span) = (lowering.module, declared.named.span);
        if declared.keys.iter().filter(|key| &*key.match_kind == "lpm").count() > 1 {
            return invalid(span, "a table of BMv2 can have only one `lpm` key");
        }
        let profile = property(module, declared, "implementation", &["action_profile", "action_selector"])?;
        let selector = profile.filter(|profile| &*profile.ty.id.name == "action_selector");
        let selector =
            selector.map(|selector| add_calculation(&mut lowering.program, member(selector, 0), hashed, false));
        let table = &mut lowering.program.tables[id.0];
        table.selector = selector;
        // p4c drops the default of a table with a profile.
        if let Some(profile) = profile {
            self.profile_users.borrow_mut().push((id, module.path(&profile.named)));
            (table.default, table.default_is_const) = (None, false);
        }
        // Of two `@priority`, the smaller wins.
        for (entry, declared) in table.entries.iter_mut().zip(&declared.entries) {
            let given = declared.annotations.number("priority").and_then(|priority| u32::try_from(priority).ok());
            entry.priority = given.map_or(entry.priority, |given| (i32::MAX as u32).saturating_sub(given));
        }
        let meter = property(module, declared, "meters", &["direct_meter"])?;
        self.metered_tables.borrow_mut().extend(meter.map(|meter| (id, module.path(&meter.named))));
        Ok(())
    }
}
