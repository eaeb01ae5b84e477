//! v1model's externs, as a P4Info describes them.

use p4gate_frontend::p4info::config::{self, action_profile::SelectorSizeSemantics, counter_spec, meter_spec};
use p4gate_frontend::p4info::{Architecture, Builder, Prefix};
use p4gate_frontend::tree::{self, Annotations, Call, Callee, Instance, Module, Named, Table, Type};
use p4gate_frontend::{Result, invalid};

pub(super) struct Externs;

/// A number that a constructor was given.
pub(super) fn number<T: for<'a> TryFrom<&'a p4gate_frontend::BigInt>>(
    instance: &Instance,
    position: usize,
) -> Result<T> {
    let given = tree::argument(&instance.arguments, position).and_then(|value| T::try_from(value.number()?).ok());
    given.map_or_else(|| invalid(instance.named.span, "its size is out of range"), Ok)
}

pub(super) fn member(instance: &Instance, position: usize) -> &str {
    tree::argument(&instance.arguments, position).and_then(tree::Expr::enum_member).unwrap_or_default()
}

/// The instance that a table's property names, which has to be of one of these types.
pub(super) fn property<'m>(
    module: &'m Module,
    table: &Table,
    name: &str,
    types: &[&str],
) -> Result<Option<&'m Instance>> {
    let Some(value) = table.property(name) else { return Ok(None) };
    match value.instance().map(|instance| &module[instance]) {
        Some(instance) if types.contains(&&*instance.ty.id.name) => Ok(Some(instance)),
        _ => invalid(value.span, format!("expected a `{}`", types.join("` or a `"))),
    }
}

fn counter_spec(unit: &str) -> Option<config::CounterSpec> {
    let unit = counter_spec::Unit::from_str_name(&unit.to_uppercase()).unwrap_or(counter_spec::Unit::Both);
    Some(config::CounterSpec { unit: unit.into() })
}

fn meter_spec(unit: &str) -> Option<config::MeterSpec> {
    let unit = meter_spec::Unit::from_str_name(&unit.to_uppercase()).unwrap_or_default();
    Some(config::MeterSpec { unit: unit.into(), ..Default::default() })
}

fn profile(builder: &mut Builder, instance: &Instance) -> Result<()> {
    let (with_selector, annotations) = (&*instance.ty.id.name == "action_selector", &instance.named.annotations);
    let limit =
        |name| annotations.number(name).filter(|_| with_selector).and_then(|it| it.try_into().ok()).unwrap_or(0);
    let semantics =
        annotations.text("selector_size_semantics").filter(|_| with_selector).map(|text| text.to_lowercase());
    let selector_size_semantics = match semantics.as_deref() {
        None => None,
        Some("sum_of_weights") => Some(SelectorSizeSemantics::SumOfWeights(Default::default())),
        Some("sum_of_members") => Some(SelectorSizeSemantics::SumOfMembers(config::action_profile::SumOfMembers {
            max_member_weight: limit("max_member_weight"),
        })),
        Some(_) => {
            return invalid(
                instance.named.span,
                "`@selector_size_semantics` has to be `sum_of_weights` or `sum_of_members`",
            );
        }
    };
    let consumed = ["max_group_size", "selector_size_semantics", "max_member_weight"];
    let profile = config::ActionProfile {
        preamble: builder.preamble(Prefix::ActionProfile, &instance.named, &consumed)?,
        with_selector,
        size: number(instance, usize::from(with_selector))?,
        max_group_size: limit("max_group_size"),
        selector_size_semantics,
        ..Default::default()
    };
    builder.info.action_profiles.push(profile);
    Ok(())
}

