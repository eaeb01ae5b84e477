//! Headers, stacks, unions, externs and checksums.

use super::json::{Json, MAX_WIDTH};
use super::{Loader, Result, malformed, unsupported};
use crate::PORT_WIDTH;
use crate::program::*;
use p4gate_p4info::Bits;
use rustc_hash::FxHashMap;

/// All headers together may have this many bits.
pub(crate) const MAX_TOTAL_WIDTH: usize = 1 << 22;
const CORE_ERRORS: [&str; 7] = [
    "NoError",
    "PacketTooShort",
    "NoMatch",
    "StackOutOfBounds",
    "HeaderTooShort",
    "ParserTimeout",
    "ParserInvalidArgument",
];

impl<'j> Loader<'j> {
    pub(super) fn declarations(&mut self) -> Result<()> {
        self.headers_and_stacks()?;
        self.program.standard = self.standard()?;
        self.errors()?;
        self.root.get("register_arrays").by_name()?;
        self.program.registers = self.root.get("register_arrays").each(|register| {
            let (width, size) = (register.get("bitwidth").width()?, register.get("size").number()?);
            Ok(Register { name: register.name()?.into(), width, size })
        })?;
        self.root.get("field_lists").by_id()?;
        for list in self.root.get("field_lists").items()? {
            let elements = list.get("elements").items()?;
            let fields = elements.filter(|element| element.get("type").text().is_ok_and(|kind| kind == "field"));
            let fields = fields.map(|element| self.field(element.get("value"))).collect::<Result<_>>()?;
            self.field_lists.insert(list.get("id").number()?, FieldListId(self.program.field_lists.len()));
            self.program.field_lists.push(fields);
        }
        self.root.get("calculations").by_name()?;
        for calculation in self.root.get("calculations").items()? {
            let id = self.calculation(calculation)?;
            self.calculations.insert(calculation.name()?, id);
        }
        Ok(())
    }

