//! One stage as a picture.

use super::layout::{Layout, lay_out};
use super::stage::{Kind, Stage, Vertex, Walk};
use maud::{Markup, html};

const ROW: f64 = 58.0;
const HEIGHT: f64 = 34.0;
/// Of the monospaced font that the style sheet gives to labels.
const CHARACTER: f64 = 6.7;
const PADDING: f64 = 20.0;
const LABEL_CHARS: usize = 28;
/// How far an edge that closes a loop swings out to the right.
const SWING: f64 = 26.0;

pub(super) fn draw(name: &str, stage: &Stage, walk: &Walk) -> Markup {
    let captions: Vec<_> =
        stage.vertices.iter().enumerate().map(|(index, it)| caption(it, walk.visited.get(&index))).collect();
    let width_of =
        |lines: &[String; 2]| lines[0].chars().count().max(lines[1].chars().count()) as f64 * CHARACTER + PADDING;
    let widths: Vec<_> = captions.iter().map(|lines| (width_of(lines) / 2.0).ceil() * 2.0).collect();
    let layout = lay_out(stage, &widths);
    let placed: Vec<_> = layout.row_of.iter().enumerate().filter_map(|(vertex, row)| Some((vertex, (*row)?))).collect();

    let mut edges: Vec<_> = placed
        .iter()
        .flat_map(|&(from, row)| stage.vertices[from].next.iter().map(move |&to| (from, row, to)))
        .map(|(from, row, to)| (walk.edges.contains(&(from, to)), curve(&layout, &widths, from, row, to)))
        .collect();
    // The path is drawn last, over the edges that it shares a lane with.
    edges.sort();
    let rows = placed.iter().map(|&(_, row)| row).max().unwrap_or_default();
    let (width, height) = (layout.width + SWING, rows as f64 * ROW + HEIGHT + 4.0);
    html! {
        svg role="img" aria-label={ "The graph of the " (name) } width=(width) height=(height) viewBox={ "-2 -2 " (width) " " (height) } {
            @for (is_taken, curve) in &edges { path.taken[*is_taken] d=(curve) {} }
            @for &(index, row) in &placed {
                @let (vertex, [label, result]) = (&stage.vertices[index], &captions[index]);
                @let (class, radius) = shape(vertex.kind);
                @let place = format!("translate({} {})", layout.x[&(row, index)], row as f64 * ROW);
                g.(class).taken[walk.visited.contains_key(&index)] transform=(place) {
                    title { (vertex.name) @if let Some(told) = walk.visited.get(&index) { " " (told) } }
                    rect x=(-widths[index] / 2.0) width=(widths[index]) height=(HEIGHT) rx=(radius) {}
                    text y=(if result.is_empty() { 21 } else { 15 }) { (label) }
                    @if !result.is_empty() { text.result y="28" { (result) } }
                }
            }
        }
    }
}

fn shape(kind: Kind) -> (&'static str, f64) {
    match kind {
        Kind::State => ("state", 8.0),
        Kind::Table => ("table", 3.0),
        Kind::Condition => ("condition", HEIGHT / 2.0),
        Kind::End => ("end", HEIGHT / 2.0),
    }
}

/// Drops `hdr.` and the names of metadata blocks, which would fill a label before it says anything.
fn without_roots(condition: &str) -> String {
    let is_root = |root: &str| root == "hdr" || root.contains("meta") || root.ends_with("_md");
    let shortened =
        |word: &'_ str| word.split_once('.').filter(|(root, _)| is_root(root)).map_or(word, |it| it.1).to_owned();
    condition.split_inclusive([' ', '!', '(', ')']).map(shortened).collect()
}

/// A vertex's short name, and what the packet did there.
fn caption(vertex: &Vertex, told: Option<&String>) -> [String; 2] {
    fn last_part(name: &str) -> &str {
        name.rsplit('.').next().unwrap_or(name)
    }
    let word = |text: &'_ str, index| text.split(' ').nth(index).unwrap_or_default().to_owned();
    let told = told.map_or("", String::as_str);
    let lines = match vertex.kind {
        Kind::Table => {
            let action = told.split_once(" -> ").map(|(_, call)| format!(" → {}", last_part(&word(call, 0))));
            [last_part(&vertex.name).into(), word(told, 0) + &action.unwrap_or_default()]
        }
        Kind::Condition => [without_roots(&vertex.name), word(told, 1)],
        Kind::State | Kind::End => [vertex.name.clone(), String::new()],
    };
    lines.map(|line| match line.chars().count() > LABEL_CHARS {
        true => line.chars().take(LABEL_CHARS - 1).chain(['…']).collect(),
        false => line,
    })
}

fn curve(layout: &Layout, widths: &[f64], from: usize, from_row: usize, to: usize) -> String {
    let (to_row, top) = (layout.row_of[to].unwrap_or_default(), |row: usize| row as f64 * ROW);
    let mut x = layout.x[&(from_row, from)];
    if to_row <= from_row {
        let (x, y) = (x + widths[from] / 2.0, top(from_row) + HEIGHT * 0.7);
        let (to_x, to_y) = (layout.x[&(to_row, to)] + widths[to] / 2.0, top(to_row) + HEIGHT * 0.3);
        let out = x.max(to_x) + SWING;
        return format!("M{x} {y:.0}C{out} {y:.0} {out} {to_y:.0} {to_x} {to_y:.0}m6 -4l-6 4l6 4");
    }
    let mut curve = format!("M{x} {}", top(from_row) + HEIGHT);
    for row in from_row + 1..=to_row {
        let (next_x, between) = (layout.x[&(row, to)], top(row) - (ROW - HEIGHT) / 2.0);
        curve += &format!("C{x} {between} {next_x} {between} {next_x} {}", top(row));
        if row < to_row {
            curve += &format!("v{HEIGHT}");
        }
        x = next_x;
    }
    curve
}
