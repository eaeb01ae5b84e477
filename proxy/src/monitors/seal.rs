//! A woven JSON begins with the config that it was made from, so the switch holds all that a restarted gate needs.

use super::COUNTER_ID;
use bytes::Bytes;
use p4gate_policy::{Bound, Reaction};
use p4gate_proto::wire::{self, Value};
use p4gate_proto::{DeviceConfig, config, v1};
use p4gate_weave::{ReportKey, Woven};
use prost::encoding;
use serde::{Deserialize, Serialize};

const OPENING: &str = "{\"p4gate_seal_1\":";
const ANNOTATION: &str = "@p4gate_monitors";
/// In the legacy `P4DeviceConfig` wrapper.
const DEVICE_DATA: u32 = 3;

#[derive(Serialize, Deserialize)]
pub(crate) struct Seal {
    /// By their cells in the counter.
    pub(crate) monitors: Vec<SealedMonitor>,
    pub(crate) counter: String,
    /// The hash of the woven JSON, without this seal.
    pub(crate) woven: String,
    #[serde(with = "hex")]
    pub(crate) key: ReportKey,
    /// The controller's device config is these three in a row.
    #[serde(with = "hex")]
    before: Vec<u8>,
    json: String,
    #[serde(with = "hex")]
    after: Vec<u8>,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct SealedMonitor {
    pub(crate) rule: String,
    pub(crate) reaction: String,
    /// Changes with what the rule says.
    meaning: String,
}

fn monitors_of(bound: &Bound) -> Vec<SealedMonitor> {
    let seal = |monitor: &p4gate_policy::Monitor| {
        let meaning = crate::sha256(p4gate_weave::fingerprint(bound, &monitor.rule).as_bytes());
        SealedMonitor { rule: monitor.rule.clone(), reaction: monitor.reaction.name().into(), meaning }
    };
    bound.monitors.iter().map(seal).collect()
}

fn is_ours(counter: &config::Counter) -> bool {
    counter.preamble.as_ref().is_some_and(|it| it.id == COUNTER_ID && it.annotations == [ANNOTATION])
}

fn sealed_part(device_config: &[u8]) -> Option<&[u8]> {
    let DeviceConfig::Bmv2 { json } = DeviceConfig::recognise(device_config) else { return None };
    json.strip_prefix(OPENING.as_bytes())
}

/// Whether any of the config would be taken for a gate's work.
pub(super) fn has_marks(config: &v1::ForwardingPipelineConfig) -> bool {
    sealed_part(&config.p4_device_config).is_some() || config.p4info.iter().flat_map(|it| &it.counters).any(is_ours)
}

impl Seal {
    /// `json` is a part of `device_config`.
    pub(super) fn new(device_config: &Bytes, json: &[u8], bound: &Bound, woven: &Woven, key: ReportKey) -> Self {
        let start = json.as_ptr().addr() - device_config.as_ptr().addr();
        Self {
            monitors: monitors_of(bound),
            counter: woven.counter.clone(),
            woven: crate::sha256(&woven.json),
            key,
            before: device_config[..start].into(),
            json: String::from_utf8_lossy(json).into(),
            after: device_config[start + json.len()..].into(),
        }
    }

    /// The config for the switch. It has the controller's cookie, and its wrapper if it had one.
    pub(super) fn apply(&self, config: &v1::ForwardingPipelineConfig, woven: &Woven) -> v1::ForwardingPipelineConfig {
        let seal = serde_json::to_vec(self).expect("a seal holds only text");
        let mut device_config = [OPENING.as_bytes(), &seal, b",", &woven.json[1..]].concat();
        if !self.before.is_empty() {
            let json = std::mem::take(&mut device_config);
            for field in wire::fields(&config.p4_device_config).flatten() {
                match field {
                    (DEVICE_DATA, _) => {}
                    (tag, Value::Number(number)) => encoding::uint64::encode(tag, &number, &mut device_config),
                    (tag, Value::Bytes(bytes)) => encoding::bytes::encode(tag, &bytes.to_vec(), &mut device_config),
                }
            }
            encoding::bytes::encode(DEVICE_DATA, &json, &mut device_config);
        }
        let (name, annotations) = (self.counter.clone(), vec![ANNOTATION.into()]);
        let mut p4info = config.p4info.clone().unwrap_or_default();
        p4info.counters.push(config::Counter {
            preamble: Some(config::Preamble {
                id: COUNTER_ID,
                alias: name.clone(),
                name,
                annotations,
                ..Default::default()
            }),
            spec: Some(config::CounterSpec { unit: config::counter_spec::Unit::Packets.into() }),
            size: self.monitors.len() as i64,
            ..Default::default()
        });
        v1::ForwardingPipelineConfig { p4info: Some(p4info), p4_device_config: device_config.into(), ..config.clone() }
    }

    /// Turns as much of a switch's config as is given back into the controller's.
    pub(crate) fn remove(config: &mut v1::ForwardingPipelineConfig) -> Option<Self> {
        config.p4info.iter_mut().for_each(|p4info| p4info.counters.retain(|counter| !is_ours(counter)));
        let mut seal =
            Self::deserialize(&mut serde_json::Deserializer::from_slice(sealed_part(&config.p4_device_config)?))
                .ok()?;
        let json = std::mem::take(&mut seal.json);
        config.p4_device_config = [&seal.before, json.as_bytes(), &seal.after].concat().into();
        Some(seal)
    }

    pub(crate) fn reports(&self) -> bool {
        self.monitors.iter().any(|monitor| monitor.reaction == Reaction::Report.name())
    }

    /// Whether a pipeline with this seal, or none, has just the monitors that the policy asks for.
    pub(crate) fn fits(seal: Option<&Self>, bound: &Bound) -> bool {
        seal.map_or(&[][..], |seal| &seal.monitors) == monitors_of(bound)
    }
}
