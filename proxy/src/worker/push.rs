//! The five actions of SetForwardingPipelineConfig.

use super::mirror::Snapshot;
use super::sync::{Doubt, Unsynced};
use super::{Call, Mirror, SLOW_CALL, Worker, crashed};
use crate::grpc::{self, Framed};
use crate::link::{self, Connection, Failure};
use crate::permit::Permit;
use crate::report::{Matter, undecided};
use crate::request::{RawWrite, decode_strictly};
use crate::{monitors, pipeline};
use bytes::Bytes;
use p4gate_p4info::{Code, Invalid, Update};
use p4gate_policy::{ControllerId, Mode};
use p4gate_proto::v1::{self, set_forwarding_pipeline_config_request::Action};
use p4gate_proto::wire::Shape;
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

impl Worker {
    pub(super) fn push(&mut self, call: Call, bytes: Bytes) {
        let outcome = self.surviving(|worker| worker.try_push(&call, bytes));
        _ = call.reply.send(outcome.unwrap_or_else(|| Err(crate::report::status_of(&crashed()))));
    }

    fn try_push(&mut self, call: &Call, mut bytes: Bytes) -> Result<(), Status> {
        let (guard, policy) = (self.guard.clone(), self.policy.clone());
        let who = call.caller.identify(&policy)?;
        let decoded = decode_strictly::<Request>(Shape::of::<Request>(), &mut bytes);
        let request = match &decoded {
            Ok(request) => request.clone(),
            Err(_) => prost::Message::decode(bytes.clone()).unwrap_or_default(),
        };
        self.turn_to(request.device_id)?;
        let synced = self.synchronise();
        let connection = synced.clone().or_else(|_| self.connect())?;

        let hash = request.config.as_ref().map(|config| pipeline::hash(&config.p4_device_config));
        let (action, update) = (request.action(), format!("{} a pipeline", request.action().as_str_name()));
        let matter = Matter { controller: call.caller.name(&policy), update: &update, pipeline: hash.as_deref() };
        let judged =
            self.surviving(|worker| worker.judge_push(decoded.map_err(Refusal::Invalid)?, who, &synced, matter));
        let (permit, objections, mut mirror) =
            match (judged.unwrap_or_else(|| Err(crashed())), Permit::audit_only(&policy)) {
                (Ok(Judged { approved, mirror }), _) => {
                    (Permit::proved(&approved), approved.would_refuse().to_vec(), mirror)
                }
                (Err(refusal), Some(permit)) => (permit, vec![refusal], None),
                (Err(refusal), None) => return Err(guard.reporter.refused(matter, &refusal)),
            };
        guard.reporter.overruled(matter, &objections)?;
        if call.reply.is_closed() {
            return Ok(());
        }
        if let Some(woven) = mirror.as_ref().map(|mirror| &mirror.pipeline).filter(|it| it.seal.is_some()) {
            bytes = prost::Message::encode_to_vec(&Request { config: Some(woven.config().clone()), ..request.clone() })
                .into();
        }
        if action == Action::Verify {
            return Ok(self.send_push(permit, &connection, call, &bytes)?);
        }

        let Request { device_id, role_id, election_id, role, .. } = request;
        let sender = RawWrite { device_id, role_id, election_id, role, ..RawWrite::default() };
        self.tally_monitors(true);
        self.set_report_session(false, call, &sender);
        // Other switches may have changed since the verdict. This one holds until the switch has been read again.
        if let Some(member) = self.member.as_ref().filter(|_| action != Action::VerifyAndSave && !policy.only_audits())
            && let Some(Err(refusal)) =
                mirror.as_mut().or(self.mirror.as_mut()).map(|it| it.judge_pipeline(Some(member), true))
        {
            self.set_report_session(true, call, &sender);
            return Err(guard.reporter.refused(matter, &refusal));
        }
        // No packet may be screened for one program and run on another.
        guard.screen.send_replace(None);
        let outcome = self.send_push(permit, &connection, call, &bytes);
        self.trust.forget_failure();
        if let Err(failure) = outcome {
            self.trust.may_be_half_pushed = matches!(action, Action::VerifyAndSave | Action::ReconcileAndCommit);
            self.distrust(if matches!(failure, Failure::Lost(_)) { Doubt::StillChanging } else { Doubt::Wrong });
            self.set_report_session(true, call, &sender);
            return Err(failure.into());
        }
        tracing::info!(controller = matter.controller, pipeline = hash, "{update}");
        // The switch's OK is not taken on trust: it is read before the next verdict.
        let is_foreseen = objections.is_empty() && action != Action::ReconcileAndCommit;
        self.distrust(if is_foreseen || action == Action::Commit { Doubt::Routine } else { Doubt::Wrong });
        self.install(action, mirror);
        self.set_report_session(true, call, &sender);
        Ok(())
    }

