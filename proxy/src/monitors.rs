//! Monitors: woven into each pipeline that is pushed, and kept out of the controller's sight.

mod hiding;
mod reports;
mod seal;

pub(crate) use hiding::{edit_for, edited};
pub(crate) use reports::Reports;
pub(crate) use seal::Seal;

use crate::pipeline::{LoadedModel, Pipeline};
use crate::report::undecided;
use crate::settings::Settings;
use p4gate_p4info::{Code, Engine, Invalid, Origin, Update};
use p4gate_policy::{Bound, Policy};
use p4gate_proto::{DeviceConfig, v1};
use p4gate_verify::Refusal;
use p4gate_weave::{Error, REPORT_SESSION, ReportKey};
use std::sync::Arc;

/// The P4Info id of the counter that has a cell for each monitor.
pub(crate) const COUNTER_ID: u32 = 0x12ff_fff4;

fn refuse(message: impl Into<String>) -> Refusal {
    Refusal::Invalid(Invalid::new(Code::FailedPrecondition, message))
}

/// The pipeline that the switch is to get for a config that a controller pushes, and the policy bound to it.
pub(crate) fn prepare(
    config: v1::ForwardingPipelineConfig,
    policy: &Policy,
    models: &[LoadedModel],
    settings: &Settings,
) -> Result<(Arc<Pipeline>, Arc<Bound>), Refusal> {
    if seal::has_marks(&config) {
        return Err(refuse("this config was read from behind a p4gate: push the program as it was compiled"));
    }
    let load = |config| {
        let pipeline = Pipeline::load(config, models).map_err(Refusal::Invalid)?;
        pipeline.bind(policy).map(|bound| (Arc::new(pipeline), bound)).map_err(refuse)
    };
    let Some(rule) = policy.first_monitored_rule() else { return load(config) };
    let cannot = |what: &str| refuse(format!("rule `{rule}` has a `monitor`, and {what}"));
    let json = match DeviceConfig::recognise(&config.p4_device_config) {
        DeviceConfig::Bmv2 { json } => json,
        DeviceConfig::TofinoBfrt { .. } | DeviceConfig::TofinoPacked { .. } => {
            return Err(cannot(
                "a Tofino's device config is a binary that cannot be woven: check the rule in the P4 source",
            ));
        }
        _ => return Err(cannot("only a BMv2 JSON can be woven")),
    };
    let (plain, bound) = load(config.clone())?;
    if plain.is_modelled() {
        return Err(cannot("a device config that `models` stands in for cannot be woven"));
    }
    if plain.program.schema.numbering.has(None, Origin::Rule) {
        return Err(cannot("a rule names a string, whose number only the switch knows"));
    }
    if config
        .p4info
        .iter()
        .flat_map(|it| &it.counters)
        .any(|it| it.preamble.as_ref().is_some_and(|it| it.id == COUNTER_ID))
    {
        return Err(cannot(&format!("the P4Info uses the id {COUNTER_ID}, which monitors count under")));
    }
    let mut key = ReportKey::default();
    let random = crate::tls::provider().secure_random;
    random.fill(&mut key).map_err(|_| undecided("the system gives no random numbers"))?;
    let woven = p4gate_weave::weave(json, &plain.program, &bound, &key, settings.check_options());
    let woven = woven.map_err(|error| match error {
        Error::Unproved(Refusal::Violated(violation)) => {
            let mut violation = Arc::unwrap_or_clone(violation);
            violation.summary = format!("even with its monitor, for some entries: {}", violation.summary);
            Refusal::Violated(violation.into())
        }
        Error::Unproved(Refusal::Undecided { rule, cause }) => {
            Refusal::Undecided { rule, cause: format!("the woven pipeline is not proved: {cause}") }
        }
        other => refuse(other.to_string()),
    })?;
    woven.notes.iter().for_each(|note| tracing::info!("the monitor of {note}"));
    let (pipeline, bound) =
        load(Seal::new(&config.p4_device_config, json, &bound, &woven, key).apply(&config, &woven))?;
    if pipeline.seal.as_ref().is_some_and(Seal::reports) && pipeline.cpu_ports(settings.cpu_port.as_ref()).len() != 1 {
        return Err(refuse("`monitor: report` needs to know the CPU port: give p4gate `--cpu-port`"));
    }
    Ok((pipeline, bound))
}

/// Refuses a controller's update to the session that carries reports.
pub(crate) fn spare_session(update: Update) -> Result<Update, Invalid> {
    match update {
        Update::Replication { engine: Engine::Clone, id: REPORT_SESSION, .. } => {
            Err(Invalid::new(Code::FailedPrecondition, format!("clone session {REPORT_SESSION} is kept for monitors")))
        }
        other => Ok(other),
    }
}
