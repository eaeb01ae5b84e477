//! Finding things by the names that people use for them.

/// Why a name picks out no one thing. It displays as a sentence about the name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    #[error("`{wanted}` is unknown{}", nearest.as_ref().map(|name| format!("; the closest name is `{name}`")).unwrap_or_default())]
    Unknown { wanted: String, nearest: Option<String> },
    #[error("`{wanted}` is ambiguous: it could be `{}`", candidates.join("` or `"))]
    Ambiguous { wanted: String, candidates: Vec<String> },
}

/// The position of the name that is `wanted`, or else of the only one that ends in `.wanted`.
pub fn find_by_name<'a>(names: impl IntoIterator<Item = &'a str>, wanted: &str) -> Result<usize, NameError> {
    let names: Vec<&str> = names.into_iter().collect();
    if let Some(exact) = names.iter().position(|&name| name == wanted) {
        return Ok(exact);
    }
    let found: Vec<usize> = (0..names.len()).filter(|&at| suffixes(names[at]).any(|end| end == wanted)).collect();
    match found[..] {
        [only] => Ok(only),
        [] => Err(NameError::Unknown { wanted: wanted.into(), nearest: nearest(&names, wanted).map(Into::into) }),
        _ => Err(NameError::Ambiguous {
            wanted: wanted.into(),
            candidates: found.into_iter().map(|at| names[at].into()).collect(),
        }),
    }
}

/// The shortest dotted suffix by which [`find_by_name`] finds `name` among `names`.
pub fn shortest_name<'a, 'b>(names: impl IntoIterator<Item = &'b str> + Clone, name: &'a str) -> &'a str {
    let is_shared =
        |end: &str| names.clone().into_iter().any(|other| other != name && suffixes(other).any(|it| it == end));
    suffixes(name).find(|end| !is_shared(end)).unwrap_or(name)
}

/// `c`, `b.c` and `a.b.c`, for `a.b.c`.
fn suffixes(name: &str) -> impl Iterator<Item = &str> {
    name.rmatch_indices('.').map(|(dot, _)| &name[dot + 1..]).chain([name])
}

fn nearest<'a>(names: &[&'a str], wanted: &str) -> Option<&'a str> {
    let wanted = wanted.to_lowercase();
    let likeness = |name: &str| {
        let of_suffix = |end| strsim::normalized_damerau_levenshtein(end, &wanted) + strsim::jaro_winkler(end, &wanted);
        suffixes(&name.to_lowercase()).map(of_suffix).fold(0.0, f64::max)
    };
    names.iter().rev().map(|&name| (likeness(name), name)).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAMES: [&str; 5] = ["ingress.routes", "ingress.acl", "egress.acl", "ingress.drop", "drop"];

    #[test]
    fn a_whole_name_beats_a_suffix() {
        assert_eq!(find_by_name(NAMES, "drop"), Ok(4));
        assert_eq!(find_by_name(NAMES, "routes"), Ok(0));
    }

    #[test]
    fn errors_say_what_to_write() {
        let message = |wanted| find_by_name(NAMES, wanted).unwrap_err().to_string();
        assert_eq!(message("acl"), "`acl` is ambiguous: it could be `ingress.acl` or `egress.acl`");
        assert_eq!(message("outes"), "`outes` is unknown; the closest name is `ingress.routes`");
    }

    #[test]
    fn the_shortest_name_finds_its_owner() {
        let short = NAMES.map(|name| shortest_name(NAMES, name));
        assert_eq!(short, ["routes", "ingress.acl", "egress.acl", "ingress.drop", "drop"]);
    }
}
