//! A pipeline as three graphs, with one packet's path on them.

mod layout;
mod stage;
mod svg;

use maud::{Markup, html};
use p4gate_model::Program;
use stage::{Stage, Walk};

/// `None` if the path is not one of this program.
pub(crate) fn draw(program: &Program, path: &[String]) -> Option<Markup> {
    let stages = stages(program);
    let walks = follow(&stages, path)?;
    Some(html! {
        div.pipeline {
            @for ((name, stage), walk) in ["parser", "ingress", "egress"].iter().zip(&stages).zip(&walks) {
                figure { figcaption { (name) } (svg::draw(name, stage, walk)) }
            }
        }
    })
}

fn stages(program: &Program) -> [Stage; 3] {
    [Stage::parser(program), Stage::control(program, &program.ingress), Stage::control(program, &program.egress)]
}

/// A witness tells its path in lines, each of which begins with the kind of its step.
fn follow(stages: &[Stage; 3], path: &[String]) -> Option<[Walk; 3]> {
    const PARSER: usize = 0;
    const INGRESS: usize = 1;
    const EGRESS: usize = 2;
    let (mut walks, mut control) = (<[Walk; 3]>::default(), INGRESS);
    for line in path {
        match line.split_once(' ').unwrap_or((line, "")) {
            ("parser", _) => walks[PARSER].step(&stages[PARSER], line)?,
            ("table" | "if", _) => walks[control].step(&stages[control], line)?,
            ("error", _) => walks[PARSER].break_off(),
            ("copy", whither) => {
                walks.iter_mut().zip(stages).for_each(|(walk, stage)| walk.finish(stage));
                control = if ["resubmitted", "recirculated"].contains(&whither) { INGRESS } else { EGRESS };
                walks[control].enter(&stages[control]);
            }
            _ => {}
        }
    }
    walks[INGRESS].enter(&stages[INGRESS]);
    walks.iter_mut().zip(stages).for_each(|(walk, stage)| walk.finish(stage));
    Some(walks)
}

#[cfg(test)]
mod tests;
