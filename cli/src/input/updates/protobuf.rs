//! P4Runtime's own messages: a `WriteRequest`, or a `ReadResponse` that was saved from a switch.

use super::{Mistake, Parsed, Wire, lines_of};
use p4gate_proto::ParseError;
use p4gate_proto::v1::{ReadResponse, WriteRequest};
use prost::Message;

type Parser<M> = fn(&str) -> Result<M, ParseError>;

pub(super) fn write_request(wire: Wire, text: &str, parse: Parser<WriteRequest>) -> Parsed {
    let updates = parse(text).map_err(mistake)?.updates;
    let marker = if text.trim_start().starts_with('{') { "\"entity\"" } else { "updates" };
    Ok(lines_of(text, marker, updates.len()).into_iter().zip(updates.iter().map(|it| wire.decode(it))).collect())
}

pub(super) fn read_response(wire: Wire, text: &str, parse: Parser<ReadResponse>) -> Parsed {
    let entities = parse(text).map_err(mistake)?.entities;
    let lines = lines_of(text, "entities", entities.len());
    Ok(in_installing_order(lines.into_iter().zip(entities.iter().map(|it| wire.decode_entity(it))).collect()))
}

/// Field 1 is a number in a request and a message in a response, so no bytes are both.
pub(super) fn binary(wire: Wire, bytes: &[u8]) -> Parsed {
    match (WriteRequest::decode(bytes), ReadResponse::decode(bytes)) {
        (Ok(request), _) if !request.updates.is_empty() => {
            Ok(request.updates.iter().map(|update| (None, wire.decode(update))).collect())
        }
        (_, Ok(response)) if !response.entities.is_empty() => {
            Ok(in_installing_order(response.entities.iter().map(|it| (None, wire.decode_entity(it))).collect()))
        }
        _ => {
            let is_control = |byte: &u8| byte.is_ascii_control() && !byte.is_ascii_whitespace();
            let line = bytes.split(|&byte| byte == b'\n').position(|line| line.iter().any(is_control));
            let cause = "this is not text, for it has a control character, nor a binary WriteRequest or ReadResponse";
            Err(Mistake::new(line.map(|index| index + 1), cause))
        }
    }
}

/// A Read has no order, but members must be installed before their groups, and both before entries.
fn in_installing_order(mut entities: super::Updates) -> super::Updates {
    entities.sort_by_key(|(_, update)| match update {
        Ok(p4gate_p4info::Update::Member { .. }) => 0,
        Ok(p4gate_p4info::Update::Group { .. }) => 1,
        _ => 2,
    });
    entities
}

fn mistake(error: ParseError) -> Mistake {
    Mistake::new(error.line, error.message)
}
