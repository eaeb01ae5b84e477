//! The five actions of SetForwardingPipelineConfig.

use super::mirror::Snapshot;
use super::standing::Survey;
use super::trust::{Doubt, Unsynced};
use super::{Call, Mirror, Worker, crashed};
use crate::client::SwitchClient;
use crate::grpc::Framed;
use crate::link::{self, Failure};
use crate::permit::Permit;
use crate::reader::Reader;
use crate::report::{Attempt, undecided};
use crate::request::{Sender, decode_bounded, decode_strictly};
use crate::{monitors, pipeline};
use bytes::Bytes;
use p4gate_p4info::{Code, Invalid, Update};
use p4gate_policy::{ControllerId, Mode};
use p4gate_proto::v1::{self, set_forwarding_pipeline_config_request::Action};
use p4gate_proto::{DeviceConfig, wire::Shape};
use p4gate_verify::{Approved, Refusal, Violation};
use std::sync::Arc;
use tonic::Status;

type Request = v1::SetForwardingPipelineConfigRequest;

/// A push that may go. COMMIT brings no mirror of its own.
struct Judged {
    approved: Approved,
    mirror: Option<Mirror>,
}

fn invalid(code: Code, message: impl Into<String>) -> Refusal {
    Refusal::Invalid(Invalid::new(code, message))
}

fn breach(rule: &str, summary: String) -> Refusal {
    Refusal::Violated(Arc::new(Violation { rule: rule.into(), summary, witness: None }))
}

fn send(_: Permit, switch: &SwitchClient, call: &Call, bytes: &[u8]) -> Result<(), Failure> {
    switch.call(link::SET_PIPELINE, &call.headers, Framed::raw(bytes)).map(drop)
}

impl Worker {
    pub(super) fn push(&mut self, call: Call, message: &Bytes) {
        // A copy, since the pipeline keeps parts of it, and must not keep the message's room.
        let outcome = self.surviving(|worker| worker.try_push(&call, Bytes::copy_from_slice(message)));
        let attempt = Attempt::new(call.caller.name(&self.policy), "a push");
        _ = call.reply.send(outcome.unwrap_or_else(|| Err(self.guard.reporter.refused(attempt, &crashed()))));
    }

