//! Types. A `typedef` is gone by now; a `type` is not.

use super::{Annotations, TableId};
use crate::{Name, Span};
use num_bigint::BigInt;
use std::fmt;
use std::rc::Rc;

#[derive(Clone, Debug, PartialEq)]
pub enum Type {
    Void,
    Bool,
    String,
    /// `int`, of any size. No variable has it.
    Integer,
    Error,
    MatchKind,
    /// Of `_`, and of a type parameter that nothing determines.
    DontCare,
    Bits {
        width: usize,
        signed: bool,
    },
    Varbit(usize),
    Record(Rc<Record>),
    Enum(Rc<Enum>),
    New(Rc<NewType>),
    Stack(Rc<Type>, usize),
    Tuple(Rc<[Type]>),
    List(Rc<Type>),
    Object(Rc<Object>),
    /// What a table's `apply` returns.
    Applied(TableId),
    /// A type parameter while its value is being inferred. None is left in the tree.
    Variable(usize, Name),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordKind {
    Struct,
    Header,
    Union,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectKind {
    Extern,
    Parser,
    Control,
    Package,
}

/// What a named type is known by. Two are the same if they come from one declaration, with the same type arguments.
#[derive(Debug)]
pub struct Identity {
    pub name: Name,
    pub span: Span,
    pub annotations: Annotations,
    pub arguments: Vec<Type>,
    /// The declaration's position among the global names. `None` for the type of `{name = value}`.
    pub(crate) declaration: Option<usize>,
    /// [`Type::extent`], worked out once.
    pub(crate) extent: Extent,
}

impl Identity {
    pub fn external_name(&self) -> &str {
        self.annotations.external_name().map_or(&self.name, |name| name.trim_start_matches('.'))
    }
}

impl PartialEq for Identity {
    fn eq(&self, other: &Self) -> bool {
        let is_same = self.declaration.is_some() && self.declaration == other.declaration;
        std::ptr::eq(self, other) || is_same && self.arguments == other.arguments
    }
}

#[derive(Debug)]
pub struct Record {
    pub id: Identity,
    pub kind: RecordKind,
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug)]
pub struct Field {
    pub name: Name,
    pub ty: Type,
    pub span: Span,
    pub annotations: Annotations,
}

#[derive(Debug)]
pub struct Enum {
    pub id: Identity,
    /// For a serializable one.
    pub underlying: Option<Type>,
    /// Without an underlying type, a member's value is its position.
    pub members: Vec<(Name, BigInt)>,
}

#[derive(Debug)]
pub struct NewType {
    pub id: Identity,
    pub underlying: Type,
}

#[derive(Debug)]
pub struct Object {
    pub id: Identity,
    pub kind: ObjectKind,
}

macro_rules! equal_by_identity {
    ($($name:ident),*) => {$(
        impl PartialEq for $name {
            fn eq(&self, other: &Self) -> bool {
                self.id == other.id
            }
        }
    )*};
}
equal_by_identity!(Record, Enum, NewType, Object);

/// How large a type is when written out.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extent {
    pub(crate) parts: usize,
    pub(crate) depth: usize,
}

impl Extent {
    pub(crate) fn around<'a>(members: impl IntoIterator<Item = &'a Type>) -> Self {
        members.into_iter().map(Type::extent).fold(Self { parts: 1, depth: 1 }, |all, member| Self {
            parts: all.parts.saturating_add(member.parts),
            depth: all.depth.max(member.depth + 1),
        })
    }
}

impl Type {
    pub const fn bit(width: usize) -> Self {
        Self::Bits { width, signed: false }
    }

    pub fn identity(&self) -> Option<&Identity> {
        match self {
            Self::Record(it) => Some(&it.id),
            Self::Enum(it) => Some(&it.id),
            Self::New(it) => Some(&it.id),
            Self::Object(it) => Some(&it.id),
            _ => None,
        }
    }