    fn headers_and_stacks(&mut self) -> Result<()> {
        let types = self.root.get("header_types").by_name()?;
        self.root.get("headers").by_name()?;
        self.root.get("headers").by_id()?;
        let (mut by_id, mut total_width) = (FxHashMap::default(), 0);
        for header in self.root.get("headers").items()? {
            let (id, name, type_name) = (HeaderId(by_id.len()), header.name()?, header.get("header_type").text()?);
            let Some(&declared) = types.get(type_name) else {
                return malformed(format!("there is no header type `{type_name}`"));
            };
            let is_metadata = header.get("metadata").flag_or(false)?;
            let fields = fields(declared, is_metadata).map_err(|error| error.within(type_name))?;
            total_width += fields.iter().map(|field| field.width + 1).sum::<usize>();
            if total_width > MAX_TOTAL_WIDTH {
                return unsupported(format!("headers of more than {MAX_TOTAL_WIDTH} bits in all"));
            }
            let schema = &self.program.schema;
            let is_controller_header = [&schema.packet_in, &schema.packet_out].iter().any(|declared| {
                !declared.is_empty() && declared.iter().map(|f| &f.name).eq(fields.iter().map(|f| &f.name))
            });
            self.program.headers.push(Header {
                name: name.into(),
                fields,
                is_metadata,
                is_controller_header,
                union: None,
            });
            self.headers.insert(name, id);
            self.varbit_lengths.extend(declared.get("length_exp").optional().map(|length| (id, length)));
            by_id.insert(header.get("id").number()?, vec![id]);
        }
        let resolve = |ids: Json<'j>, known: &FxHashMap<u64, Vec<HeaderId>>| {
            ids.each(|id| {
                known
                    .get(&id.number()?)
                    .map_or_else(|| malformed("a stack or union names an unknown id"), |found| Ok(found.clone()))
            })
        };
        let mut unions_by_id = FxHashMap::default();
        for union in self.root.get("header_unions").items()? {
            let members = resolve(union.get("header_ids"), &by_id)?.concat();
            for member in &members {
                self.program.headers[member.0].union = Some(UnionId(self.program.unions.len()));
            }
            unions_by_id.insert(union.get("id").number()?, members.clone());
            self.program.unions.push(Union { name: union.name()?.into(), members });
        }
        for (list, ids, known, of_unions) in [
            ("header_stacks", "header_ids", &by_id, false),
            ("header_union_stacks", "header_union_ids", &unions_by_id, true),
        ] {
            for stack in self.root.get(list).items()? {
                let (name, elements) = (stack.name()?, resolve(stack.get(ids), known)?);
                if elements.first().is_none_or(Vec::is_empty)
                    || !elements.iter().all(|element| self.alike(element, &elements[0]))
                {
                    return malformed(format!("stack `{name}` is empty, or its elements differ in type"));
                }
                self.program.stacks.push(Stack { name: name.into(), elements, of_unions });
            }
        }
        Ok(())
    }

    /// Whether two lists of headers have the same types.
    pub(super) fn alike(&self, a: &[HeaderId], b: &[HeaderId]) -> bool {
        let shape = |&header: &HeaderId| {
            self.program
                .header(header)
                .fields
                .iter()
                .map(|field| (field.width, field.signed, field.varbit))
                .collect::<Vec<_>>()
        };
        a.iter().map(shape).eq(b.iter().map(shape))
    }

    fn standard(&self) -> Result<Standard> {
        let aliases =
            self.root.get("field_aliases").each(|alias| Ok((alias.at(0).text()?, self.field(alias.at(1))?)))?;
        let find = |name: &str| {
            let alias = aliases.iter().rfind(|(alias, _)| *alias == name).map(|&(_, field)| field);
            let (header, field) = name.split_once('.')?;
            alias.or_else(|| self.field_of(self.header(header).ok()?, field).ok())
        };
        let need = |field: &str, width: usize| match find(&format!("standard_metadata.{field}")) {
            Some(found) if self.program.field(found).width == width => Ok(found),
            Some(_) => unsupported(format!("a `standard_metadata.{field}` that is not {width} bits wide")),
            None => malformed(format!("it has no `standard_metadata.{field}`, so this is not a v1model program")),
        };
        let queueing = ["enq_timestamp", "enq_qdepth", "deq_timedelta", "deq_qdepth", "qid"];
        let queueing = queueing.iter().filter_map(|field| find(&format!("queueing_metadata.{field}")));
        Ok(Standard {
            ingress_port: need("ingress_port", PORT_WIDTH)?,
            egress_spec: need("egress_spec", PORT_WIDTH)?,
            egress_port: need("egress_port", PORT_WIDTH)?,
            instance_type: need("instance_type", 32)?,
            packet_length: need("packet_length", 32)?,
            mcast_grp: find("intrinsic_metadata.mcast_grp"),
            egress_rid: find("intrinsic_metadata.egress_rid"),
            parser_error: find("standard_metadata.parser_error"),
            checksum_error: find("standard_metadata.checksum_error"),
            priority: find("intrinsic_metadata.priority"),
            ingress_timestamp: find("intrinsic_metadata.ingress_global_timestamp"),
            queueing: queueing.chain(find("intrinsic_metadata.egress_global_timestamp")).collect(),
        })
    }

    fn errors(&mut self) -> Result<()> {
        let mut errors: Vec<(String, u64)> =
            self.root.get("errors").each(|error| Ok((error.at(0).text()?.into(), error.at(1).size()? as u64)))?;
        // BMv2 numbers the core errors that a program leaves out after those that it declares.
        for name in CORE_ERRORS {
            if !errors.iter().any(|(declared, _)| declared == name) {
                errors.push((name.into(), errors.iter().map(|(_, code)| code + 1).max().unwrap_or(0)));
            }
        }
        self.program.errors = errors;
        Ok(())
    }

    pub(super) fn calculation(&mut self, json: Json<'j>) -> Result<CalculationId> {
        let algorithm = match json.get("algo").text()? {
            "crc16" | "crc16_custom" => Algorithm::Crc16,
            "crc32" | "crc32_custom" => Algorithm::Crc32,
            "crcCCITT" => Algorithm::CrcCcitt,
            "csum16" | "cksum16" => Algorithm::Csum16,
            "xor16" => Algorithm::Xor(16),
            "xor32" => Algorithm::Xor(32),
            "identity" => Algorithm::Identity,
            other => Algorithm::Unknown(other.into()),
        };
        let mut calculation = Calculation { algorithm, inputs: Vec::new(), with_payload: false };
        for input in json.get("input").items()? {
            let value = input.get("value");
            match input.get("type").text()? {
                "field" if is_validity(value) => return unsupported("a hash over a validity bit"),
                "field" => calculation.inputs.push(HashInput::Field(self.field(value)?)),
                "hexstr" => {
                    calculation
                        .inputs
                        .push(HashInput::Const { value: value.hex()?, width: input.get("bitwidth").width()? });
                }
                "header" => {
                    calculation.inputs.extend(self.program.fields_of(self.header(value.text()?)?).map(HashInput::Field))
                }
                "payload" => calculation.with_payload = true,
                other => return unsupported(format!("a hash over a `{other}`")),
            }
        }
        Ok(self.add_calculation(calculation))
    }

    fn add_calculation(&mut self, calculation: Calculation) -> CalculationId {
        self.program.calculations.push(calculation);
        CalculationId(self.program.calculations.len() - 1)
    }

    pub(super) fn named_calculation(&self, name: &str) -> Result<CalculationId> {
        self.calculations.get(name).map_or_else(|| malformed(format!("there is no calculation `{name}`")), |&id| Ok(id))
    }

    pub(super) fn deparser(&mut self) -> Result<()> {
        let deparser = self.block("deparsers", "deparser")?;
        self.param_count = 0;
        self.program.deparser = Deparser {
            order: deparser.get("order").each(|name| self.header(name.text()?))?,
            body: self.body(deparser.get("primitives"), "deparser")?,
            checksums: self.root.get("checksums").each(|checksum| self.checksum(checksum))?,
        };
        Ok(())
    }

    fn checksum(&mut self, json: Json<'j>) -> Result<Checksum> {
        let target = self.field(json.get("target"))?;
        let condition = json.get("if_cond").optional().map(|condition| self.expression(condition)).transpose()?;
        let mut condition = condition.unwrap_or(Expr::Const(Bits::from(1)));
        let calculation = if json.get("type").text()? == "ipv4" {
            let valid = Expr::Valid(HeaderRef::Fixed(target.header));
            condition = Expr::Binary(BinaryOp::And, Box::new([valid, condition]));
            let inputs = self.program.fields_of(target.header).filter(|&field| field != target).map(HashInput::Field);
            self.add_calculation(Calculation {
                algorithm: Algorithm::Csum16,
                inputs: inputs.collect(),
                with_payload: false,
            })
        } else {
            self.named_calculation(json.get("calculation").text()?)?
        };
        let (verify, update) = (json.get("verify").flag_or(true)?, json.get("update").flag_or(true)?);
        Ok(Checksum {
            place: self.place(json, "checksum", json.name()?),
            target,
            calculation,
            condition,
            verify,
            update,
        })
    }
}

