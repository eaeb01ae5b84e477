//! `type_info`, and the types of keys, parameters and stored data.

use super::Builder;
use super::annotations::Described;
use super::config::p4_bitstring_like_type_spec::TypeSpec as Bitstring;
use super::config::p4_data_type_spec::TypeSpec;
use super::config::p4_new_type_translation::{SdnString, SdnType};
use super::config::{self, P4NamedType, p4_new_type_spec::Representation};
use crate::tree::*;
use crate::{Name, Result, Span, invalid};
use num_bigint::BigInt;
use num_traits::One;

pub(super) fn name_of(name: &Name, annotations: &Annotations) -> String {
    annotations.external_name().unwrap_or(name).trim_start_matches('.').into()
}

pub(super) fn named(id: &Identity) -> Option<P4NamedType> {
    Some(P4NamedType { name: id.external_name().into() })
}

/// Most significant first, and as many as the width needs.
pub(super) fn bytes(value: &BigInt, width: usize) -> Vec<u8> {
    let (_, mut bytes) = (value & ((BigInt::one() << width) - 1_u8)).to_bytes_le();
    bytes.resize(width.div_ceil(8), 0);
    bytes.reverse();
    bytes
}

/// A header's fields, with those of a nested struct in its place, each named by its path.
pub(super) fn flattened(record: &Record) -> Vec<Field> {
    let expand = |outer: &Field| {
        let Type::Record(inner) = &outer.ty else { return vec![outer.clone()] };
        let nested = |field: Field| {
            let inherited = outer.annotations.0.iter().filter(|it| !field.annotations.has(&it.name));
            let kept = field.annotations.0.iter().chain(inherited).filter(|it| &*it.name != "name");
            let annotations = Annotations(kept.cloned().collect());
            Field { name: format!("{}.{}", outer.name, field.name).into(), annotations, ..field }
        };
        flattened(inner).into_iter().map(nested).collect()
    };
    record.fields.iter().flat_map(expand).collect()
}

/// What `@p4runtime_translation` says: the URI, and the controller's type.
fn translation(new: &NewType) -> Result<Option<(String, SdnType)>> {
    let Some(annotation) = new.id.annotations.get("p4runtime_translation") else { return Ok(None) };
    let words: Vec<&str> = annotation.words.iter().map(String::as_str).collect();
    let sdn_type = match words[..] {
        [_, ",", "string"] => Some(SdnType::SdnString(SdnString {})),
        [_, ",", width] | [_, ",", "bit", "<", width, ">"] => {
            width.parse::<u16>().ok().map(|width| SdnType::SdnBitwidth(width.into()))
        }
        _ => None,
    };
    match (words.first().and_then(|uri| uri.strip_prefix('"')?.strip_suffix('"')), sdn_type) {
        _ if !matches!(new.underlying.underlying(), Type::Bits { .. }) => {
            invalid(annotation.span, "only bits can be translated")
        }
        (Some(uri), Some(sdn_type)) => Ok(Some((uri.into(), sdn_type))),
        _ => invalid(annotation.span, "expected a URI in quotes, then a width, `bit<W>` or `string`"),
    }
}

fn bitstring(ty: &Type) -> Option<config::P4BitstringLikeTypeSpec> {
    let spec = match *ty {
        Type::Bits { width, signed: false } => Bitstring::Bit(config::P4BitTypeSpec { bitwidth: width as i32 }),
        Type::Bits { width, signed: true } => Bitstring::Int(config::P4IntTypeSpec { bitwidth: width as i32 }),
        Type::Varbit(width) => Bitstring::Varbit(config::P4VarbitTypeSpec { max_bitwidth: width as i32 }),
        _ => return None,
    };
    Some(config::P4BitstringLikeTypeSpec { type_spec: Some(spec), ..Default::default() })
}