impl Architecture for Externs {
    fn name(&self) -> &'static str {
        "v1model"
    }

    fn instance(&self, builder: &mut Builder, instance: &Instance) -> Result<()> {
        let (named, index_type_name) = (&instance.named, None);
        match &*instance.ty.id.name {
            "counter" => {
                let (preamble, spec) =
                    (builder.preamble(Prefix::Counter, named, &[])?, counter_spec(member(instance, 1)));
                builder.info.counters.push(config::Counter {
                    preamble,
                    spec,
                    size: number(instance, 0)?,
                    index_type_name,
                });
            }
            "meter" => {
                let (preamble, spec) = (builder.preamble(Prefix::Meter, named, &[])?, meter_spec(member(instance, 1)));
                builder.info.meters.push(config::Meter { preamble, spec, size: number(instance, 0)?, index_type_name });
            }
            "register" => {
                let preamble = builder.preamble(Prefix::Register, named, &[])?;
                let type_spec =
                    builder.type_spec(instance.ty.id.arguments.first().unwrap_or(&Type::Void), named.span)?;
                builder.info.registers.push(config::Register {
                    preamble,
                    type_spec,
                    size: number(instance, 0)?,
                    index_type_name,
                });
            }
            // These are described with their tables, but take part in aliases even without one.
            "direct_counter" => drop(builder.id(Prefix::DirectCounter, named)?),
            "direct_meter" => drop(builder.id(Prefix::DirectMeter, named)?),
            "action_profile" | "action_selector" => profile(builder, instance)?,
            _ => {}
        }
        Ok(())
    }

    fn table(&self, builder: &mut Builder, declared: &Table, table: &mut config::Table) -> Result<()> {
        let (module, direct_table_id) = (builder.module, builder.id(Prefix::Table, &declared.named)?);
        if let Some(instance) = property(module, declared, "implementation", &["action_profile", "action_selector"])? {
            table.implementation_id = builder.id(Prefix::ActionProfile, &instance.named)?;
            if declared.properties.iter().any(|(property, _)| property.span == instance.named.span) {
                profile(builder, instance)?;
            }
        }
        if let Some(instance) = property(module, declared, "counters", &["direct_counter"])? {
            let (preamble, spec) =
                (builder.preamble(Prefix::DirectCounter, &instance.named, &[])?, counter_spec(member(instance, 0)));
            table.direct_resource_ids.extend(preamble.as_ref().map(|preamble| preamble.id));
            builder.info.direct_counters.push(config::DirectCounter { preamble, spec, direct_table_id });
        }
        if let Some(instance) = property(module, declared, "meters", &["direct_meter"])? {
            let (preamble, spec) =
                (builder.preamble(Prefix::DirectMeter, &instance.named, &[])?, meter_spec(member(instance, 0)));
            table.direct_resource_ids.extend(preamble.as_ref().map(|preamble| preamble.id));
            builder.info.direct_meters.push(config::DirectMeter { preamble, spec, direct_table_id });
        }
        table.idle_timeout_behavior = match declared.property("support_timeout") {
            Some(value) if value.ty != Type::Bool || !value.is_constant() => {
                return invalid(value.span, "expected `true` or `false`");
            }
            value => value.and_then(|value| value.number()?.try_into().ok()).unwrap_or(0),
        };
        Ok(())
    }

    fn call(&self, builder: &mut Builder, call: &Call) -> Result<()> {
        let Callee::Extern { object: None, name } = &call.callee else { return Ok(()) };
        // p4c writes an empty `type_info` for any function that a control calls.
        if &**name != "verify" {
            builder.info.type_info.get_or_insert_default();
        }
        let Some(data) = tree::argument(&call.arguments, 1) else { return Ok(()) };
        let is_numbered = |it: &&config::Digest| it.preamble.as_ref().is_some_and(|it| it.name.starts_with("digest_"));
        let numbered = || format!("digest_{}", builder.info.digests.iter().filter(is_numbered).count());
        let digest = data.ty.identity().map_or_else(numbered, |id| id.external_name().into());
        let named = Named { name: digest.into(), owner: None, span: data.span, annotations: Annotations::default() };
        if &**name == "digest" && !builder.is_described(Prefix::Digest, &named) {
            let (preamble, type_spec) =
                (builder.preamble(Prefix::Digest, &named, &[])?, builder.type_spec(&data.ty, data.span)?);
            builder.info.digests.push(config::Digest { preamble, type_spec });
        }
        Ok(())
    }
}
