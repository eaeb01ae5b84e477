//! The networks that a gate's switches form: those that have the same policy share one checker for its network rules.

use crate::locked;
use crate::settings::Settings;
use p4gate_policy::{Policy, SwitchId};
use p4gate_verify::NetworkChecker;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

pub(crate) struct Networks {
    /// Every switch of the gate.
    switches: Vec<Settings>,
    /// By the policy's hash. During a reload there are two, and each lacks the switches of the other.
    checkers: Mutex<HashMap<String, Weak<NetworkChecker>>>,
}

#[derive(Clone)]
pub(crate) struct NetworkMember {
    pub(crate) network: Arc<NetworkChecker>,
    pub(crate) switch: SwitchId,
}

impl Networks {
    pub(crate) fn new(switches: &[Settings]) -> Self {
        Self { switches: switches.to_vec(), checkers: Mutex::default() }
    }

    /// `None` if the policy has no rule about a network.
    pub(crate) fn member(&self, policy: &Policy, settings: &Settings) -> Result<Option<NetworkMember>, String> {
        let Some(layout) = policy.network() else { return Ok(None) };
        let name = &settings.name;
        let switch = layout.switch(name).ok_or(format!("the policy's `network` has no switch named `{name}`"))?;
        if layout.rules().is_empty() {
            return Ok(None);
        }
        let is_guarded =
            |name: &String| self.switches.iter().any(|it| it.name == *name && it.policy.is(&settings.policy));
        if let Some(missing) = layout.switches().iter().find(|name| !is_guarded(name)) {
            return Err(format!(
                "the rules about the network need `{missing}` in the config, under the same policy file"
            ));
        }
        let mut checkers = locked(&self.checkers);
        checkers.retain(|_, checker| checker.strong_count() > 0);
        let known = checkers.get(policy.hash()).and_then(Weak::upgrade);
        let network = known.unwrap_or_else(|| NetworkChecker::new(layout.clone(), settings.budget));
        checkers.insert(policy.hash().into(), Arc::downgrade(&network));
        Ok(Some(NetworkMember { network, switch }))
    }
}
