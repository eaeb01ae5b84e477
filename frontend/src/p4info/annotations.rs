//! Annotations, as a P4Info carries them.

use super::config::{self, expression::Value, structured_annotation::Body};
use crate::tree::{Annotation, Annotations, Expr, Type};
use crate::{Result, invalid};
use num_traits::{One, ToPrimitive};

pub(super) struct Described {
    pub(super) annotations: Vec<String>,
    pub(super) structured_annotations: Vec<config::StructuredAnnotation>,
    pub(super) doc: Option<config::Documentation>,
}

impl Described {
    pub(super) fn of(written: &Annotations, consumed: &[&str]) -> Result<Self> {
        let (structured, mut plain): (Vec<_>, Vec<_>) = written.0.iter().partition(|it| it.is_structured);
        plain
            .retain(|it| !["name", "id", "brief", "description"].iter().chain(consumed).any(|name| **name == *it.name));
        let [brief, description] = ["brief", "description"].map(|name| written.text(name).map(ToString::to_string));
        let has_doc = brief.is_some() || description.is_some();
        let doc =
            config::Documentation { brief: brief.unwrap_or_default(), description: description.unwrap_or_default() };
        Ok(Self {
            annotations: plain.into_iter().map(ToString::to_string).collect(),
            structured_annotations: structured.into_iter().map(structured_form).collect::<Result<_>>()?,
            doc: has_doc.then_some(doc),
        })
    }
}

impl std::fmt::Display for Annotation {
    /// p4c puts a space between all tokens, unless it knows the annotation.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let is_list = matches!(&*self.name, "field_list" | "synchronous" | "command_line");
        match self.words.join(" ") {
            body if body.is_empty() => write!(f, "@{}", self.name),
            body => write!(f, "@{}({})", self.name, if is_list { body.replace(" ,", ",") } else { body }),
        }
    }
}

fn structured_form(annotation: &Annotation) -> Result<config::StructuredAnnotation> {
    let literal = |value: &Expr| {
        let literal = match value.ty {
            Type::Bool => value.number().map(|truth| Value::BoolValue(truth.is_one())),
            Type::String => value.text().map(|text| Value::StringValue(text.to_string())),
            _ => value.number().and_then(ToPrimitive::to_i64).map(Value::Int64Value),
        };
        match literal {
            None => invalid(value.span, "expected a string, a truth value, or a number of 64 bits"),
            value => Ok(config::Expression { value }),
        }
    };
    let (mut expressions, mut kv_pairs) = (Vec::new(), Vec::new());
    for (key, value) in &annotation.arguments {
        match key {
            Some(key) => kv_pairs.push(config::KeyValuePair { key: key.to_string(), value: Some(literal(value)?) }),
            None => expressions.push(literal(value)?),
        }
    }
    let body = match (expressions.is_empty(), kv_pairs.is_empty()) {
        (true, true) => None,
        (true, false) => Some(Body::KvPairList(config::KeyValuePairList { kv_pairs })),
        (false, _) => Some(Body::ExpressionList(config::ExpressionList { expressions })),
    };
    Ok(config::StructuredAnnotation { name: annotation.name.to_string(), body, source_location: None })
}

/// From the annotations of `main`.
pub(super) fn package(written: &Annotations, architecture: &str) -> Result<config::PkgInfo> {
    let Described { annotations, structured_annotations, doc } =
        Described::of(written, &["pkginfo", "platform_property"])?;
    let mut info =
        config::PkgInfo { arch: architecture.into(), annotations, structured_annotations, doc, ..Default::default() };
    let pairs = |name: &'static str| {
        let arguments = written.0.iter().filter(move |it| &*it.name == name).flat_map(|it| &it.arguments);
        arguments.map(|(key, value)| (key.as_deref().unwrap_or_default(), value))
    };
    for (key, value) in pairs("pkginfo") {
        let field = match key {
            "name" => &mut info.name,
            "version" => &mut info.version,
            "arch" => &mut info.arch,
            "organization" => &mut info.organization,
            "contact" => &mut info.contact,
            "url" => &mut info.url,
            _ => continue,
        };
        *field = value.text().map_or_else(|| invalid(value.span, "expected a string"), |text| Ok(text.to_string()))?;
    }
    for (key, value) in pairs("platform_property") {
        let platform = info.platform_properties.get_or_insert_default();
        let field = match key {
            "multicast_group_table_size" => &mut platform.multicast_group_table_size,
            "multicast_group_table_total_replicas" => &mut platform.multicast_group_table_total_replicas,
            "multicast_group_table_max_replicas_per_entry" => {
                &mut platform.multicast_group_table_max_replicas_per_entry
            }
            _ => continue,
        };
        *field = value
            .number()
            .and_then(ToPrimitive::to_i32)
            .map_or_else(|| invalid(value.span, "expected a number"), Ok)?;
    }
    Ok(info)
}
