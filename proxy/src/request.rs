//! Controllers' messages, read so that the switch can read nothing else into what is forwarded.

use crate::limits;
use bytes::Bytes;
use p4gate_p4info::{Code, Invalid};
use p4gate_proto::v1;
use p4gate_proto::wire::{self, Encoding, Shape, WireError};
use prost::Message;
use tonic::Status;

/// Who sends a Write or a push. Both have these fields under these numbers, and the rest is skipped unread.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Sender {
    #[prost(uint64, tag = "1")]
    pub(crate) device_id: u64,
    #[prost(uint64, tag = "2")]
    pub(crate) role_id: u64,
    #[prost(message, optional, tag = "3")]
    pub(crate) election_id: Option<v1::Uint128>,
    #[prost(string, tag = "6")]
    pub(crate) role: String,
}

impl Sender {
    pub(crate) fn of(message: &Bytes) -> Result<Self, Status> {
        Self::decode(message.clone()).map_err(|error| Status::invalid_argument(error.to_string()))
    }

    pub(crate) fn write(&self, updates: Vec<Bytes>) -> RawWrite {
        let Self { device_id, role_id, election_id, role } = self.clone();
        RawWrite { device_id, role_id, election_id, role, updates, atomicity: 0 }
    }
}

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
        if updates > limits::BATCH_UPDATES {
            let limit = limits::BATCH_UPDATES;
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

/// Decodes a message, unless it would take too much memory.
pub(crate) fn decode_bounded<M: Message + Default>(shape: Shape, bytes: &Bytes) -> Result<M, Invalid> {
    let malformed = |error: &dyn std::fmt::Display| Invalid::new(Code::InvalidArgument, error.to_string());
    // No message grows by more than some hundred times.
    if bytes.len() > limits::DECODED_BYTES >> 10 {
        let size = wire::decoded_size(shape, bytes).map_err(|error| malformed(&error))?;
        if size > limits::DECODED_BYTES + bytes.len() {
            let (size, limit) = (size >> 20, limits::DECODED_BYTES >> 20);
            let message =
                format!("the message would decode to {size} MiB, which is over p4gate's limit of {limit} MiB");
            return Err(Invalid::new(Code::ResourceExhausted, message));
        }
    }
    M::decode(bytes.clone()).map_err(|error| malformed(&error))
}

/// Decodes a message. Bytes that another decoder might read differently are replaced by the encoding of what was read.
#[inline]
pub(crate) fn decode_strictly<M: Message + Default>(shape: Shape, bytes: &mut Bytes) -> Result<M, Invalid> {
    let encoding = wire::inspect(shape, bytes).map_err(|error| {
        let code =
            if matches!(error, WireError::UnknownField { .. }) { Code::Unavailable } else { Code::InvalidArgument };
        Invalid::new(code, error.to_string())
    })?;
    let message: M = decode_bounded(shape, bytes)?;
    if encoding == Encoding::Ambiguous {
        *bytes = crate::grpc::keeping(message.encode_to_vec().into(), bytes.clone());
    }
    Ok(message)
}
