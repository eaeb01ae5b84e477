//! Undoes p4c's flattening of nested structs, which renames `lkp.vlan_id`, the tenth member, to `_lkp_vlan_id9`.
//!
//! Which underscores were dots is not recorded. It shows in the source text that p4c quotes beside a statement, and in
//! the names of keys. The result only names things: a policy's path is found however its dots are placed.

use super::Loader;
use super::json::Json;
use crate::program::{FieldId, HeaderId};
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Family {
    Metadata,
    Header,
    HeaderInMetadata,
    FieldOfHeader,
}

impl Family {
    /// The family whose structs it shares.
    fn root(self) -> Self {
        if self == Self::HeaderInMetadata { Self::Metadata } else { self }
    }
}

/// A flattened name, without its first underscore.
type Member<'j> = (Family, &'j str);

/// What a quoted path says of a member.
#[derive(Clone)]
struct Sighting<'j> {
    /// The name without its number.
    stem: &'j str,
    /// The last parts of the path. A control that is given an inner struct does not spell the first.
    parts: Vec<&'j str>,
}

impl Sighting<'_> {
    /// How much of the stem the parts leave out.
    fn unseen(&self) -> usize {
        self.stem.len() + 1 - self.parts.iter().map(|part| part.len() + 1).sum::<usize>()
    }

    /// Where in the stem there were dots.
    fn dots(&self) -> impl Iterator<Item = usize> {
        let ends = self
            .parts
            .iter()
            .scan(self.unseen(), |start, part| Some(std::mem::replace(start, *start + part.len() + 1)));
        ends.filter_map(|start| start.checked_sub(1))
    }
}

/// Each way to split a flattened name into stem and number, the shortest number first.
fn splits(name: &str) -> impl Iterator<Item = (&str, usize)> {
    let digits = name.bytes().rev().take_while(u8::is_ascii_digit).count().min(name.len().saturating_sub(1));
    let parts = (1..=digits).map(|digits| name.split_at(name.len() - digits));
    parts
        .filter(|(_, number)| *number == "0" || !number.starts_with('0'))
        .filter_map(|(stem, it)| Some((stem, it.parse().ok()?)))
}

fn flattened(family: Family, name: &str) -> Option<Member<'_>> {
    name.strip_prefix('_').filter(|name| splits(name).next().is_some()).map(|name| (family, name))
}

/// A header's member, and what follows it in the name of a stack's or a union's element.
fn of_header(name: &str) -> Option<(Member<'_>, &str)> {
    let (family, name) = match name.split_once('.') {
        Some((block, member)) if !block.starts_with('_') && !block.contains('[') => (Family::HeaderInMetadata, member),
        _ => (Family::Header, name),
    };
    let (name, element) = name.split_at(name.find(['[', '.']).unwrap_or(name.len()));
    Some((flattened(family, name)?, element))
}

fn of_field(name: &str) -> Option<Member<'_>> {
    name.split_once('.').map_or(flattened(Family::FieldOfHeader, name), |(_, name)| flattened(Family::Metadata, name))
}

fn sighting<'j>((family, name): Member<'j>, path: &[&'j str]) -> Option<Sighting<'j>> {
    let spans = (1..path.len()).map(|at| match family {
        Family::Metadata => 1..path.len(),
        Family::Header | Family::HeaderInMetadata => 1..at + 1,
        Family::FieldOfHeader => at..path.len(),
    });
    let fitting = spans.filter_map(|span| {
        let joined = path[span.clone()].join("_");
        let fits = |stem: &&str| stem.strip_suffix(&joined).is_some_and(|rest| rest.is_empty() || rest.ends_with('_'));
        Some(Sighting { stem: splits(name).map(|(stem, _)| stem).find(fits)?, parts: path[span].to_vec() })
    });
    fitting.min_by_key(Sighting::unseen)
}

/// The headers that a piece of JSON names, each with the field if it names one.
fn references<'j>(json: Json<'j>, found: &mut Vec<(&'j str, Option<&'j str>)>) {
    match (json.at(0).text(), json.at(1).text()) {
        (Ok(header), Ok(field)) => found.push((header, Some(field))),
        _ if json.get("type").text().is_ok_and(|kind| kind.starts_with("header")) => {
            found.extend(json.get("value").text().ok().map(|header| (header, None)))
        }
        _ => json.children().for_each(|child| references(child, found)),
    }
}

fn quoted_paths(text: &str) -> impl Iterator<Item = Vec<&str>> {
    text.split(|c: char| !c.is_alphanumeric() && !"_.".contains(c)).map(|token| token.split('.').collect())
}

fn note_sightings<'j>(json: Json<'j>, text: &'j str, best: &mut FxHashMap<Member<'j>, Sighting<'j>>) {
    let mut named = Vec::new();
    references(json, &mut named);
    let members =
        named.iter().flat_map(|&(header, field)| [of_header(header).map(|it| it.0), field.and_then(of_field)]);
    let members: Vec<Member> = members.flatten().collect();
    for path in quoted_paths(text).filter(|_| !members.is_empty()) {
        let is_in_header = |&(header, field): &(&str, Option<&str>)| matches!(path[..], [.., holder, last] if field == Some(last) && header.contains(holder));
        for family in [Family::Metadata, Family::Header, Family::HeaderInMetadata, Family::FieldOfHeader] {
            let own = members
                .iter()
                .filter(|it| it.0 == family && (family != Family::Metadata || !named.iter().any(is_in_header)));
            let seen =
                own.filter_map(|&member| Some((member, sighting(member, &path)?))).min_by_key(|it| it.1.unseen());
            if let Some((member, seen)) = seen
                && best.get(&member).is_none_or(|known| seen.unseen() < known.unseen())
            {
                best.insert(member, seen);
            }
        }
    }
}