    fn send_push(&self, _: Permit, connection: &Connection, call: &Call, bytes: &[u8]) -> Result<(), Failure> {
        let patience =
            (self.guard.settings.switch_timeout * SLOW_CALL).max(grpc::timeout(&call.headers).unwrap_or_default());
        let exchange = connection.clone().call(link::SET_PIPELINE, call.headers.clone(), Framed::raw(bytes), patience);
        self.wait(self.runtime.spawn(exchange)).map(drop)
    }

    fn install(&mut self, action: Action, mirror: Option<Mirror>) {
        let was_saved = std::mem::replace(&mut self.is_saved, action == Action::VerifyAndSave);
        let old = if action == Action::Commit { None } else { std::mem::replace(&mut self.mirror, mirror) };
        match action {
            Action::VerifyAndSave if was_saved || self.behind.is_some() => {}
            Action::VerifyAndSave => self.behind = old,
            _ => (self.behind, self.remains) = (None, old.filter(|_| self.mirror.is_none()).map(|old| old.remains())),
        }
        // Until the switch has been read, nothing shows that it runs this pipeline.
        self.trust.forget_connection();
        (self.is_device_settled, self.has_survey_crashed) = (true, false);
        self.mirror_replaced();
    }

    fn judge_push(
        &mut self,
        request: Request,
        who: Option<ControllerId>,
        synced: &Result<Connection, Unsynced>,
        matter: Matter,
    ) -> Result<Judged, Refusal> {
        let (action, member) = (request.action(), self.member.clone());
        let judge = |mirror: &mut Mirror| mirror.judge_pipeline(member.as_ref(), false);
        let is_restricted = who.is_some_and(|who| self.policy.controllers()[who.0].is_restricted());
        if is_restricted && action != Action::Verify && !matches!(synced, Err(Unsynced::NoPipeline(_))) {
            let summary = "a controller with `tables` or a `clearance` may not replace the pipeline";
            self.object(matter, breach(matter.controller, summary.into()))?;
        }
        let in_sync = || match synced {
            Ok(connection) => Ok(Some(connection)),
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
                let saved = self.mirror.as_mut().filter(|_| self.is_saved);
                let saved = saved.ok_or_else(|| invalid(Code::NotFound, "no config was saved through this p4gate"))?;
                let (approved, pipeline) = (judge(saved)?, saved.pipeline.clone());
                self.require_listed(pipeline.device_config(), matter)?;
                return Ok(Judged { approved, mirror: None });
            }
            (_, config) => config.ok_or_else(|| invalid(Code::InvalidArgument, "the request has no config"))?,
        };
        self.require_listed(&config.p4_device_config, matter)?;
        if action == Action::ReconcileAndCommit && self.mirror.as_ref().is_some_and(|old| old.pipeline.seal.is_some()) {
            let cause = "BMv2 cannot carry the monitors' counter over to another pipeline: use VERIFY_AND_COMMIT";
            return Err(invalid(Code::Unimplemented, cause));
        }
        let (pipeline, bound) = monitors::prepare(config, &self.policy, &self.models, &self.guard.settings)?;
        self.guard.reporter.status().offered = Some(pipeline.program.clone());
        let mirror_of = |mut snapshot: Snapshot| {
            self.last_state().into_iter().for_each(|old| snapshot.state.pushed_over(old));
            Mirror::new(pipeline.clone(), bound.clone(), snapshot, self.guard.settings.check_options())
        };
        let mut snapshot = Snapshot::new(&pipeline, Some(&bound));
        if action == Action::ReconcileAndCommit
            && let Some((connection, old)) = in_sync()?.zip(self.mirror.as_ref())
        {
            // BMv2 carries over neither defaults nor replicas, so the pipeline has to be safe without them too.
            let mut as_on_bmv2 = snapshot.clone();
            let carried = self.read_back(connection, &old.pipeline, |entity| {
                let update = pipeline.decode_entity(entity)?;
                if !matches!(update, Update::Default { .. } | Update::Replication { .. }) {
                    as_on_bmv2.add(update.clone())?;
                }
                snapshot.add(update)
            });
            if let [table, ..] = &carried.map_err(|cause| invalid(Code::InvalidArgument, cause))?[..] {
                return Err(undecided(format!("the switch cannot read {table}")));
            }
            judge(&mut mirror_of(as_on_bmv2))?;
        }
        let mut mirror = mirror_of(snapshot);
        Ok(Judged { approved: judge(&mut mirror)?, mirror: Some(mirror) })
    }

    fn require_listed(&self, device_config: &[u8], matter: Matter) -> Result<(), Refusal> {
        if pipeline::is_listed(&self.policy, device_config) {
            return Ok(());
        }
        self.object(matter, breach("pipelines", format!("{} is not listed", pipeline::hash(device_config))))
    }

    /// An objection that follows the mode of the policy as a whole.
    fn object(&self, matter: Matter, refusal: Refusal) -> Result<(), Refusal> {
        let is_audit = self.policy.mode() == Mode::Audit;
        if is_audit && self.guard.reporter.overruled(matter, std::slice::from_ref(&refusal)).is_ok() {
            Ok(())
        } else {
            Err(refusal)
        }
    }
}
