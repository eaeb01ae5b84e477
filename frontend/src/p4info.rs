//! The P4Info of a program, as p4c writes it: the same names, ids and order.
//!
//! This covers what the language has. An [`Architecture`] adds its externs.

mod annotations;
mod ids;
mod table;
mod types;

pub use p4gate_proto::config;
pub use p4gate_proto::config::p4_ids::Prefix;

use crate::tree::*;
use crate::{Result, Span, invalid};
use annotations::Described;
use config::P4Info;
use rustc_hash::FxHashSet;

pub trait Architecture {
    /// As in `pkg_info`.
    fn name(&self) -> &'static str;
    /// Describes an instance of an extern, if a control plane can see it.
    fn instance(&self, builder: &mut Builder, instance: &Instance) -> Result<()>;
    /// Adds what a table's further properties say.
    fn table(&self, builder: &mut Builder, declared: &Table, table: &mut config::Table) -> Result<()>;
    /// Describes what a call of an extern stands for, such as a digest.
    fn call(&self, builder: &mut Builder, call: &Call) -> Result<()>;
}

pub struct Builder<'m> {
    pub module: &'m Module,
    pub info: P4Info,
    ids: ids::Ids,
    /// What has been described, by kind and name.
    described: FxHashSet<(Prefix, String)>,
}

pub fn describe(module: &Module, usage: &Usage, architecture: &dyn Architecture) -> Result<P4Info> {
    // An id or an alias depends on all other names, so a first round only collects them.
    let mut builder =
        Builder { module, info: P4Info::default(), ids: ids::Ids::default(), described: FxHashSet::default() };
    builder.program(usage, architecture)?;
    builder.ids.assign();
    (builder.info, builder.described) = Default::default();
    builder.program(usage, architecture)?;
    Ok(builder.info)
}

impl Builder<'_> {
    fn program(&mut self, usage: &Usage, architecture: &dyn Architecture) -> Result<()> {
        let module = self.module;
        let Some(main) = module.main else { return invalid(Span::default(), "the program has no `main`") };
        let blocks: Vec<_> = module.blocks_of(main).into_iter().map(|it| (it, usage.locals(module, it))).collect();
        let listed = usage.tables.keys().flat_map(|&table| &module[table].actions).map(|listed| listed.action);
        let (listed, mut seen): (FxHashSet<_>, _) = (listed.collect(), FxHashSet::default());
        for action in blocks.iter().flat_map(|(block, locals)| actions_of(module, usage, *block, locals)) {
            let name = module.path(&module[action].named);
            // Two instances of one control may give an action the same global name.
            if seen.insert((name, module[action].named.span)) {
                self.action(&module[action], listed.contains(&action))?;
            }
        }
        let top_level = module.top_level.iter().map(|&instance| Local::Instance(instance));
        for local in top_level.chain(blocks.into_iter().flat_map(|(_, locals)| locals)) {
            match local {
                Local::Instance(instance) if module[instance].ty.kind == ObjectKind::Extern => {
                    self.info.type_info.get_or_insert_default();
                    architecture.instance(self, &module[instance])?;
                }
                Local::Table(table) => self.table(&module[table], architecture)?,
                Local::ValueSet(set) => self.value_set(&module[set])?,
                Local::Instance(_) | Local::Action(_) => {}
            }
        }
        usage.extern_calls.iter().try_for_each(|call| architecture.call(self, call))?;
        module.headers.iter().try_for_each(|header| self.controller_header(header))?;
        self.link_profiles();
        self.info.pkg_info = Some(annotations::package(&module[main].named.annotations, architecture.name())?);
        Ok(())
    }

    /// The id of something that is described elsewhere.
    pub fn id(&mut self, kind: Prefix, named: &Named) -> Result<u32> {
        self.ids.of(kind, &self.module.path(named), &named.annotations)
    }

    pub fn is_described(&self, kind: Prefix, named: &Named) -> bool {
        self.described.contains(&(kind, self.module.path(named)))
    }

    /// `consumed` names the annotations that have a field of their own in the message.
    pub fn preamble(&mut self, kind: Prefix, named: &Named, consumed: &[&str]) -> Result<Option<config::Preamble>> {
        let (id, name) = (self.id(kind, named)?, self.module.path(named));
        if !self.described.insert((kind, name.clone())) {
            let noun = kind.as_str_name().to_lowercase().replace('_', " ");
            return invalid(named.span, format!("the control plane would see more than one {noun} called `{name}`"));
        }
        let Described { annotations, structured_annotations, doc } = Described::of(&named.annotations, consumed)?;
        let (alias, annotation_locations) = (self.ids.alias(&name).into(), Vec::new());
        Ok(Some(config::Preamble { id, name, alias, annotations, structured_annotations, doc, annotation_locations }))
    }

    fn link_profiles(&mut self) {
        let mut users: Vec<_> =
            self.info.tables.iter().filter_map(|it| Some((it.preamble.as_ref()?, it.implementation_id))).collect();
        users.retain(|(_, profile)| *profile != 0);
        users.sort_by_key(|(table, _)| &table.name);
        for profile in &mut self.info.action_profiles {
            let id = profile.preamble.as_ref().map(|preamble| preamble.id);
            profile.table_ids = users.iter().filter(|user| Some(user.1) == id).map(|(table, _)| table.id).collect();
        }
    }

    fn controller_header(&mut self, header: &Record) -> Result<()> {
        let Identity { name, span, annotations, .. } = &header.id;
        let Some(role) = annotations.text("controller_header").filter(|_| !annotations.has("hidden")) else {
            return Ok(());
        };
        let named = Named { name: name.clone(), owner: None, span: *span, annotations: annotations.clone() };
        let preamble = self.preamble(Prefix::ControllerHeader, &named, &[])?;
        let preamble = preamble.map(|it| config::Preamble { name: role.to_string(), alias: role.to_string(), ..it });
        let (fields, mut metadata) = (types::flattened(header), Vec::new());
        for (field, id) in fields.iter().zip(ids::of_fields(fields.iter().map(|field| &field.annotations))?) {
            if !field.annotations.has("hidden") {
                let (bitwidth, type_name) = self.scalar(&field.ty, field.span)?;
                let Described { annotations, structured_annotations, .. } = Described::of(&field.annotations, &[])?;
                let (name, annotation_locations) = (types::name_of(&field.name, &field.annotations), Vec::new());
                use config::controller_packet_metadata::Metadata;
                metadata.push(Metadata {
                    id,
                    name,
                    annotations,
                    bitwidth,
                    type_name,
                    structured_annotations,
                    annotation_locations,
                });
            }
        }
        self.info.controller_packet_metadata.push(config::ControllerPacketMetadata { preamble, metadata });
        Ok(())
    }
}

/// The actions that a block's tables list or its code calls: first the global ones as they are met, then its own.
fn actions_of(module: &Module, usage: &Usage, block: InstanceId, locals: &[Local]) -> Vec<CallableId> {
    let tables =
        locals.iter().filter_map(|local| if let Local::Table(table) = local { Some(&module[*table]) } else { None });
    let listed = tables.flat_map(|table| &table.actions).map(|listed| listed.action);
    let used: Vec<_> =
        listed.chain(usage.called.iter().filter(|(_, by)| *by == block).map(|(action, _)| *action)).collect();
    let is_used: FxHashSet<_> = used.iter().copied().collect();
    let own = locals.iter().filter_map(|local| if let Local::Action(action) = local { Some(*action) } else { None });
    let global = used.into_iter().filter(|&action| module[action].named.owner.is_none());
    global.chain(own.filter(|action| is_used.contains(action))).collect()
}
