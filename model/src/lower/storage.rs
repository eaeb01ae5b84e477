//! The headers and fields that hold variables.

use super::{Lowering, Value};
use crate::program::*;
use p4gate_frontend::tree::{Record, RecordKind, Type};
use p4gate_frontend::{Result, Span, unsupported};
use rustc_hash::FxHashMap;

pub(super) struct Storage {
    /// The block of metadata that holds every field which is in no header.
    scalars: HeaderId,
    total_width: usize,
    /// The fields and headers of local variables, by their paths.
    local_fields: FxHashMap<String, Vec<FieldId>>,
    header_names: FxHashMap<String, usize>,
}

impl Storage {
    pub(super) fn new(program: &mut Program) -> Self {
        let scalars = add_header(program, "scalars".into(), Vec::new(), true);
        Self { scalars, total_width: 0, local_fields: FxHashMap::default(), header_names: FxHashMap::default() }
    }

    /// Each call of an action has its own copy of the action's variables, so none of them can go by the plain name.
    pub(super) fn tell_locals_apart(&self, program: &mut Program) {
        for (path, fields) in &self.local_fields {
            for (copy, &field) in (1..).zip(fields) {
                let path = if fields.len() == 1 { path.clone() } else { format!("{path}#{copy}") };
                program.headers[field.header.0].fields[field.index].name = path.replace('.', "/");
                program.facts.field_paths.insert(field, path);
            }
        }
    }
}

fn add_header(program: &mut Program, name: String, fields: Vec<Field>, is_metadata: bool) -> HeaderId {
    program.headers.push(Header { name, fields, is_metadata, is_controller_header: false, union: None });
    HeaderId(program.headers.len() - 1)
}

fn child(parent: &str, member: &str) -> String {
    if parent.is_empty() { member.into() } else { format!("{parent}.{member}") }
}

/// Each member of a type, with its path.
fn children<'t>(path: &str, ty: &'t Type) -> Option<Vec<(String, &'t Type)>> {
    Some(match ty {
        Type::Record(record) => record.fields.iter().map(|field| (child(path, &field.name), &field.ty)).collect(),
        _ => ty.members()?.into_iter().enumerate().map(|(at, member)| (format!("{path}[{at}]"), member)).collect(),
    })
}