/// Whether `[header, field]` names the hidden validity bit.
pub(super) fn is_validity(pair: Json) -> bool {
    pair.at(1).text().is_ok_and(|field| field == "$valid$")
}

fn fields(header_type: Json, is_metadata: bool) -> Result<Vec<Field>> {
    let mut fields = header_type.get("fields").each(|field| {
        let varbit = field.at(1).text().is_ok_and(|width| width == "*");
        let width = if varbit { 0 } else { field.at(1).width()? };
        let (signed, saturating) = (field.at(2).flag_or(false)? && width > 0, field.at(3).flag_or(false)?);
        Ok(Field { name: field.at(0).text()?.into(), width, signed, saturating, varbit })
    })?;
    let fixed: usize = fields.iter().map(|field| field.width).sum();
    if !is_metadata && !fixed.is_multiple_of(8) {
        return malformed("its fields do not add up to whole bytes");
    }
    if fields.iter().filter(|field| field.varbit).count() > 1 {
        return malformed("it has more than one varbit");
    }
    let before_varbit: usize = fields.iter().take_while(|field| !field.varbit).map(|field| field.width).sum();
    if !is_metadata && !before_varbit.is_multiple_of(8) {
        return unsupported("a varbit that does not start at a whole byte");
    }
    if let Some(varbit) = fields.iter_mut().find(|field| field.varbit) {
        match (header_type.get("max_length").size()? * 8).checked_sub(fixed) {
            Some(width @ 1..=MAX_WIDTH) => varbit.width = width / 8 * 8,
            _ => return unsupported("a varbit with this `max_length`"),
        }
    }
    Ok(fields)
}
