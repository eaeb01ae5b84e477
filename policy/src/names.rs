//! Finds the things that a policy names in a program.

use crate::error::{PolicyError, Result};
use crate::rule::At;
use crate::yaml::Node;
use p4gate_model::Program;
use p4gate_model::program::{FieldId, HeaderId, RegisterId};
use p4gate_p4info::{ActionId, TableId};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// A name, and where it was written.
pub(crate) struct Name<'a> {
    pub(crate) text: &'a str,
    pub(crate) node: &'a Node,
    /// Within the node's text.
    pub(crate) span: Range<usize>,
}

impl<'a> Name<'a> {
    pub(crate) fn of(node: &'a Node) -> Result<Self> {
        let text = node.text()?;
        Ok(Self { text, node, span: 0..text.len() })
    }

    pub(crate) fn error(&self, message: impl Into<String>) -> PolicyError {
        self.node.error_in(self.span.clone(), message)
    }

    /// The position of this name among `names`, or of the only one of which it is a dotted suffix.
    pub(crate) fn find<'n>(&self, what: &str, names: impl Iterator<Item = &'n str> + Clone) -> Result<usize> {
        let text = self.text;
        p4gate_p4info::find_by_name(names.clone(), text).map_err(|_| {
            let suffix = format!(".{text}");
            let fitting: Vec<&str> = names.clone().filter(|name| name.ends_with(&suffix)).collect();
            if fitting.is_empty() {
                return self.error(format!("no {what} `{text}` in this program")).suggesting(text, names);
            }
            self.error(format!("`{text}` is ambiguous")).with_help(format!("it could be `{}`", fitting.join("` or `")))
        })
    }
}

pub(crate) struct Names<'a> {
    pub(crate) program: &'a Program,
    /// Every field, by its name in the source.
    fields: BTreeMap<String, FieldId>,
    /// The members of the metadata's struct, by their paths with underscores for dots, and as compiled.
    metadata: BTreeMap<String, Vec<FieldId>>,
    /// Headers, stacks, unions and blocks of metadata.
    groups: BTreeMap<String, Vec<HeaderId>>,
}

/// The JSON does not keep the names of a control's parameters, so the usual ones are accepted.
const HEADER_ROOTS: &[&str] = &["hdr", "hdrs", "headers", "h"];

fn is_standard_root(root: &str) -> bool {
    root.starts_with("std") || root.starts_with("standard") || matches!(root, "sm" | "smeta" | "istd")
}

fn is_metadata_root(root: &str) -> bool {
    root.to_ascii_lowercase().contains("meta") || root.ends_with("md") || root == "m"
}

/// Whether `compiled` is what p4c makes of `path` when it flattens nested structs: `a.b[0]` becomes `_a_b3[0]`.
fn is_flattened(compiled: &str, path: &str) -> bool {
    let (member, element) = compiled.split_at(compiled.find(['[', '.']).unwrap_or(compiled.len()));
    let position =
        path.strip_suffix(element).and_then(|path| member.strip_prefix('_')?.strip_prefix(&path.replace('.', "_")));
    position.is_some_and(|digits| !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()))
}

fn only<T>(mut candidates: impl Iterator<Item = T>) -> Option<T> {
    candidates.next().filter(|_| candidates.next().is_none())
}

impl<'a> Names<'a> {
    pub(crate) fn new(program: &'a Program) -> Self {
        let all_fields = || program.header_ids().flat_map(|header| program.fields_of(header));
        let fields = all_fields().map(|field| (program.field_name(field), field)).collect();
        let mut metadata = BTreeMap::<_, Vec<_>>::new();
        for field in all_fields().filter(|field| program.header(field.header).is_metadata) {
            let Some((_, compiled)) = program.field(field).name.split_once('.') else { continue };
            let path = program.facts.field_paths.get(&field).map(|path| path.replace('.', "_"));
            let spellings = BTreeSet::from_iter(path.into_iter().chain([compiled.replace('.', "_")]));
            spellings.into_iter().for_each(|spelling| metadata.entry(spelling).or_default().push(field));
        }
        let mut groups = BTreeMap::new();
        let headers = program.header_ids().map(|id| (&program.header(id).name, vec![id]));
        let stacks = program.stacks.iter().map(|stack| (&stack.name, stack.elements.concat()));
        let unions = program.unions.iter().map(|union| (&union.name, union.members.clone()));
        for (name, group) in headers.chain(stacks).chain(unions).filter(|(name, _)| *name != "scalars") {
            // A group's first header is named after it, in the source as when compiled.
            let path = group.first().and_then(|&first| {
                program.header_name(first).strip_suffix(program.header(first).name.strip_prefix(name.as_str())?)
            });
            groups.extend([path.unwrap_or(name), name].map(|spelling| (spelling.to_owned(), group.clone())));
        }
        Self { program, fields, metadata, groups }
    }

    fn table_names(&self) -> impl Iterator<Item = &'a str> + Clone + use<'a> {
        self.program.schema.tables.iter().map(|table| table.name.as_str())
    }

