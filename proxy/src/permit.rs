//! The leave that anything needs to be sent to a switch.

use p4gate_policy::Policy;
use p4gate_verify::{Approved, PacketScreen, Refusal, Verdict};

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

/// A verdict that was asked for with nothing staged, so that there is nothing to wait for.
pub(crate) fn decided(verdict: Verdict) -> Result<Approved, Refusal> {
    match verdict {
        Verdict::Safe(approved) => Ok(approved),
        Verdict::Wait => Err(crate::report::undecided("the checker waits, and nothing is staged")),
        Verdict::Refused(refusal) => Err(refusal),
    }
}