    pub(crate) fn extent(&self) -> Extent {
        match self {
            Self::Stack(element, size) => {
                let one = Extent::around([&**element]);
                Extent { parts: one.parts.saturating_mul(*size), ..one }
            }
            Self::Tuple(members) => Extent::around(members.iter()),
            Self::List(element) => Extent::around([&**element]),
            _ => self.identity().map_or(Extent::around([]), |id| id.extent),
        }
    }

    /// What is left when new types and serializable enums are seen through.
    pub fn underlying(&self) -> &Self {
        match self {
            Self::New(new) => new.underlying.underlying(),
            Self::Enum(declared) => declared.underlying.as_ref().unwrap_or(self),
            _ => self,
        }
    }

    pub fn is_signed(&self) -> bool {
        matches!(self.underlying(), Self::Bits { signed: true, .. })
    }

    pub fn record(&self, kind: RecordKind) -> Option<&Record> {
        if let Self::Record(record) = self { Some(&**record).filter(|record| record.kind == kind) } else { None }
    }

    pub fn is_header(&self) -> bool {
        self.record(RecordKind::Header).is_some()
    }

    /// Whether it is a header or a union.
    pub fn has_validity(&self) -> bool {
        matches!(self, Self::Record(record) if record.kind != RecordKind::Struct)
    }

    /// The fields or elements, if it has any.
    pub fn members(&self) -> Option<Vec<&Self>> {
        match self {
            Self::Record(record) => Some(record.fields.iter().map(|field| &field.ty).collect()),
            Self::Tuple(members) => Some(members.iter().collect()),
            Self::Stack(element, size) => Some(vec![element; *size]),
            _ => None,
        }
    }

    /// Whether this type, or any inside it, passes the test.
    pub fn contains(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self)
            || match self {
                Self::Record(record) => record.fields.iter().any(|field| field.ty.contains(test)),
                Self::Tuple(members) => members.iter().any(|member| member.contains(test)),
                Self::Stack(element, _) | Self::List(element) => element.contains(test),
                _ => false,
            }
    }

    /// The fewest and the most bits that it has on the wire, if it can go there.
    pub fn serialized_bits(&self) -> Option<[usize; 2]> {
        let is_union = self.record(RecordKind::Union).is_some();
        let join = |all: usize, one: usize| if is_union { all.max(one) } else { all + one };
        match self.underlying() {
            Self::Bool => Some([1; 2]),
            Self::Bits { width, .. } => Some([*width; 2]),
            Self::Varbit(most) => Some([0, *most]),
            other => other.members()?.into_iter().try_fold([0; 2], |[least, most], member| {
                member.serialized_bits().map(|one| [join(least, one[0]), join(most, one[1])])
            }),
        }
    }
}

fn list(f: &mut fmt::Formatter<'_>, name: &str, members: &[Type]) -> fmt::Result {
    write!(f, "{name}<{}>", members.iter().map(ToString::to_string).collect::<Vec<_>>().join(", "))
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Void => f.write_str("void"),
            Self::Bool => f.write_str("bool"),
            Self::String => f.write_str("string"),
            Self::Integer => f.write_str("int"),
            Self::Error => f.write_str("error"),
            Self::MatchKind => f.write_str("match_kind"),
            Self::DontCare => f.write_str("_"),
            Self::Applied(_) => f.write_str("apply_result"),
            Self::Variable(_, name) => f.write_str(name),
            Self::Bits { width, signed } => write!(f, "{}<{width}>", if *signed { "int" } else { "bit" }),
            Self::Varbit(width) => write!(f, "varbit<{width}>"),
            Self::Stack(element, size) => write!(f, "{element}[{size}]"),
            Self::Tuple(members) => list(f, "tuple", members),
            Self::List(element) => write!(f, "list<{element}>"),
            Self::Record(_) | Self::Enum(_) | Self::New(_) | Self::Object(_) => match self.identity() {
                Some(id) if !id.arguments.is_empty() => list(f, &id.name, &id.arguments),
                id => f.write_str(id.map_or("", |id| &id.name)),
            },
        }
    }
}