impl Lowering<'_> {
    /// Storage for what a package gives its blocks. The headers in it go by their paths from `name`, which may be
    /// empty, and its other fields by their paths from `meta`.
    pub(crate) fn shared_storage(&mut self, name: &str, ty: &Type, span: Span) -> Result<Value> {
        self.at(span, |lowering| lowering.allocate(name, ty, false))
    }

    /// A struct as a block of metadata of its own, which the switch can find its fields in.
    pub(crate) fn metadata_block(&mut self, name: &str, ty: &Type) -> Result<(HeaderId, Value)> {
        let mut fields = Vec::new();
        self.collect_fields("", ty, &mut fields)?;
        let id = add_header(&mut self.program, name.into(), fields, true);
        let members = self.members(&Value::Header(HeaderRef::Fixed(id)), ty)?;
        Ok((id, Value::Members(members.into_iter().map(|(member, _)| member).collect())))
    }

    pub(super) fn local_storage(&mut self, name: &str, ty: &Type) -> Result<Value> {
        self.allocate(&child(&self.owner.clone(), name), ty, true)
    }

    pub(crate) fn temporary(&mut self, ty: &Type) -> Result<Value> {
        self.local_storage("(temporary)", ty)
    }

    pub(crate) fn temporary_field(&mut self, ty: &Type) -> Result<FieldId> {
        self.scalar_field(child(&self.owner, "(temporary)"), ty, true)
    }

    fn field(&mut self, name: String, ty: &Type) -> Result<Field> {
        let (width, varbit) = (self.width(ty)?, matches!(ty, Type::Varbit(_)));
        self.storage.total_width += width + 1;
        if self.storage.total_width > crate::bmv2::MAX_TOTAL_WIDTH {
            return unsupported(
                self.span,
                format!("headers and variables of more than {} bits in all", crate::bmv2::MAX_TOTAL_WIDTH),
            );
        }
        self.effort.spend(1 + name.len() / 32, self.span)?;
        Ok(Field {
            name,
            width: if varbit { width / 8 * 8 } else { width },
            signed: ty.is_signed(),
            saturating: false,
            varbit,
        })
    }

    fn collect_fields(&mut self, path: &str, ty: &Type, fields: &mut Vec<Field>) -> Result<()> {
        match children(path, ty) {
            Some(members) => members.into_iter().try_for_each(|(path, ty)| self.collect_fields(&path, ty, fields)),
            None => self.field(path.into(), ty).map(|field| fields.push(field)),
        }
    }

    fn scalar_field(&mut self, path: String, ty: &Type, is_local: bool) -> Result<FieldId> {
        let name = if is_local || path.starts_with("meta.") { path } else { child("meta", &path) };
        let (field, header) = (self.field(name.clone(), ty)?, self.storage.scalars);
        let fields = &mut self.program.headers[header.0].fields;
        let id = FieldId { header, index: fields.len() };
        fields.push(field);
        if is_local {
            self.storage.local_fields.entry(name).or_default().push(id);
        }
        Ok(id)
    }

    fn new_header(&mut self, path: &str, fields: Vec<Field>, is_metadata: bool) -> HeaderId {
        let name = match *self.storage.header_names.entry(path.into()).and_modify(|count| *count += 1).or_insert(1) {
            1 if !["scalars", "standard_metadata"].contains(&path) => path.into(),
            copy => format!("{path}#{copy}"),
        };
        add_header(&mut self.program, name, fields, is_metadata)
    }

    fn allocate(&mut self, path: &str, ty: &Type, is_local: bool) -> Result<Value> {
        self.effort.spend(1 + path.len() / 32, self.span)?;
        Ok(match (ty, children(path, ty)) {
            (Type::Record(record), _) if record.kind == RecordKind::Header => {
                Value::Header(HeaderRef::Fixed(self.header(path, ty, record)?))
            }
            (Type::Record(record), Some(members)) if record.kind == RecordKind::Union => {
                let id = self.union(path, members)?;
                Value::Union(
                    self.program.unions[id.0].members.iter().copied().map(HeaderRef::Fixed).collect(),
                    Some(id),
                )
            }
            (Type::Stack(element, 1..), Some(members)) if element.has_validity() => {
                let headers = |(path, ty): (String, _)| match self.allocate(&path, ty, is_local)? {
                    Value::Union(members, Some(union)) if !members.is_empty() => {
                        Ok(self.program.unions[union.0].members.clone())
                    }
                    Value::Header(HeaderRef::Fixed(header)) => Ok(vec![header]),
                    _ => unsupported(self.span, "a stack of empty unions"),
                };
                let elements = members.into_iter().map(headers).collect::<Result<_>>()?;
                self.program.stacks.push(Stack { name: path.into(), elements, of_unions: !element.is_header() });
                Value::Stack(StackId(self.program.stacks.len() - 1))
            }
            (_, Some(members)) => Value::Members(
                members.into_iter().map(|(path, ty)| self.allocate(&path, ty, is_local)).collect::<Result<_>>()?,
            ),
            // A header knows the length of one varbit, so each needs its own.
            (Type::Varbit(_), None) => {
                let field = self.field("value".into(), ty)?;
                Value::Field(FieldId { header: self.new_header(path, vec![field], true), index: 0 }.into())
            }
            (_, None) => Value::Field(self.scalar_field(path.into(), ty, is_local)?.into()),
        })
    }

    fn header(&mut self, path: &str, ty: &Type, record: &Record) -> Result<HeaderId> {
        let mut fields = Vec::new();
        self.collect_fields("", ty, &mut fields)?;
        let id = self.new_header(path, fields, false);
        let role = record.id.annotations.text("controller_header");
        self.program.headers[id.0].is_controller_header =
            role.is_some_and(|role| matches!(&**role, "packet_in" | "packet_out"));
        Ok(id)
    }

    fn union(&mut self, path: &str, declared: Vec<(String, &Type)>) -> Result<UnionId> {
        let (id, mut members) = (UnionId(self.program.unions.len()), Vec::new());
        for (path, ty) in declared {
            if let Type::Record(record) = ty {
                let member = self.header(&path, ty, record)?;
                self.program.headers[member.0].union = Some(id);
                members.push(member);
            }
        }
        self.program.unions.push(Union { name: path.into(), members });
        Ok(id)
    }

    /// The executor lays packets out in whole bytes.
    pub(super) fn require_whole_bytes(&self, header: &HeaderRef) -> Result<()> {
        let header = self.program.header(self.program.headers_behind(header)[0]);
        let mut offset = 0;
        for field in &header.fields {
            if field.varbit && offset % 8 != 0 {
                return unsupported(
                    self.span,
                    format!("`{}`, whose varbit does not start at a whole byte", header.name),
                );
            }
            offset += field.width;
        }
        if offset % 8 == 0 {
            Ok(())
        } else {
            unsupported(self.span, format!("`{}`, whose {offset} bits are not whole bytes", header.name))
        }
    }
}
