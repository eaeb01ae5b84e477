//! The v1model architecture, from source, as p4c compiles it for BMv2's simple_switch.

mod externs;
mod p4info;

use crate::lower::{Lowering, Value};
use crate::program::*;
use externs::{Part, V1Model};
use p4gate_frontend::tree::{self, InstanceId, Module, Type, Usage};
use p4gate_frontend::{Result, Sources, Span, invalid, unsupported};
use p4gate_p4info::Schema;
use p4gate_proto::config::P4Info;
use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) const DECLARATIONS: (&str, &str) = ("v1model.p4", include_str!("v1model/v1model.p4"));
/// The macros that p4c defines for BMv2.
pub(crate) const PREDEFINED: [&str; 1] = ["__TARGET_BMV2__"];
const VERSIONS: [u32; 2] = [20180101, 20200408];

/// `None` if the program does not include v1model.p4.
fn version(module: &Module) -> Result<Option<u32>> {
    let Some((_, version)) = module.constants.iter().find(|(name, _)| &**name == "__v1model_version") else {
        return Ok(None);
    };
    match VERSIONS.into_iter().find(|&known| version.number() == Some(&known.into())) {
        None => invalid(version.span, format!("`V1MODEL_VERSION` has to be {} or {}", VERSIONS[0], VERSIONS[1])),
        known => Ok(known),
    }
}

/// The six blocks of a `V1Switch`.
fn blocks(module: &Module) -> Result<[InstanceId; 6]> {
    let Some(main) = module.main.map(|main| &module[main]) else {
        return invalid(Span::default(), "the program has no `main`");
    };
    if &*main.ty.id.name != "V1Switch" {
        return unsupported(
            main.named.span,
            format!("the architecture of `{}`; only v1model's `V1Switch` is", main.ty.id.name),
        );
    }
    let block = |(position, params): (usize, usize)| {
        let id = tree::argument(&main.arguments, position)?.instance()?;
        let is_parser = module[id].ty.kind == tree::ObjectKind::Parser;
        module[id]
            .block
            .as_ref()
            .filter(|block| block.params.len() >= params && is_parser == (position == 0))
            .map(|_| id)
    };
    let blocks: Option<Vec<_>> = [4, 2, 3, 3, 2, 2].into_iter().enumerate().map(block).collect();
    let blocks = blocks.and_then(|blocks| blocks.try_into().ok());
    blocks.map_or_else(|| unsupported(main.named.span, "a `V1Switch` with other blocks than v1model's"), Ok)
}

pub(crate) fn describe(module: &Module, usage: &Usage) -> Result<P4Info> {
    if version(module)?.is_none() {
        blocks(module)?;
    }
    p4gate_frontend::p4info::describe(module, usage, &p4info::Externs)
}

pub(crate) fn lower(module: &Module, sources: &Sources, usage: &Usage, schema: Arc<Schema>) -> Result<Program> {
    let all @ [parser, verify, ingress, egress, update, deparser] = blocks(module)?;
    let params =
        |block: InstanceId| module[block].block.iter().flat_map(|block| &block.params).map(|&param| &module[param]);
    let declared: Vec<_> = params(parser).collect();
    let switch = V1Model::default();
    let mut lowering = Lowering::new((module, sources, usage), &switch, schema);
    lowering.program.dialect = Dialect::Bmv2;
    let (block, standard) = lowering.metadata_block("standard_metadata", &declared[3].ty)?;
    lowering.program.standard = standard_fields(&lowering.program, block, declared[3].span)?;
    let headers = lowering.shared_storage(
        if declared[1].ty.has_validity() { "hdr" } else { "" },
        &declared[1].ty,
        declared[1].span,
    )?;
    let metadata = lowering.shared_storage("meta", &declared[2].ty, declared[2].span)?;
    switch.declare(&mut lowering, usage, &all, field_lists(&mut Default::default(), &metadata, &declared[2].ty)?)?;

    let shared = [Value::Nothing, headers, metadata, standard];
    for (block, skipped) in all.into_iter().zip([0, 1, 1, 1, 1, 0]) {
        let roots = ["", "hdr", "meta", "standard_metadata"].into_iter().skip(skipped);
        for (param, root) in params(block).zip(roots).filter(|(_, root)| !root.is_empty()) {
            // A name that stands for different things in two blocks keeps its first meaning.
            lowering.program.source.parameters.entry(param.name.to_string()).or_insert(root);
        }
    }
    lowering.program.parser = lowering.parser(parser, &shared)?;
    for (part, block) in [(Part::Verify, verify), (Part::Update, update)] {
        switch.enter(part);
        if let Some(statement) = lowering.body(block, &shared[1..3])?.iter().find(|it| !is_idle(it)) {
            let at = lowering.program.place(statement.place);
            return unsupported(
                module[block].named.span,
                format!("`{}` at {at}: a checksum control can hold only its calls", at.text),
            );
        }
    }
    switch.enter(Part::Ingress);
    lowering.program.ingress = lowering.control(ingress, &shared[1..])?;
    switch.enter(Part::Egress);
    lowering.program.egress = lowering.control(egress, &shared[1..])?;
    switch.enter(Part::Deparser);
    lowering.program.deparser.body = lowering.body(deparser, &shared[..2])?;
    lowering.program.deparser.order = std::mem::take(&mut lowering.emitted);
    switch.finish(&mut lowering)?;
    lowering.finish()
}

