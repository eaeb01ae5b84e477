//! Which label each field, parameter and register carries.

use crate::annotation;
use crate::error::Result;
use crate::lattice::{Label, Lattice};
use crate::names::{Name, Names};
use crate::yaml::Node;
use p4gate_model::program::{FieldId, KeySource, RegisterId};
use p4gate_p4info::ActionId;
use std::collections::{HashMap, HashSet};
use std::hash::Hash;

pub(crate) const KEYS: &[&str] = &["order", "fields", "params", "registers", "declassify"];

/// The `labels` section, before its names are resolved.
#[derive(Clone, Debug)]
pub(crate) struct LabelsSection {
    pub(crate) lattice: Lattice,
    fields: Vec<(Label, Node)>,
    params: Vec<(Label, Node)>,
    registers: Vec<(Label, Node)>,
    declassify: Vec<Node>,
}

/// The labels of one program. Without a `labels` section there is one label, and everything carries it.
#[derive(Clone, Debug, Default)]
pub struct Labels {
    lattice: Lattice,
    fields: HashMap<FieldId, Label>,
    params: HashMap<(ActionId, usize), Label>,
    registers: HashMap<RegisterId, Label>,
    declassified: HashSet<FieldId>,
}

impl LabelsSection {
    pub(crate) fn parse(node: &Node) -> Result<Self> {
        let section = node.fields(KEYS)?;
        let lattice = Lattice::parse(section.require("order")?)?;
        let labelled = |key| {
            let mut all = Vec::new();
            for (label, names) in section.get(key).map_or(Ok(&[][..]), Node::pairs)? {
                let label = lattice.label(label)?;
                all.extend(names.items().iter().map(|name| (label, name.clone())));
            }
            Ok(all)
        };
        let (fields, params, registers) = (labelled("fields")?, labelled("params")?, labelled("registers")?);
        Ok(Self { lattice, fields, params, registers, declassify: section.items("declassify").to_vec() })
    }

    pub(crate) fn bind(&self, names: &Names) -> Result<Labels> {
        let header_fields = |name: &Name| {
            let fields = names.fields(name)?;
            if fields.iter().any(|field| names.program.header(field.header).is_metadata) {
                let error =
                    name.error(format!("`{}` is metadata, which takes the label of what is put in it", name.text));
                return Err(error.with_help("label the header field, parameter or register that it comes from"));
            }
            Ok(fields)
        };
        let mut labels = self.annotated(names)?;
        labels.fields.extend(self.assign(&self.fields, header_fields)?);
        labels.params.extend(self.assign(&self.params, |name| Ok(vec![names.parameter(name)?]))?);
        labels.registers = self.assign(&self.registers, |name| Ok(vec![names.register(name)?]))?;
        for node in &self.declassify {
            labels.declassified.extend(header_fields(&Name::of(node)?)?);
        }
        Ok(labels)
    }

    /// A name that covers less wins, so a field can differ from its header.
    fn assign<T: Eq + Hash>(
        &self,
        labelled: &[(Label, Node)],
        resolve: impl Fn(&Name) -> Result<Vec<T>>,
    ) -> Result<HashMap<T, Label>> {
        let mut assigned: HashMap<T, (usize, Label)> = HashMap::new();
        for (label, node) in labelled {
            let name = Name::of(node)?;
            let covered = resolve(&name)?;
            let breadth = covered.len();
            for item in covered {
                let held = assigned.entry(item).or_insert((breadth, *label));
                if held.0 == breadth && held.1 != *label {
                    return Err(name.error(format!(
                        "`{}` already has the label `{}`",
                        name.text,
                        self.lattice.name(held.1)
                    )));
                }
                *held = (*held).min((breadth, *label));
            }
        }
        Ok(assigned.into_iter().map(|(item, (_, label))| (item, label)).collect())
    }

    /// The labels that the program gives itself with `@label`.
    fn annotated(&self, names: &Names) -> Result<Labels> {
        let program = names.program;
        let mut labels = Labels { lattice: self.lattice.clone(), ..Labels::default() };
        let label_of = |owner: &str, field: &p4gate_p4info::Field| {
            let found = annotation::find(&field.annotations, "label", &format!("{owner}.{}", field.name));
            found.first().map(|node| self.lattice.label(node)).transpose()
        };
        for (id, action) in program.schema.actions.iter().enumerate() {
            for (index, param) in action.params.iter().enumerate() {
                labels.params.extend(label_of(&action.name, param)?.map(|label| ((ActionId(id), index), label)));
            }
        }
        for (declared, compiled) in program.schema.tables.iter().zip(&program.tables) {
            for (key, compiled_key) in declared.keys.iter().zip(&compiled.keys) {
                if let (Some(label), KeySource::Field(field)) =
                    (label_of(&declared.name, &key.field)?, compiled_key.source)
                    && !program.header(field.header).is_metadata
                {
                    labels.fields.insert(field, labels.join(labels.field(field), label));
                }
            }
        }
        Ok(labels)
    }
}

impl Labels {
    pub fn all(&self) -> impl Iterator<Item = Label> + use<> {
        self.lattice.all()
    }

    pub fn find(&self, name: &str) -> Option<Label> {
        self.lattice.find(name)
    }

    pub fn name(&self, label: Label) -> &str {
        self.lattice.name(label)
    }

    pub fn lowest(&self) -> Label {
        self.lattice.lowest()
    }

    pub fn at_or_below(&self, a: Label, b: Label) -> bool {
        self.lattice.at_or_below(a, b)
    }

    pub fn join(&self, a: Label, b: Label) -> Label {
        self.lattice.join(a, b)
    }

    /// Metadata always has the lowest label.
    pub fn field(&self, field: FieldId) -> Label {
        self.fields.get(&field).copied().unwrap_or(self.lowest())
    }

    /// `index` is the parameter's position in the P4Info.
    pub fn param(&self, action: ActionId, index: usize) -> Option<Label> {
        self.params.get(&(action, index)).copied()
    }

    pub fn register(&self, register: RegisterId) -> Label {
        self.registers.get(&register).copied().unwrap_or(self.lowest())
    }

    /// Whether nobody is taken to observe this field in a packet that leaves.
    pub fn is_declassified(&self, field: FieldId) -> bool {
        self.declassified.contains(&field)
    }
}
