//! Imitates other switches, where they differ from the specification in what a controller or a gate can see.
//!
//! It is written from their sources and shares nothing with the gate's own account of them, so that each tests the other.

mod pi;
mod pins;
mod tofino;

pub(crate) use pi::ServerConfig;

use crate::store::{self, Store};
use p4gate_proto::v1::{self, write_request::Atomicity};
use p4gate_proto::{SwitchKind, write_status};
use std::path::PathBuf;
use tonic::Status;

/// The default imitates nothing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Imitation {
    pub kind: SwitchKind,
    /// A BMv2 JSON that runs the packets when the device config is a Tofino's, or empty.
    pub program: Option<Vec<u8>>,
    /// The same as P4 source. It wins over `program`.
    pub source: Option<p4gate_model::Source>,
    /// Keeps the last pipeline for the next start, as Stratum does.
    pub pipeline_file: Option<PathBuf>,
}

impl Imitation {
    pub fn of(kind: SwitchKind) -> Self {
        Self { kind, ..Self::default() }
    }

    pub(crate) fn runs_pi(&self) -> bool {
        matches!(self.kind, SwitchKind::Bmv2 | SwitchKind::StratumBmv2)
    }

    pub(crate) fn is_stratum(&self) -> bool {
        matches!(self.kind, SwitchKind::StratumBmv2 | SwitchKind::StratumTofino)
    }

    pub(crate) fn api_version(&self) -> Result<&'static str, Status> {
        match self.kind {
            SwitchKind::Bmv2 => Ok("1.3.0"),
            SwitchKind::StratumBmv2 | SwitchKind::StratumTofino => Ok("1.4.0-rc.5"),
            SwitchKind::SonicPins => Err(Status::unimplemented("")),
            _ => Ok("1.5.0"),
        }
    }

    pub(crate) fn write(&self, store: &mut Store, updates: &[v1::Update], atomicity: Atomicity) -> Result<(), Status> {
        match self.kind {
            _ if self.runs_pi() => pi::write(store, updates, atomicity),
            SwitchKind::StratumTofino => tofino::write(store, updates, atomicity),
            SwitchKind::SonicPins => pins::write(store, updates),
            _ => write_status(&store.write(updates, atomicity), "One or more updates failed"),
        }
    }

    /// What is sent, and how the call ends after that.
    pub(crate) fn read(&self, store: &Store, filters: &[v1::Entity]) -> (Vec<v1::Entity>, Result<(), Status>) {
        let read = |filter| match self.kind {
            _ if self.runs_pi() => pi::read(store, filter),
            SwitchKind::SonicPins => pins::read(store, filter),
            _ => store.read(filter).map_err(store::status),
        };
        match self.kind {
            SwitchKind::StratumTofino => tofino::read(store, filters),
            _ => match filters.iter().map(read).collect::<Result<Vec<_>, _>>() {
                Ok(found) => (found.into_iter().flatten().collect(), Ok(())),
                Err(status) => (Vec::new(), Err(status)),
            },
        }
    }
}

fn entity_of(update: &v1::Update) -> Option<&v1::entity::Entity> {
    update.entity.as_ref()?.entity.as_ref()
}
