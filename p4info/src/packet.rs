//! Controller headers: metadata on the stream, bytes in front of the packet inside the switch.

use crate::decode::{unknown, value, within};
use crate::{Bits, Field, Invalid, Schema};
use p4gate_proto::v1;

impl Schema {
    /// The packet as the parser sees it. Metadata that is left out is 0.
    pub fn packet_out_bytes(&self, packet: &v1::PacketOut) -> Result<Vec<u8>, Invalid> {
        within("header", "packet_out", || {
            let given = packet.metadata.iter().map(|metadata| (metadata.metadata_id, &metadata.value[..]));
            let values = value::values("metadata", &self.packet_out, given)?;
            if let Some(field) = self.packet_out.iter().find(|field| field.translated) {
                return Err(unknown(format_args!("how the switch translates `{}`", field.name)));
            }
            let mut header = Bits::ZERO;
            for (offset, value) in offsets(&self.packet_out).zip(values) {
                header.insert(offset, &value.unwrap_or_default());
            }
            Ok([&header.to_be_bytes(header_length(&self.packet_out)), &packet.payload[..]].concat())
        })
    }

    /// Splits a packet that left on the CPU port. One that is shorter than the header is all payload.
    pub fn packet_in(&self, packet: &[u8]) -> v1::PacketIn {
        let Some((header, payload)) = packet.split_at_checked(header_length(&self.packet_in)) else {
            return v1::PacketIn { payload: packet.to_vec().into(), metadata: Vec::new() };
        };
        let header = Bits::from_be_bytes(header);
        let metadata = self.packet_in.iter().zip(offsets(&self.packet_in)).map(|(field, offset)| v1::PacketMetadata {
            metadata_id: field.wire_id,
            value: header.slice(offset, field.width).to_canonical_bytes().into(),
        });
        v1::PacketIn { payload: payload.to_vec().into(), metadata: metadata.collect() }
    }
}

fn header_length(fields: &[Field]) -> usize {
    fields.iter().map(|field| field.width).sum::<usize>().div_ceil(8)
}

/// Where each field's lowest bit lies, when the header is read as one number.
fn offsets(fields: &[Field]) -> impl Iterator<Item = usize> {
    fields.iter().scan(header_length(fields) * 8, |offset, field| {
        *offset -= field.width;
        Some(*offset)
    })
}