    fn try_push(&mut self, call: &Call, mut bytes: Bytes) -> Result<(), Status> {
        let (guard, policy) = (self.guard.clone(), self.policy.clone());
        let refuse_whole =
            |status| guard.reporter.refused_whole(Attempt::new(call.caller.name(&policy), "a push"), status);
        let (who, sender) = (call.caller.identify(&policy).map_err(refuse_whole)?, Sender::of(&bytes)?);
        let decoded = decode_strictly::<Request>(Shape::of::<Request>(), &mut bytes);
        let request: Request =
            decoded.clone().or_else(|_| decode_bounded(Shape::of::<Request>(), &bytes)).unwrap_or_default();
        self.turn_to(sender.device_id).map_err(refuse_whole)?;
        let synced = self.synchronise();
        let switch = synced.clone().or_else(|_| SwitchClient::connect(&guard, self.device.id)).map_err(refuse_whole)?;

        let hash = request.config.as_ref().map(|config| pipeline::hash(&config.p4_device_config));
        let (action, update) = (request.action(), format!("{} a pipeline", request.action().as_str_name()));
        let attempt = Attempt { pipeline: hash.as_deref(), ..Attempt::new(call.caller.name(&policy), &update) };
        let judged =
            self.surviving(|worker| worker.judge_push(decoded.map_err(Refusal::Invalid)?, who, &synced, attempt));
        let (permit, objections, mut mirror) =
            match (judged.unwrap_or_else(|| Err(crashed())), Permit::audit_only(&policy)) {
                (Ok(Judged { approved, mirror }), _) => {
                    (Permit::proved(&approved), approved.would_refuse().to_vec(), mirror)
                }
                (Err(refusal), Some(permit)) => (permit, vec![refusal], None),
                (Err(refusal), None) => return Err(guard.reporter.refused(attempt, &refusal)),
            };
        guard.overruled(attempt, &objections)?;
        if call.reply.is_closed() {
            return Ok(());
        }
        if let Some(woven) = mirror.as_ref().map(|mirror| &mirror.pipeline).filter(|it| it.seal.is_some()) {
            bytes = prost::Message::encode_to_vec(&Request { config: Some(woven.config().clone()), ..request.clone() })
                .into();
        }
        if action == Action::Verify {
            return Ok(send(permit, &switch, call, &bytes)?);
        }

        self.tally_monitors(true);
        self.set_report_session(false, call, &sender);
        // Other switches may have changed since the verdict. This one holds until the switch has been read again.
        if let Some(member) = self.member.as_ref().filter(|_| action != Action::VerifyAndSave && !policy.only_audits())
            && let Some(Err(refusal)) =
                mirror.as_mut().or(self.pipelines.addressed_mut()).map(|it| it.judge_pipeline(Some(member), true))
        {
            self.set_report_session(true, call, &sender);
            return Err(guard.reporter.refused(attempt, &refusal));
        }
        // No packet may be screened for one program and run on another.
        guard.screen.send_replace(None);
        let outcome = send(permit, &switch, call, &bytes);
        self.trust.retry_now();
        if let Err(failure) = outcome {
            self.hidden.may_be_half_pushed |= matches!(action, Action::VerifyAndSave | Action::ReconcileAndCommit);
            self.distrust(if matches!(failure, Failure::Lost(_)) { Doubt::StillChanging } else { Doubt::Wrong });
            self.set_report_session(true, call, &sender);
            return Err(failure.into());
        }
        tracing::info!(controller = attempt.controller, pipeline = hash, "{update}");
        // The switch's OK is not taken on trust: it is read before the next verdict.
        let is_foreseen = objections.is_empty() && action != Action::ReconcileAndCommit;
        let doubt = if is_foreseen || action == Action::Commit { Doubt::Routine } else { Doubt::Wrong };
        self.install(action, mirror, doubt);
        self.set_report_session(true, call, &sender);
        // The next Write will not wait for that, and could not be judged on a read that it had overtaken.
        if policy.only_audits() && action != Action::ReconcileAndCommit {
            _ = self.synchronise();
        }
        Ok(())
    }

    fn install(&mut self, action: Action, mirror: Option<Mirror>, doubt: Doubt) {
        self.distrust(doubt);
        self.trust.pushed(doubt);
        match &mirror {
            Some(_) => self.hidden = Default::default(),
            None if action == Action::Commit => {}
            None => self.hidden.outlive(self.pipelines.addressed()),
        }
        self.pipelines.pushed(action, mirror);
        (self.device.is_settled, self.survey) = (true, Survey::default());
        self.mirror_replaced();
    }

