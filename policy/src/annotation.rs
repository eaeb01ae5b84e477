//! Reads the annotations that p4c copies into a P4Info.

use crate::yaml::Node;

/// The argument of each `@name(...)`, without its quotes. `owner` is what errors say that it is on.
pub(crate) fn find(annotations: &[String], name: &str, owner: &str) -> Vec<Node> {
    let argument = |annotation: &String| {
        let rest = annotation.trim().strip_prefix('@')?.strip_prefix(name)?.trim_start().strip_prefix('(')?;
        let body = rest.strip_suffix(')').unwrap_or(rest).trim();
        Some(Node::detached(format!("@{name} of {owner}"), &unquote(body).unwrap_or_else(|| body.into())))
    };
    annotations.iter().filter_map(argument).collect()
}

/// The contents of one string literal, or of several in a row.
fn unquote(body: &str) -> Option<String> {
    let (mut text, mut inside, mut characters) = (String::new(), false, body.chars());
    while let Some(character) = characters.next() {
        match character {
            '"' => inside = !inside,
            '\\' if inside => text.push(match characters.next()? {
                'n' => '\n',
                't' => '\t',
                escaped => escaped,
            }),
            _ if inside => text.push(character),
            _ if character.is_whitespace() => {}
            _ => return None,
        }
    }
    (!inside).then_some(text)
}