    fn action_names(&self) -> impl Iterator<Item = &'a str> + Clone + use<'a> {
        self.program.schema.actions.iter().map(|action| action.name.as_str())
    }

    pub(crate) fn table(&self, name: &Name) -> Result<TableId> {
        name.find("table", self.table_names()).map(TableId)
    }

    pub(crate) fn action(&self, name: &Name) -> Result<ActionId> {
        name.find("action", self.action_names()).map(ActionId)
    }

    /// The P4Info's actions, and those that the source shows to be called by others.
    fn runnable(&self) -> impl Iterator<Item = ActionId> + Clone + use<'a> {
        (0..self.program.schema.actions.len()).map(ActionId).chain(self.program.source.called_actions.keys().copied())
    }

    pub(crate) fn runnable_action(&self, name: &Name) -> Result<ActionId> {
        let actions: Vec<_> = self.runnable().collect();
        Ok(actions[name.find("action", actions.iter().map(|&id| self.program.action_name(id)))?])
    }

    pub(crate) fn place(&self, name: &Name) -> Result<At> {
        let actions: Vec<_> = self.runnable().collect();
        let action_names = actions.iter().map(|&id| self.program.action_name(id));
        let position = name.find("table or action", action_names.chain(self.table_names().map(|name| name as &str)))?;
        Ok(match position.checked_sub(actions.len()) {
            None => At::Action(actions[position]),
            Some(table) => At::Table(TableId(table)),
        })
    }

    /// `action.parameter`.
    pub(crate) fn parameter(&self, name: &Name) -> Result<(ActionId, usize)> {
        let mut all = Vec::new();
        for (id, action) in self.program.schema.actions.iter().enumerate() {
            let params = action.params.iter().enumerate();
            all.extend(params.map(|(index, param)| (format!("{}.{}", action.name, param.name), (ActionId(id), index))));
        }
        Ok(all[name.find("action parameter", all.iter().map(|(name, _)| name.as_str()))?].1)
    }

    pub(crate) fn register(&self, name: &Name) -> Result<RegisterId> {
        name.find("register", self.program.registers.iter().map(|register| register.name.as_str())).map(RegisterId)
    }

    pub(crate) fn is_parser_error(&self, text: &str) -> bool {
        text.starts_with("error.") && self.find_field(text).is_none()
    }

    pub(crate) fn parser_error(&self, name: &Name) -> Result<u64> {
        let names: Vec<String> = self.program.errors.iter().map(|(name, _)| format!("error.{name}")).collect();
        Ok(self.program.errors[name.find("parser error", names.iter().map(String::as_str))?].1)
    }

    /// `text` with the usual name for the parameter that it starts with, if the source tells what that is.
    fn usually_rooted(&self, text: &str) -> Option<String> {
        let (root, rest) = text.split_once('.')?;
        Some(format!("{}.{rest}", self.program.source.parameters.get(root)?))
    }

    fn find_group(&self, text: &str) -> Option<&[HeaderId]> {
        self.usually_rooted(text).and_then(|rooted| self.group_spelled(&rooted)).or_else(|| self.group_spelled(text))
    }

    fn group_spelled(&self, text: &str) -> Option<&[HeaderId]> {
        let unrooted = text.split_once('.').filter(|(root, _)| HEADER_ROOTS.contains(root)).map(|(_, rest)| rest);
        let flattened =
            |path| only(self.groups.iter().filter(|(name, _)| is_flattened(name, path))).map(|(_, group)| group);
        let mut spellings = [Some(text), unrooted].into_iter().flatten();
        let in_metadata = || {
            let (_, path) = text.split_once('.').filter(|(root, _)| is_metadata_root(root))?;
            let fits = |name: &str| {
                name.split_once('.')
                    .is_some_and(|(block, name)| is_metadata_root(block) && (name == path || is_flattened(name, path)))
            };
            // A header stands here under its compiled name, and perhaps under its path too.
            let fitting: BTreeSet<_> =
                self.groups.iter().filter(|(name, _)| fits(name)).map(|(_, group)| group).collect();
            only(fitting.into_iter())
        };
        spellings
            .find_map(|path| self.groups.get(path).or_else(|| flattened(path)))
            .or_else(in_metadata)
            .map(Vec::as_slice)
    }

    fn find_header_field(&self, text: &str) -> Option<FieldId> {
        text.match_indices('.').find_map(|(dot, _)| {
            let &[header] = self.find_group(&text[..dot])? else { return None };
            let (path, fields) = (&text[dot + 1..], &self.program.header(header).fields);
            let exact = fields.iter().position(|field| field.name == path);
            let mangled = |index| format!("_{}{index}", path.replace('.', "_"));
            let flattened = || only((0..fields.len()).filter(|&index| fields[index].name == mangled(index)));
            Some(FieldId { header, index: exact.or_else(flattened)? })
        })
    }

    /// Once structs are flattened, `lkp.vlan` and `lkp_vlan` differ only by a number, so a path may fit several.
    fn find_metadata(&self, path: &str) -> Option<Vec<FieldId>> {
        let clashing = || {
            let fitting =
                self.metadata.iter().filter(|(name, _)| is_flattened(name, path)).flat_map(|(_, fields)| fields);
            fitting.copied().filter(|field| !self.program.facts.field_paths.contains_key(field)).collect()
        };
        let mut found = self.metadata.get(&path.replace('.', "_")).cloned().unwrap_or_else(clashing);
        // Where the compiler kept the dots, they tell the fields apart.
        let is_exact =
            |field: &FieldId| self.program.field(*field).name.split_once('.').is_some_and(|(_, name)| name == path);
        if found.iter().any(is_exact) {
            found.retain(is_exact);
        }
        (!found.is_empty()).then_some(found)
    }

    /// More than one if the name is ambiguous.
    fn find_field(&self, text: &str) -> Option<Vec<FieldId>> {
        self.usually_rooted(text).and_then(|rooted| self.field_spelled(&rooted)).or_else(|| self.field_spelled(text))
    }

    fn field_spelled(&self, text: &str) -> Option<Vec<FieldId>> {
        let exact = |name: &str| self.fields.get(name).copied();
        let own = exact(text).filter(|&field| !self.program.field(field).name.contains('.'));
        if let Some(field) = own.or_else(|| self.find_header_field(text)) {
            return Some(vec![field]);
        }
        let metadata = |path| self.find_metadata(path);
        match text.split_once('.') {
            None => metadata(text),
            Some(("meta", rest)) if metadata(rest).is_some() => metadata(rest),
            // A slip in a header's field must not land on metadata of a like name.
            Some((root, _)) if self.groups.contains_key(root) || HEADER_ROOTS.contains(&root) => {
                exact(text).map(|it| vec![it])
            }
            Some((root, rest)) => match is_standard_root(root).then(|| exact(&format!("standard_metadata.{rest}"))) {
                Some(standard) => standard.map(|field| vec![field]).or_else(|| metadata(text)),
                None if is_metadata_root(root) => metadata(text).or_else(|| metadata(rest)).or_else(|| {
                    let field = self.find_header_field(rest)?;
                    self.program.header(field.header).is_metadata.then(|| vec![field])
                }),
                None => metadata(text).or_else(|| Some(vec![exact(text)?])),
            },
        }
    }

    fn only_field(&self, name: &Name) -> Result<Option<FieldId>> {
        match self.find_field(name.text).as_deref() {
            None => Ok(None),
            Some(&[only]) => Ok(Some(only)),
            Some(several) => {
                let names: Vec<_> = several.iter().map(|&field| self.program.field_name(field)).collect();
                let help = format!(
                    "the compiler flattens nested structs, and numbers their members in the order of the source; write `{}`",
                    names.join("` or `")
                );
                Err(name.error(format!("`{}` is ambiguous", name.text)).with_help(help))
            }
        }
    }

    /// `keywords` are what else the name might have been meant to be.
    pub(crate) fn field(&self, name: &Name, keywords: &[&str]) -> Result<FieldId> {
        let text = name.text;
        self.only_field(name)?.ok_or_else(|| match self.find_group(text) {
            Some(_) => name
                .error(format!("`{text}` is a header, not a field"))
                .with_help(format!("name one of its fields, or write `extract_header({text})`")),
            None => {
                let candidates = self.fields.keys().map(String::as_str).chain(keywords.iter().copied());
                name.error(format!("no field `{text}` in this program")).suggesting(text, candidates)
            }
        })
    }

    pub(crate) fn header(&self, name: &Name) -> Result<HeaderId> {
        let (text, program) = (name.text, self.program);
        match self.find_group(text) {
            Some(&[header]) if !program.header(header).is_metadata => Ok(header),
            Some(&[first, _, ..]) => Err(name
                .error(format!("`{text}` is several headers"))
                .with_help(format!("name one, such as `{}`", program.header_name(first)))),
            _ => {
                let headers = program
                    .header_ids()
                    .filter(|&id| !program.header(id).is_metadata)
                    .map(|id| program.header_name(id));
                Err(name.error(format!("no header `{text}` in this program")).suggesting(text, headers))
            }
        }
    }

    /// One field, or all those of a header, stack or union. `hop.id` is that field in each element of a stack.
    pub(crate) fn fields(&self, name: &Name) -> Result<Vec<FieldId>> {
        let (text, program) = (name.text, self.program);
        let fields_of =
            |group: &[HeaderId]| group.iter().flat_map(|&header| program.fields_of(header)).collect::<Vec<_>>();
        let in_each_element = || {
            let (stack, member) = text.rsplit_once('.')?;
            let mut fields = fields_of(self.find_group(stack)?);
            let is_member = |name: &str| name == member || is_flattened(name, member);
            fields.retain(|&field| is_member(&program.field(field).name));
            (!fields.is_empty()).then_some(fields)
        };
        let found = match self.find_group(text) {
            Some(group) => Some(fields_of(group)),
            None => self.only_field(name)?.map(|field| vec![field]),
        };
        found.or_else(in_each_element).ok_or_else(|| {
            let candidates = self.fields.keys().chain(self.groups.keys());
            name.error(format!("no field or header `{text}` in this program")).suggesting(text, candidates)
        })
    }
}
