//! Digests on their way to the controller. Each goes at once, in a list of its own.

use crate::store::Store;
use p4gate_model::Digest;
use p4gate_proto::v1::{self, p4_data::Data};
use std::collections::VecDeque;
use std::time::{Duration, Instant, SystemTime};

/// Past this many unacknowledged lists the oldest is forgotten, so its digest may be sent again.
const MAX_UNACKNOWLEDGED: usize = 1024;

#[derive(Default)]
pub(crate) struct Digests {
    lists_sent: u64,
    unacknowledged: VecDeque<(v1::DigestList, Instant, Duration)>,
}

impl Digests {
    /// `None` if no controller asked for this digest, or the same one still waits for its acknowledgement.
    pub(crate) fn list(&mut self, store: &Store, digest: &Digest) -> Option<v1::DigestList> {
        let (digest_id, config) = store.digest_config(&digest.name)?;
        let member =
            |value: &p4gate_p4info::Bits| v1::P4Data { data: Some(Data::Bitstring(value.to_canonical_bytes().into())) };
        let members = digest.values.iter().map(member).collect();
        let data = vec![v1::P4Data { data: Some(Data::Struct(v1::P4StructLike { members })) }];
        self.unacknowledged.retain(|(_, sent, patience)| sent.elapsed() < *patience);
        if self.unacknowledged.iter().any(|(list, ..)| list.digest_id == digest_id && list.data == data) {
            return None;
        }
        self.lists_sent += 1;
        let timestamp = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos().try_into().unwrap_or(0);
        let list = v1::DigestList { digest_id, list_id: self.lists_sent, data, timestamp };
        if self.unacknowledged.len() == MAX_UNACKNOWLEDGED {
            self.unacknowledged.pop_front();
        }
        let patience = Duration::from_nanos(config.ack_timeout_ns.try_into().unwrap_or(0));
        self.unacknowledged.push_back((list.clone(), Instant::now(), patience));
        Some(list)
    }

    pub(crate) fn acknowledge(&mut self, ack: v1::DigestListAck) {
        self.unacknowledged.retain(|(list, ..)| (list.digest_id, list.list_id) != (ack.digest_id, ack.list_id));
    }
}
