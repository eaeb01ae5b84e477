//! Who is primary for each role. P4Runtime, "Client Arbitration and Controller Replication".

use p4gate_proto::rpc;
use p4gate_proto::v1::{self, stream_message_response::Update};
use std::collections::BTreeMap;
use tokio::sync::mpsc;
use tonic::{Code, Status};

pub(crate) type Outbox = mpsc::Sender<Result<v1::StreamMessageResponse, Status>>;

/// The room in an outbox that packets leave free, so that a slow reader still hears of elections.
const RESERVED: usize = 256;

#[derive(Default)]
pub(crate) struct Elections {
    roles: BTreeMap<String, Role>,
}

#[derive(Default)]
struct Role {
    /// The highest id ever seen. Only a controller that holds it is primary.
    highest: Option<v1::Uint128>,
    /// As the last primary gave it, with its config.
    declared: Option<v1::Role>,
    controllers: Vec<Controller>,
}

struct Controller {
    election_id: Option<v1::Uint128>,
    outbox: Outbox,
}

impl Elections {
    pub(crate) fn arbitrate(&mut self, outbox: &Outbox, update: v1::MasterArbitrationUpdate) -> Result<(), Status> {
        let name = update.role.as_ref().map_or("", |role| &role.name);
        if self.roles.iter().any(|(other, role)| other != name && role.position(outbox).is_some()) {
            return Err(Status::failed_precondition("A stream cannot change its role"));
        }
        let role = self.roles.entry(name.into()).or_default();
        let election_id = update.election_id;
        let is_rival = |other: &Controller| other.election_id == election_id && !other.outbox.same_channel(outbox);
        if election_id.is_some() && role.controllers.iter().any(is_rival) {
            return Err(Status::invalid_argument("Election id already exists"));
        }
        let was_primary = role.primary().is_some_and(|primary| primary.outbox.same_channel(outbox));
        role.controllers.retain(|controller| !controller.outbox.same_channel(outbox));
        role.controllers.push(Controller { election_id, outbox: outbox.clone() });
        let rank = |id: Option<v1::Uint128>| id.map(|id| (id.high, id.low));
        let wins = election_id.is_some() && rank(election_id) >= rank(role.highest);
        if wins || (role.declared.is_none() && !name.is_empty()) {
            role.declared = update.role;
        }
        if wins {
            role.highest = election_id;
        }
        let first_told = if wins || was_primary { 0 } else { role.controllers.len() - 1 };
        role.announce(update.device_id, first_told);
        Ok(())
    }

    pub(crate) fn leave(&mut self, device_id: u64, outbox: &Outbox) {
        for role in self.roles.values_mut() {
            let Some(position) = role.position(outbox) else { continue };
            let gone = role.controllers.remove(position);
            if role.is_primary(&gone) {
                role.announce(device_id, 0);
            }
        }
    }

    pub(crate) fn require_primary(&self, role: &str, election_id: Option<v1::Uint128>) -> Result<(), Status> {
        match self.roles.get(role).map(Role::primary) {
            Some(Some(primary)) if primary.election_id == election_id => Ok(()),
            None if !role.is_empty() => Err(Status::not_found(format!("No controller has taken the role {role:?}"))),
            _ => Err(Status::permission_denied("Not primary")),
        }
    }

    pub(crate) fn is_primary(&self, outbox: &Outbox) -> bool {
        self.roles.values().filter_map(Role::primary).any(|primary| primary.outbox.same_channel(outbox))
    }

    /// A primary that has fallen far behind misses the message, as it would on a real CPU port.
    pub(crate) fn tell_primaries(&self, message: &v1::StreamMessageResponse) {
        let primaries = self.roles.values().filter_map(Role::primary);
        for primary in primaries.filter(|primary| primary.outbox.capacity() > RESERVED) {
            _ = primary.outbox.try_send(Ok(message.clone()));
        }
    }

    pub(crate) fn dismiss_all(&mut self) {
        for controller in std::mem::take(&mut self.roles).into_values().flat_map(|role| role.controllers) {
            _ = controller.outbox.try_send(Err(Status::unavailable("The switch is shutting down")));
        }
    }
}

impl Role {
    fn position(&self, outbox: &Outbox) -> Option<usize> {
        self.controllers.iter().position(|controller| controller.outbox.same_channel(outbox))
    }

    fn is_primary(&self, controller: &Controller) -> bool {
        controller.election_id.is_some() && controller.election_id == self.highest
    }

    fn primary(&self) -> Option<&Controller> {
        self.controllers.iter().find(|controller| self.is_primary(controller))
    }

    /// Tells the controllers from position `first` on where they stand.
    fn announce(&self, device_id: u64, first: usize) {
        for controller in &self.controllers[first..] {
            let (code, message) = match self.primary() {
                Some(_) if self.is_primary(controller) => (Code::Ok, "Is primary"),
                Some(_) => (Code::AlreadyExists, "Is backup"),
                None => (Code::NotFound, "There is no primary"),
            };
            let status = Some(rpc::Status { code: code.into(), message: message.into(), details: Vec::new() });
            let update = v1::MasterArbitrationUpdate {
                device_id,
                role: self.declared.clone(),
                election_id: self.highest,
                status,
            };
            _ = controller.outbox.try_send(Ok(v1::StreamMessageResponse { update: Some(Update::Arbitration(update)) }));
        }
    }
}