    fn judge_push(
        &mut self,
        request: Request,
        who: Option<ControllerId>,
        synced: &Result<SwitchClient, Unsynced>,
        attempt: Attempt,
    ) -> Result<Judged, Refusal> {
        let (action, member) = (request.action(), self.member.clone());
        let judge = |mirror: &mut Mirror| mirror.judge_pipeline(member.as_ref(), false);
        let is_restricted = who.is_some_and(|who| self.policy.controllers()[who.0].is_restricted());
        if is_restricted && action != Action::Verify && !matches!(synced, Err(Unsynced::NoPipeline(_))) {
            let summary = "a controller with `tables` or a `clearance` may not replace the pipeline";
            self.object(attempt, breach(attempt.controller, summary.into()))?;
        }
        let in_sync = || match synced {
            Ok(switch) => Ok(Some(switch)),
            Err(Unsynced::NoPipeline(_)) => Ok(None),
            Err(Unsynced::Because(cause)) => Err(undecided(format!("the mirror is not in sync: {cause}"))),
        };
        let config = match (action, request.config) {
            (Action::Unspecified, _) => return Err(invalid(Code::InvalidArgument, "the request has no known action")),
            (Action::Commit, Some(config)) if config != v1::ForwardingPipelineConfig::default() => {
                return Err(invalid(Code::InvalidArgument, "COMMIT takes no config"));
            }
            (Action::Commit, _) => {
                in_sync()?;
                let is_saved = self.pipelines.is_saved();
                let saved = self.pipelines.addressed_mut().filter(|_| is_saved);
                let saved = saved.ok_or_else(|| invalid(Code::NotFound, "no config was saved through this p4gate"))?;
                let (approved, pipeline) = (judge(saved)?, saved.pipeline.clone());
                self.require_listed(pipeline.device_config(), attempt)?;
                return Ok(Judged { approved, mirror: None });
            }
            (_, config) => config.ok_or_else(|| invalid(Code::InvalidArgument, "the request has no config"))?,
        };
        self.require_listed(&config.p4_device_config, attempt)?;
        if action == Action::ReconcileAndCommit
            && self.pipelines.addressed().is_some_and(|old| old.pipeline.seal.is_some())
        {
            let cause = "BMv2 cannot carry the monitors' counter over to another pipeline: use VERIFY_AND_COMMIT";
            return Err(invalid(Code::Unimplemented, cause));
        }
        let facts = self.facts_with(&config.p4_device_config);
        let (pipeline, bound) = monitors::prepare(config, &self.policy, &self.models, &self.guard.settings)?;
        (facts.check_push)(action, DeviceConfig::recognise(pipeline.device_config()), pipeline.is_modelled())
            .map_err(Refusal::Invalid)?;
        self.guard.reporter.status().offered = Some(pipeline.program.clone());
        let mirror_of = |mut snapshot: Snapshot| {
            self.hidden.pass_on(facts, self.pipelines.addressed(), false, &mut snapshot.state);
            Mirror::new(pipeline.clone(), bound.clone(), snapshot, self.guard.settings.check_options())
        };
        let mut snapshot = Snapshot::new(&pipeline, Some(&bound));
        if action == Action::ReconcileAndCommit
            && let Some((switch, old)) = in_sync()?.zip(self.pipelines.addressed())
        {
            // Where defaults and replicas may not be carried over, the pipeline has to be safe without them too.
            let mut in_part = facts.reconciles_in_part.then(|| snapshot.clone());
            let mut carry = |entity: &v1::Entity| {
                let update = pipeline.decode_entity(entity)?;
                if !matches!(update, Update::Default { .. } | Update::Replication { .. }) {
                    in_part.iter_mut().try_for_each(|in_part| in_part.add(update.clone()))?;
                }
                Ok(snapshot.add(update)?)
            };
            let reader = Reader { switch, facts: self.device.facts, pipeline: &old.pipeline };
            let unread = reader
                .read_all_but_entries(&mut carry)
                .and_then(|()| reader.read_entries(&reader.tables(), &mut carry));
            if let [lost, ..] = &unread.map_err(|cause| invalid(Code::InvalidArgument, cause))?[..] {
                let name = &old.pipeline.program.table(lost.table).name;
                return Err(invalid(Code::InvalidArgument, format!("{name} cannot be carried over: {}", lost.cause)));
            }
            in_part.into_iter().try_for_each(|in_part| judge(&mut mirror_of(in_part)).map(drop))?;
        }
        let mut mirror = mirror_of(snapshot);
        Ok(Judged { approved: judge(&mut mirror)?, mirror: Some(mirror) })
    }

    fn require_listed(&self, device_config: &[u8], attempt: Attempt) -> Result<(), Refusal> {
        if pipeline::is_listed(&self.policy, device_config) {
            return Ok(());
        }
        self.object(attempt, breach("pipelines", format!("{} is not listed", pipeline::hash(device_config))))
    }

    /// An objection that follows the mode of the policy as a whole.
    fn object(&self, attempt: Attempt, refusal: Refusal) -> Result<(), Refusal> {
        let is_audit = self.policy.mode() == Mode::Audit;
        if is_audit && self.guard.overruled(attempt, std::slice::from_ref(&refusal)).is_ok() {
            Ok(())
        } else {
            Err(refusal)
        }
    }
}
