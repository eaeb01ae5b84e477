//! Controllers' messages, read so that the switch can read nothing else into what is forwarded.

use bytes::Bytes;
use p4gate_p4info::{Code, Invalid};
use p4gate_proto::v1;
use p4gate_proto::wire::{self, Encoding, Shape, WireError};
use prost::Message;
use tonic::Status;

/// A `WriteRequest` whose updates are still bytes.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct RawWrite {
    #[prost(uint64, tag = "1")]
    pub(crate) device_id: u64,
    #[prost(uint64, tag = "2")]
    pub(crate) role_id: u64,
    #[prost(message, optional, tag = "3")]
    pub(crate) election_id: Option<v1::Uint128>,
    #[prost(bytes = "bytes", repeated, tag = "4")]
    pub(crate) updates: Vec<Bytes>,
    #[prost(enumeration = "v1::write_request::Atomicity", tag = "5")]
    pub(crate) atomicity: i32,
    #[prost(string, tag = "6")]
    pub(crate) role: String,
}

impl RawWrite {
    pub(crate) fn parse(message: Bytes) -> Result<Self, Status> {
        let mut updates = 0;
        for field in wire::fields(&message) {
            match field.map_err(|error| Status::invalid_argument(error.to_string()))? {
                (4, _) => updates += 1,
                (1..=6, _) => {}
                (number, _) => {
                    let unknown = WireError::UnknownField { message: "WriteRequest".into(), number };
                    return Err(Status::unavailable(format!("undecided: {unknown}")));
                }
            }
        }
        if updates > crate::limits::BATCH_UPDATES {
            let limit = crate::limits::BATCH_UPDATES;
            return Err(Status::resource_exhausted(format!(
                "a batch of {updates} updates is over p4gate's limit of {limit}"
            )));
        }
        let write = Self::decode(message).map_err(|error| Status::invalid_argument(error.to_string()))?;
        match v1::write_request::Atomicity::try_from(write.atomicity) {
            Ok(_) => Ok(write),
            Err(_) => Err(Status::invalid_argument(format!("atomicity {} is unknown", write.atomicity))),
        }
    }
}

/// Decodes a message. Bytes that another decoder might read differently are replaced by the encoding of what was read.
#[inline]
pub(crate) fn decode_strictly<M: Message + Default>(shape: Shape, bytes: &mut Bytes) -> Result<M, Invalid> {
    let encoding = wire::inspect(shape, bytes).map_err(|error| {
        let code =
            if matches!(error, WireError::UnknownField { .. }) { Code::Unavailable } else { Code::InvalidArgument };
        Invalid::new(code, error.to_string())
    })?;
    let message = M::decode(bytes.clone()).map_err(|error| Invalid::new(Code::InvalidArgument, error.to_string()))?;
    if encoding == Encoding::Ambiguous {
        *bytes = message.encode_to_vec().into();
    }
    Ok(message)
}
