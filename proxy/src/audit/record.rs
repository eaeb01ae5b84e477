//! What a line of the log says.

use crate::status::Ruling;
use p4gate_verify::Witness;
use serde::Serialize;

/// Two that are equal are repeats of each other.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize)]
pub(crate) struct Record {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) switch: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) device: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) controller: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) verdict: Option<Ruling>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) event: Option<Event>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) rule: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) update: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) policy: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) pipeline: Option<String>,
    /// Tells apart refusals of a whole call, which have no update or rule to do so.
    #[serde(skip)]
    pub(crate) code: Option<tonic::Code>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Event {
    Standing,
    Drift,
    SideDoor,
    SideDoorDenied,
    UnknownController,
    PolicyLoaded,
    PolicyRefused,
    TornLine,
    MonitorHits,
    MonitorReport,
    MonitorsIncomplete,
    Skipped,
    RecordsLost,
    TableUnread,
}

#[derive(Serialize)]
struct Line<'a> {
    version: u32,
    time: &'a str,
    #[serde(flatten)]
    record: &'a Record,
    #[serde(flatten)]
    detail: Detail<'a>,
}

/// What may differ between repeats.
#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Detail<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) message: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) witness: Option<&'a Witness>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) repeats: Option<u64>,
}

/// A line as far as it is known before its place in the chain is.
pub(super) struct Unchained(Vec<u8>);

impl Unchained {
    pub(super) fn new(record: &Record, detail: Detail) -> serde_json::Result<Self> {
        serde_json::to_vec(&Line { version: 1, time: &super::now(), record, detail }).map(Self)
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn after(&self, previous: Option<&str>) -> Vec<u8> {
        let field = format!(",\"previous\":{}}}", serde_json::Value::from(previous));
        [&self.0[..self.0.len() - 1], field.as_bytes()].concat()
    }
}
