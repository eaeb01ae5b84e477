//! The leave that anything needs to be sent to a switch.

use p4gate_policy::Policy;
use p4gate_verify::{Approved, PacketScreen};

/// Only this module makes one, and everything that sends an update, a pipeline or a packet takes one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Permit(());

impl Permit {
    pub(crate) fn proved(_: &Approved) -> Self {
        Self(())
    }

    pub(crate) fn screened(screen: &PacketScreen, ports: &[u32], packet: &[u8]) -> Option<Self> {
        ports.iter().all(|&port| screen.is_safe_for_any_entries(port, packet)).then_some(Self(()))
    }

    /// A policy that enforces nothing lets everything through.
    pub(crate) fn audit_only(policy: &Policy) -> Option<Self> {
        policy.only_audits().then_some(Self(()))
    }
}