impl Builder<'_> {
    fn type_info(&mut self) -> &mut config::P4TypeInfo {
        self.info.type_info.get_or_insert_default()
    }

    /// The width that a controller sees, and the type's name if it is a new one.
    pub fn scalar(&mut self, ty: &Type, span: Span) -> Result<(i32, Option<P4NamedType>)> {
        let width = match ty.underlying() {
            Type::Bits { width, .. } => *width as i32,
            Type::Bool => 1,
            Type::Error | Type::Enum(_) => 0,
            _ => return invalid(span, format!("P4Runtime has no keys or parameters of type `{ty}`")),
        };
        self.type_spec(ty, span)?;
        let Type::New(new) = ty else { return Ok((width, None)) };
        let seen = |(_, sdn_type)| if let SdnType::SdnBitwidth(width) = sdn_type { width } else { 0 };
        Ok((translation(new)?.map_or(width, seen), Some(P4NamedType { name: new.id.name.to_string() })))
    }

    /// Also adds the named types in it to `type_info`.
    pub fn type_spec(&mut self, ty: &Type, span: Span) -> Result<Option<config::P4DataTypeSpec>> {
        self.type_info();
        let name = ty.identity().and_then(named).unwrap_or_default();
        let spec = match ty {
            _ if let Some(bits) = bitstring(ty) => TypeSpec::Bitstring(bits),
            Type::Bool => TypeSpec::Bool(config::P4BoolType {}),
            Type::Error => {
                let members = self.module.errors.iter().map(ToString::to_string).collect();
                self.type_info().error = Some(config::P4ErrorTypeSpec { members });
                TypeSpec::Error(config::P4ErrorType {})
            }
            Type::Tuple(members) => {
                let members =
                    members.iter().filter_map(|it| self.type_spec(it, span).transpose()).collect::<Result<_>>()?;
                TypeSpec::Tuple(config::P4TupleTypeSpec { members })
            }
            Type::Stack(element, size) if element.has_validity() => {
                let (name, size) = (element.identity().and_then(named), *size as i32);
                self.type_spec(element, span)?;
                match element.is_header() {
                    true => TypeSpec::HeaderStack(config::P4HeaderStackTypeSpec { header: name, size }),
                    false => {
                        TypeSpec::HeaderUnionStack(config::P4HeaderUnionStackTypeSpec { header_union: name, size })
                    }
                }
            }
            Type::Record(record) => self.record(record, name)?,
            Type::Enum(declared) => self.enumeration(declared, name),
            Type::New(new) => self.new_type(new, name)?,
            _ => return invalid(span, format!("P4Runtime cannot describe a `{ty}`")),
        };
        Ok(Some(config::P4DataTypeSpec { type_spec: Some(spec) }))
    }

    fn record(&mut self, record: &Record, name: P4NamedType) -> Result<TypeSpec> {
        let (key, name_of) = (name.name.clone(), |field: &Field| name_of(&field.name, &field.annotations));
        let mut specs = Vec::new();
        for field in record.fields.iter().filter(|_| record.kind != RecordKind::Header) {
            specs.push((field, self.type_spec(&field.ty, field.span)?));
        }
        Ok(match record.kind {
            RecordKind::Struct => {
                let member =
                    |(field, type_spec)| config::p4_struct_type_spec::Member { name: name_of(field), type_spec };
                let members = specs.into_iter().map(member).collect();
                self.type_info().structs.insert(key, config::P4StructTypeSpec { members, ..Default::default() });
                TypeSpec::Struct(name)
            }
            RecordKind::Header => {
                use config::p4_header_type_spec::Member;
                let member =
                    |field: &Field| Member { name: name_of(field), type_spec: bitstring(field.ty.underlying()) };
                let members = flattened(record).iter().map(member).collect();
                self.type_info().headers.insert(key, config::P4HeaderTypeSpec { members, ..Default::default() });
                TypeSpec::Header(name)
            }
            RecordKind::Union => {
                use config::p4_header_union_type_spec::Member;
                let member =
                    |field: &Field| Member { name: name_of(field), header: field.ty.identity().and_then(named) };
                let members = record.fields.iter().map(member).collect();
                self.type_info()
                    .header_unions
                    .insert(key, config::P4HeaderUnionTypeSpec { members, ..Default::default() });
                TypeSpec::HeaderUnion(name)
            }
        })
    }

    fn enumeration(&mut self, declared: &Enum, name: P4NamedType) -> TypeSpec {
        let (key, members) = (name.name.clone(), declared.members.iter());
        let Some(Type::Bits { width, .. }) = declared.underlying else {
            let member = |(name, _): &(Name, _)| config::p4_enum_type_spec::Member {
                name: name.to_string(),
                ..Default::default()
            };
            let spec = || config::P4EnumTypeSpec { members: members.map(member).collect(), ..Default::default() };
            self.type_info().enums.entry(key).or_insert_with(spec);
            return TypeSpec::Enum(name);
        };
        let member = |(name, value): &(Name, BigInt)| config::p4_serializable_enum_type_spec::Member {
            name: name.to_string(),
            value: bytes(value, width).into(),
            ..Default::default()
        };
        self.type_info().serializable_enums.entry(key).or_insert_with(|| config::P4SerializableEnumTypeSpec {
            underlying_type: Some(config::P4BitTypeSpec { bitwidth: width as i32 }),
            members: members.map(member).collect(),
            ..Default::default()
        });
        TypeSpec::SerializableEnum(name)
    }

    fn new_type(&mut self, new: &NewType, name: P4NamedType) -> Result<TypeSpec> {
        let Described { annotations, structured_annotations, .. } =
            Described::of(&new.id.annotations, &["p4runtime_translation"])?;
        let representation = match translation(new)? {
            Some((uri, sdn_type)) => {
                Some(Representation::TranslatedType(config::P4NewTypeTranslation { uri, sdn_type: Some(sdn_type) }))
            }
            None => self.type_spec(new.underlying.underlying(), new.id.span)?.map(Representation::OriginalType),
        };
        let spec = config::P4NewTypeSpec {
            representation,
            annotations,
            structured_annotations,
            annotation_locations: Vec::new(),
        };
        self.type_info().new_types.insert(name.name.clone(), spec);
        Ok(TypeSpec::NewType(name))
    }
}
