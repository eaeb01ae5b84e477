//! Who is at the other end of a connection.

use p4gate_policy::{ControllerId, Policy};
use std::net::IpAddr;
use tonic::Status;

pub(crate) struct Caller {
    /// The DNS and URI names in its certificate.
    names: Vec<String>,
    /// What it is called if the policy has no name for it.
    label: String,
}

impl Caller {
    pub(crate) fn new(address: IpAddr, names: Vec<String>) -> Self {
        Self { label: names.first().map_or_else(|| address.to_string(), |name| crate::report::plain(name, 255)), names }
    }

    /// `None` if the policy lets anyone connect.
    pub(crate) fn identify(&self, policy: &Policy) -> Result<Option<ControllerId>, Status> {
        // Only a DNS name, which has no colon, is the same in any case.
        let is_ours = |identity: &str| {
            self.names
                .iter()
                .any(|name| name == identity || (!name.contains(':') && name.eq_ignore_ascii_case(identity)))
        };
        match policy.controllers().iter().position(|controller| is_ours(&controller.identity)) {
            None if !policy.controllers().is_empty() => {
                Err(Status::permission_denied(format!("{} is not among the policy's controllers", self.label)))
            }
            found => Ok(found.map(ControllerId)),
        }
    }

    pub(crate) fn name<'a>(&'a self, policy: &'a Policy) -> &'a str {
        self.identify(policy).ok().flatten().map_or(&self.label, |id| &policy.controllers()[id.0].name)
    }
}
