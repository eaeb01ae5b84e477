//! The pages. Links are relative, so that a reverse proxy may serve them under any path.

mod objection;
mod overview;

pub(crate) use objection::{refusal, standing};
pub(crate) use overview::overview;

use maud::{DOCTYPE, Markup, html};

const REFRESH_SECONDS: u32 = 2;

fn frame(title: &str, refreshes: bool, navigation: Markup, content: Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                @if refreshes { meta http-equiv="refresh" content=(REFRESH_SECONDS); }
                title { (title) " · p4gate" }
                link rel="stylesheet" href="style.css";
            }
            body {
                header {
                    a.brand href="./" { "p4gate" }
                    span { (env!("CARGO_PKG_VERSION")) }
                    nav { (navigation) a href="metrics" { "Metrics" } }
                }
                main { (content) }
            }
        }
    }
}

fn inner_frame(title: &str, content: Markup) -> Markup {
    frame(title, false, html! { a href="./" { "Overview" } }, content)
}

pub(crate) fn gone() -> Markup {
    let why = "The page keeps only the latest refusals, and the violations that stand now. The audit log has the rest.";
    inner_frame("Not here", html! { h1 { "This is not here any more" } p { (why) } })
}

/// One of the labels that metrics use, which is also its class.
fn badge(label: &'static str) -> Markup {
    html! { span.badge.(label) { (label.replace('_', " ")) } }
}
