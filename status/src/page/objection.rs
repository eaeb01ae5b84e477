//! One refusal or standing violation, with its packet and that packet's path.

use super::{badge, inner_frame};
use crate::graph;
use crate::metrics::verdict_label;
use maud::{Markup, html};
use p4gate_model::Program;
use p4gate_proxy::{RecentRefusal, SwitchStatus};
use p4gate_verify::{FieldValue, Refusal, Witness};

/// A longer list of steps is folded, so that the graph stays in sight.
const OPEN_STEPS: usize = 20;

pub(crate) fn refusal(switch: &SwitchStatus, recent: &RecentRefusal) -> Markup {
    let content = html! {
        h1 { (badge(verdict_label(recent.ruling))) " " code { (recent.update) } }
        p.why { (recent.refusal) }
        p.quiet { "From " (recent.controller) " to " (switch.name) " at " time { (recent.time) } }
        (evidence(&recent.refusal, recent.program.as_deref()))
    };
    inner_frame("Refusal", content)
}

pub(crate) fn standing(switch: &SwitchStatus, problem: &Refusal) -> Markup {
    let content = html! {
        h1 { (switch.name) " as it stands" }
        p.why { (problem) }
        (evidence(problem, switch.program.as_deref()))
    };
    inner_frame("Standing violation", content)
}

fn evidence(refusal: &Refusal, program: Option<&Program>) -> Markup {
    let Refusal::Violated(violation) = refusal else { return html! {} };
    html! {
        @if let Some(witness) = &violation.witness {
            @if let Some(at_fault) = &witness.at_fault { p { "At fault is " (at_fault) } }
            (run("The packet", witness, program))
            @if let Some(second) = &witness.second { (run("Compared with", second, program)) }
            @if !witness.flow.is_empty() { section { h2 { "How the secret flows" } (lines(&witness.flow)) } }
        }
    }
}

fn run(title: &str, witness: &Witness, program: Option<&Program>) -> Markup {
    html! {
        div.run {
            section {
                h2 { (title) small { "marked fields matter" } }
                (bytes("Enters", witness.port, &witness.packet))
                (headers(&witness.fields))
                @if !witness.unknowns.is_empty() { h3 { "Given that" } (lines(&witness.unknowns)) }
                @if !witness.leans_on.is_empty() { h3 { "It leans on" } (lines(&witness.leans_on)) }
                @for copy in &witness.out { (bytes("Leaves", copy.port, &copy.packet)) }
                @if witness.out.is_empty() { h3 { "Nothing leaves: the packet is dropped" } }
                details open[witness.path.len() <= OPEN_STEPS] {
                    summary { "Steps" small { (witness.path.len()) } }
                    (lines(&witness.path))
                }
            }
            @if let Some(drawing) = program.and_then(|program| graph::draw(program, &witness.path)) {
                section { h2 { "Its path" } (drawing) }
            }
        }
    }
}

fn bytes(verb: &str, port: u32, packet: &[u8]) -> Markup {
    html! {
        h3 { (verb) " on port " (port) small { (packet.len()) " bytes" } }
        p.bytes { @for word in packet.chunks(2) { (hex::encode(word)) " " } }
    }
}

fn headers(fields: &[FieldValue]) -> Markup {
    fn split(field: &FieldValue) -> (&str, &str) {
        field.name.rsplit_once('.').unwrap_or(("", &field.name))
    }
    html! {
        dl.headers {
            @for header in fields.chunk_by(|a, b| split(a).0 == split(b).0) {
                dt { (split(&header[0]).0) }
                dd {
                    @for field in header {
                        @let text = html! { i { (split(field).1) } " " (field.value) };
                        @if field.matters { mark { (text) } } @else { span { (text) } }
                        " "
                    }
                }
            }
        }
    }
}

fn lines(lines: &[String]) -> Markup {
    html! { ol.lines { @for line in lines { li { (line) } } } }
}
