//! What the switch has told each stream about its standing. The switch elects; the gate only listens.

use crate::caller::Caller;
use crate::locked;
use crate::request::Sender;
use p4gate_proto::v1;
use std::sync::{Arc, Mutex, Weak};

#[derive(Default)]
pub(crate) struct Elections {
    streams: Mutex<Vec<Weak<StreamRole>>>,
}

/// One stream's part. It counts for as long as the stream holds it.
pub(super) struct StreamRole(Mutex<Claim>, Arc<Caller>);

#[derive(Default)]
struct Claim {
    claim: Option<v1::MasterArbitrationUpdate>,
    /// `None` until the switch has answered this claim.
    is_primary: Option<bool>,
}

impl Elections {
    pub(super) fn enter(&self, caller: Arc<Caller>) -> Arc<StreamRole> {
        let (stream, mut streams) = (Arc::new(StreamRole(Mutex::default(), caller)), locked(&self.streams));
        streams.retain(|stream| stream.strong_count() > 0);
        streams.push(Arc::downgrade(&stream));
        stream
    }

    /// Whether a primary has its stream on this caller's connection.
    pub(crate) fn has_primary(&self, caller: &Arc<Caller>) -> bool {
        let is_its =
            |stream: Arc<StreamRole>| Arc::ptr_eq(&stream.1, caller) && locked(&stream.0).is_primary == Some(true);
        locked(&self.streams).iter().filter_map(Weak::upgrade).any(is_its)
    }

    /// `None` if no stream through the gate shows it either way.
    pub(super) fn is_primary(&self, sender: &Sender) -> Option<bool> {
        let judge = |stream: Arc<StreamRole>| {
            let standing = locked(&stream.0);
            let (claim, is_primary) = standing.claim.as_ref().zip(standing.is_primary)?;
            let role = claim.role.as_ref().map_or((0, ""), |role| (role.id, &role.name));
            if (claim.device_id, role) != (sender.device_id, (sender.role_id, &sender.role)) {
                return None;
            }
            let is_sender = claim.election_id.unwrap_or_default() == sender.election_id.unwrap_or_default();
            (is_sender || is_primary).then_some(is_sender && is_primary)
        };
        locked(&self.streams).iter().filter_map(Weak::upgrade).filter_map(judge).max()
    }
}

impl StreamRole {
    pub(super) fn claim(&self, claim: v1::MasterArbitrationUpdate) {
        let mut standing = locked(&self.0);
        // BMv2 does not answer a claim that changes nothing.
        if standing.claim.as_ref() != Some(&claim) {
            *standing = Claim { claim: Some(claim), is_primary: None };
        }
    }

    /// Whether this answer makes the stream primary anew.
    pub(super) fn hear(&self, answer: &v1::MasterArbitrationUpdate) -> bool {
        let is_primary = answer.status.as_ref().is_none_or(|status| status.code == 0);
        locked(&self.0).is_primary.replace(is_primary) != Some(true) && is_primary
    }

    pub(super) fn is_backup(&self) -> bool {
        locked(&self.0).is_primary == Some(false)
    }

    pub(super) fn device(&self) -> Option<u64> {
        locked(&self.0).claim.as_ref().map(|claim| claim.device_id)
    }
}
