//! Fills in the fields that tie a packet's headers together, so that Wireshark and a host's stack accept it.

use crate::assignment::Assignment;
use p4gate_model::Program;
use p4gate_model::exec::{Event, Run};
use p4gate_model::program::{FieldId, HeaderId};
use rustc_hash::FxHashSet;

const IPV6_BYTES: usize = 40;

#[derive(Clone, Copy, PartialEq)]
enum Protocol {
    /// Any header that ends in an EtherType.
    Link,
    Ipv4,
    Ipv6,
    Udp,
    Other,
}

/// A header of fixed size in the packet.
struct Placed {
    header: HeaderId,
    protocol: Protocol,
    start: usize,
    end: usize,
}

struct Draft<'a> {
    program: &'a Program,
    fields_that_matter: &'a FxHashSet<FieldId>,
    bytes: Vec<u8>,
}

/// The packet with EtherTypes, lengths and IPv4 checksums that fit it, in the fields that do not matter. `None` if that
/// changes nothing. Headers are known by their names and sizes; the replay shows whether the result is a witness.
pub(crate) fn completed(
    program: &Program,
    (run, input): (&Run, &mut Assignment),
    fields_that_matter: &FxHashSet<FieldId>,
    packet: &[u8],
) -> Option<Vec<u8>> {
    let headers = placed_headers(program, run, input, packet.len());
    let mut draft = Draft { program, fields_that_matter, bytes: packet.to_vec() };
    for (position, placed) in headers.iter().enumerate() {
        let rest = packet.len() - placed.start;
        let next = headers.get(position + 1).filter(|next| next.start == placed.end);
        match (placed.protocol, next.map(|next| next.protocol)) {
            (Protocol::Link, Some(Protocol::Ipv4)) => draft.set(placed, placed.end - placed.start - 2, 0x0800),
            (Protocol::Link, Some(Protocol::Ipv6)) => draft.set(placed, placed.end - placed.start - 2, 0x86dd),
            (Protocol::Ipv4, _) => {
                draft.set(placed, 2, rest);
                draft.set(placed, 10, 0);
                draft.set(placed, 10, checksum(&draft.bytes[placed.start..placed.end]));
            }
            (Protocol::Ipv6, _) => draft.set(placed, 4, rest - IPV6_BYTES),
            (Protocol::Udp, _) => draft.set(placed, 4, rest),
            (Protocol::Link | Protocol::Other, _) => {}
        }
    }
    (draft.bytes != packet).then_some(draft.bytes)
}

fn placed_headers(program: &Program, run: &Run, input: &mut Assignment, length: usize) -> Vec<Placed> {
    let mut headers = Vec::new();
    for step in run.steps.iter().filter(|step| step.pass == 0) {
        let Event::Extracted { header, end, .. } = &step.event else { continue };
        let fields = &program.header(*header).fields;
        if input.value(step.guard) && fields.iter().all(|field| !field.varbit) {
            let (end, size) = (input.word(end).word(0) as usize, fields.iter().map(|it| it.width).sum::<usize>() / 8);
            let (start, protocol) = (end.checked_sub(size).filter(|_| end <= length), protocol(program, *header, size));
            headers.extend(start.map(|start| Placed { header: *header, protocol, start, end }));
        }
    }
    headers
}

fn protocol(program: &Program, header: HeaderId, size: usize) -> Protocol {
    let name = program.header(header).name.to_lowercase();
    match size {
        20 if name.contains("ip") => Protocol::Ipv4,
        IPV6_BYTES if name.contains("ip") => Protocol::Ipv6,
        8 if name.contains("udp") => Protocol::Udp,
        _ if program.fields_of(header).last().is_some_and(|last| super::tidy::is_ether_type(program, last)) => {
            Protocol::Link
        }
        _ => Protocol::Other,
    }
}

impl Draft<'_> {
    /// Writes two bytes, `offset` bytes into a header, unless a field that matters lies there.
    fn set(&mut self, placed: &Placed, offset: usize, value: usize) {
        let mut end = 0;
        let is_taken = self.program.fields_of(placed.header).any(|field| {
            let start = end;
            end += self.program.field(field).width;
            start < (offset + 2) * 8 && offset * 8 < end && self.fields_that_matter.contains(&field)
        });
        if !is_taken {
            self.bytes[placed.start + offset..][..2].copy_from_slice(&(value as u16).to_be_bytes());
        }
    }
}

/// RFC 1071.
fn checksum(header: &[u8]) -> usize {
    let sum: usize = header.as_chunks().0.iter().map(|&pair| usize::from(u16::from_be_bytes(pair))).sum();
    let folded = (sum & 0xffff) + (sum >> 16);
    !(folded + (folded >> 16)) & 0xffff
}
