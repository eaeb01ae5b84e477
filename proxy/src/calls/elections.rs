//! What the switch has told each stream about its standing. The switch elects; the gate only listens.

use crate::locked;
use crate::request::RawWrite;
use p4gate_proto::v1;
use std::sync::{Arc, Mutex, Weak};

#[derive(Default)]
pub(crate) struct Elections {
    seats: Mutex<Vec<Weak<Seat>>>,
}

/// One stream's part. It counts for as long as the stream holds it.
#[derive(Default)]
pub(super) struct Seat(Mutex<Standing>);

#[derive(Default)]
struct Standing {
    claim: Option<v1::MasterArbitrationUpdate>,
    /// `None` until the switch has answered this claim.
    is_primary: Option<bool>,
}

impl Elections {
    pub(super) fn seat(&self) -> Arc<Seat> {
        let (seat, mut seats) = (Arc::default(), locked(&self.seats));
        seats.retain(|seat| seat.strong_count() > 0);
        seats.push(Arc::downgrade(&seat));
        seat
    }

    /// `None` if no stream through the gate shows it either way.
    pub(super) fn is_primary(&self, sender: &RawWrite) -> Option<bool> {
        let judge = |seat: Arc<Seat>| {
            let standing = locked(&seat.0);
            let (claim, is_primary) = standing.claim.as_ref().zip(standing.is_primary)?;
            let role = claim.role.as_ref().map_or((0, ""), |role| (role.id, &role.name));
            if (claim.device_id, role) != (sender.device_id, (sender.role_id, &sender.role)) {
                return None;
            }
            let is_sender = claim.election_id.unwrap_or_default() == sender.election_id.unwrap_or_default();
            (is_sender || is_primary).then_some(is_sender && is_primary)
        };
        locked(&self.seats).iter().filter_map(Weak::upgrade).filter_map(judge).max()
    }
}

impl Seat {
    pub(super) fn claim(&self, claim: v1::MasterArbitrationUpdate) {
        let mut standing = locked(&self.0);
        // BMv2 does not answer a claim that changes nothing.
        if standing.claim.as_ref() != Some(&claim) {
            *standing = Standing { claim: Some(claim), is_primary: None };
        }
    }

    /// Whether this answer makes the stream primary anew.
    pub(super) fn hear(&self, answer: &v1::MasterArbitrationUpdate) -> bool {
        let is_primary = answer.status.as_ref().is_none_or(|status| status.code == 0);
        locked(&self.0).is_primary.replace(is_primary) != Some(true) && is_primary
    }

    pub(super) fn device(&self) -> Option<u64> {
        locked(&self.0).claim.as_ref().map(|claim| claim.device_id)
    }
}