fn is_idle(statement: &Statement) -> bool {
    matches!(&statement.effect, Effect::Observe(values) if values.is_empty())
}

fn standard_fields(program: &Program, header: HeaderId, span: Span) -> Result<Standard> {
    let fields = &program.header(header).fields;
    let find = |name: &str| fields.iter().position(|field| field.name == name).map(|index| FieldId { header, index });
    let need = |name: &str, width: usize| match find(name).filter(|field| fields[field.index].width == width) {
        Some(field) => Ok(field),
        None => unsupported(span, format!("standard metadata without a `{name}` of {width} bits")),
    };
    let queueing = ["enq_timestamp", "enq_qdepth", "deq_timedelta", "deq_qdepth", "egress_global_timestamp"];
    Ok(Standard {
        ingress_port: need("ingress_port", PORT_WIDTH)?,
        egress_spec: need("egress_spec", PORT_WIDTH)?,
        egress_port: need("egress_port", PORT_WIDTH)?,
        instance_type: need("instance_type", 32)?,
        packet_length: need("packet_length", 32)?,
        mcast_grp: find("mcast_grp"),
        egress_rid: find("egress_rid"),
        parser_error: find("parser_error"),
        checksum_error: find("checksum_error"),
        priority: find("priority"),
        ingress_timestamp: find("ingress_global_timestamp"),
        queueing: queueing.into_iter().filter_map(find).collect(),
    })
}

/// The metadata that `@field_list` puts in each list. An annotation on a struct holds for all its fields.
fn field_lists(inherited: &mut Vec<u64>, value: &Value, ty: &Type) -> Result<BTreeMap<u64, Vec<FieldId>>> {
    let mut lists = BTreeMap::<u64, Vec<FieldId>>::new();
    match (value, ty) {
        (&Value::Field(FieldRef { header: HeaderRef::Fixed(header), index }), _) => {
            lists.extend(inherited.iter().map(|&list| (list, vec![FieldId { header, index }])));
        }
        (Value::Members(members), Type::Record(record)) => {
            for (member, field) in members.iter().zip(&record.fields) {
                let outer = inherited.len();
                for (_, list) in field.annotations.get("field_list").iter().flat_map(|annotation| &annotation.arguments)
                {
                    let number = list.number().and_then(|number| u64::try_from(number).ok());
                    inherited.push(number.map_or_else(|| invalid(list.span, "a field list is named by a number"), Ok)?);
                }
                for (list, fields) in field_lists(inherited, member, &field.ty)? {
                    lists.entry(list).or_default().extend(fields);
                }
                inherited.truncate(outer);
            }
        }
        _ if inherited.is_empty() => {}
        _ => {
            return unsupported(
                ty.identity().map(|id| id.span).unwrap_or_default(),
                format!("a `{ty}` in a field list"),
            );
        }
    }
    Ok(lists)
}