/// The members in the order of their declaration, and the paths of those whose stem is theirs alone.
fn paths<'j>(members: &[Member<'j>], seen: &FxHashMap<Member<'j>, Sighting<'j>>) -> FxHashMap<Member<'j>, String> {
    let structs: FxHashSet<(Family, &str)> =
        seen.iter().flat_map(|(member, seen)| seen.dots().map(|dot| (member.0.root(), &seen.stem[..dot]))).collect();
    let (mut previous, mut by_stem) = (None::<(Member, usize)>, FxHashMap::<_, FxHashSet<_>>::default());
    // The headers among the metadata have the numbers that its fields leave out.
    let mut taken = FxHashSet::default();
    for &member @ (family, name) in members {
        let is_seen = |&(stem, _): &(&str, usize)| seen.get(&member).is_some_and(|seen| seen.stem == stem);
        // The elements of a stack share a number.
        let lowest = previous
            .filter(|(last, _)| last.0 == family)
            .map_or(0, |(last, number)| number + usize::from(last != member));
        let is_next = |&(_, number): &(&str, usize)| {
            number >= lowest && !(family == Family::HeaderInMetadata && taken.contains(&number))
        };
        let Some((stem, number)) = splits(name).find(is_seen).or(splits(name).find(is_next)).or(splits(name).next())
        else {
            continue;
        };
        previous = Some((member, number));
        taken.extend((family == Family::Metadata).then_some(number));
        by_stem.entry((family, stem)).or_default().insert(member);
    }
    // The same field can stand at different positions in two headers.
    by_stem.retain(|(family, _), members| members.len() == 1 || *family == Family::FieldOfHeader);
    let path = |(member, stem): (Member<'j>, &str)| {
        let is_dot = |at: usize| match seen.get(&member) {
            Some(own) if at + 1 >= own.unseen() => own.dots().any(|dot| dot == at),
            _ => structs.contains(&(member.0.root(), &stem[..at])),
        };
        (member, stem.char_indices().map(|(at, c)| if c == '_' && is_dot(at) { '.' } else { c }).collect())
    };
    by_stem
        .into_iter()
        .flat_map(|((_, stem), members)| members.into_iter().map(move |it| (it, stem)))
        .map(path)
        .collect()
}

impl<'j> Loader<'j> {
    /// Everything that quotes the source, with the text.
    fn quotations(&self) -> impl Iterator<Item = (Json<'j>, &'j str)> {
        let each = |json: Json<'j>, list| json.get(list).children();
        let statements = each(self.root, "actions").flat_map(move |action| each(action, "primitives"));
        let conditions = each(self.root, "pipelines").flat_map(move |control| each(control, "conditionals"));
        let tables = || each(self.root, "pipelines").flat_map(move |control| each(control, "tables"));
        let quoted = |json: Json<'j>| Some((json, json.get("source_info").get("source_fragment").text().ok()?));
        let keys = tables().flat_map(move |table| each(table, "key")).filter_map(|key| Some((key, key.name().ok()?)));
        statements.chain(conditions).chain(tables()).filter_map(quoted).chain(keys)
    }

    pub(super) fn recover_paths(&mut self) {
        let headers = (0..).map(HeaderId).zip(&self.program.headers);
        let renamed: Vec<_> = headers.clone().filter_map(|(id, header)| Some((id, of_header(&header.name)?))).collect();
        let mut fields: Vec<(FieldId, Member)> = Vec::new();
        for (header, declared) in headers {
            // p4c renames every member of a struct or none. Locals and padding belong to none.
            let is_member = |name: &str| {
                if declared.name == "scalars" { name.contains('.') } else { !name.starts_with("_padding") }
            };
            let members = declared.fields.iter().enumerate().filter(|(_, field)| is_member(&field.name));
            let members: Vec<_> = members.map(|(index, field)| (FieldId { header, index }, &field.name)).collect();
            for block in
                members.chunk_by(|a, b| a.1.split_once('.').map(|it| it.0) == b.1.split_once('.').map(|it| it.0))
            {
                let all: Option<Vec<_>> = block.iter().map(|&(id, name)| Some((id, of_field(name)?))).collect();
                fields.extend(all.into_iter().flatten());
            }
        }
        let members: Vec<Member> = fields.iter().map(|it| it.1).chain(renamed.iter().map(|(_, it)| it.0)).collect();
        if members.is_empty() {
            return;
        }
        let mut seen = FxHashMap::default();
        self.quotations().for_each(|(json, text)| note_sightings(json, text, &mut seen));
        // Where p4c has put a value in place of a member, the member's path is quoted beside code that lacks it.
        let quoted = self.quotations().flat_map(|(_, text)| quoted_paths(text)).filter(|path| path.len() > 2);
        let spelled: FxHashMap<_, _> = quoted.map(|path| (path[1..].join("_"), path)).collect();
        for &member in members.iter().filter(|member| member.0 == Family::Metadata) {
            if let Some(whole) = splits(member.1).find_map(|(stem, _)| sighting(member, spelled.get(stem)?)) {
                seen.entry(member).or_insert(whole);
            }
        }
        let paths = paths(&members, &seen);

        let of_headers = renamed.iter().filter_map(|(id, (member, rest))| {
            let root = if member.0 == Family::HeaderInMetadata { "meta." } else { "" };
            Some((*id, format!("{root}{}{rest}", paths.get(member)?)))
        });
        let of_fields = fields.iter().filter_map(|(id, member)| Some((*id, paths.get(member)?.clone())));
        (self.program.facts.header_paths, self.program.facts.field_paths) = (of_headers.collect(), of_fields.collect());
    }
}
