//! Where things stand in the P4 source, and their text.

use super::Loader;
use super::json::Json;
use crate::program::{Effect, Expr, Place, PlaceId, UnaryOp};

impl<'j> Loader<'j> {
    pub(super) fn place(&mut self, item: Json<'j>, owner: &str, fallback_text: &str) -> PlaceId {
        let source = item.get("source_info");
        self.program.places.push(Place {
            owner: owner.into(),
            file: source.get("filename").text().ok().map(String::from),
            line: source.get("line").size().unwrap_or(0),
            text: source.get("source_fragment").text().unwrap_or(fallback_text).into(),
        });
        PlaceId(self.program.places.len() - 1)
    }

    /// p4c quotes `x == false` as `x`, a condition that it has inlined by one of its names, and a long one by its
    /// first line. Those would misstate a packet's path, so they are written from the compiled condition.
    pub(super) fn place_of_condition(&mut self, item: Json<'j>, owner: &str, condition: &Expr) -> PlaceId {
        let place = self.place(item, owner, "");
        let quoted = self.program.place(place).text.trim();
        let is_name = quoted.chars().all(|c| c.is_alphanumeric() || "_.".contains(c));
        let lacks_its_not = matches!(condition, Expr::Unary(UnaryOp::Not, _))
            && !["!", "<=", ">=", "false"].iter().any(|sign| quoted.contains(sign));
        if is_name || lacks_its_not || quoted.ends_with("...") {
            self.program.places[place.0].text = self.program.expression_text(condition);
        }
        place
    }

    /// Where p4c has renamed the target of an assignment, it quotes only the rest.
    pub(super) fn place_of_statement(&mut self, item: Json<'j>, owner: &str, op: &str, effect: &Effect) -> PlaceId {
        let place = self.place(item, owner, op);
        let quoted = &self.program.place(place).text;
        if let (Effect::Assign(target, _), true) = (effect, quoted.starts_with('=')) {
            self.program.places[place.0].text = format!("{} {quoted}", self.program.field_text(target));
        }
        // Of a condition inside an action it quotes only the `if`.
        if let (Effect::JumpUnless { condition, .. }, "_jump_if_zero") = (effect, op) {
            self.program.places[place.0].text = self.program.expression_text(condition);
        }
        place
    }
}
