//! Turns each monitored rule into code at hooks, and into what has to be proved of that code.

use crate::check::{Check, Fate};
use crate::code::{Data, Step, Test, operand};
use crate::loom::{Control, Joint, Side};
use crate::memory::Memory;
use crate::report::{ReportKey, Reporting};
use crate::{Error, restore, shape};
use p4gate_model::DROP_PORT;
use p4gate_policy::{At, Bound, Condition, Kind, Monitor, Reaction};
use p4gate_verify::MonitorClaim;
use serde_json::json;

pub(crate) struct Weaver<'p> {
    pub(crate) memory: Memory<'p>,
    /// Has a cell for each monitor.
    pub(crate) counter: String,
    /// What a monitor cannot see.
    pub(crate) notes: Vec<String>,
    reporting: Option<Reporting>,
    /// For each copy that is about to leave.
    on_leaving: Vec<Step>,
    /// For a packet that ingress drops, and for one that egress does.
    on_drop: [Vec<Step>; 2],
}

impl<'p> Weaver<'p> {
    pub(crate) fn new(mut memory: Memory<'p>, monitors: &[Monitor], key: &ReportKey) -> Result<Self, Error> {
        let counter = format!("{}.hits", memory.loom.prefix());
        let cells = json!({"name": counter, "size": monitors.len(), "is_direct": false});
        memory.loom.document.add("counter_arrays", cells);
        let reports = monitors.iter().any(|monitor| monitor.reaction == Reaction::Report);
        let reporting = reports.then(|| Reporting::new(&mut memory, monitors.len(), key));
        let (reporting, (notes, on_leaving, on_drop)) =
            (reporting.transpose().map_err(Error::Program)?, Default::default());
        Ok(Self { memory, counter, notes, reporting, on_leaving, on_drop })
    }

    /// Those that only watch come first, so that they see what the program did. Then those that mend, then the rest.
    pub(crate) fn add_all(&mut self, bound: &Bound) -> Result<Vec<MonitorClaim>, Error> {
        let mut monitors: Vec<_> = bound.monitors.iter().enumerate().collect();
        monitors.sort_by_key(|(_, monitor)| (monitor.reaction.prevents(), monitor.reaction == Reaction::Drop));
        let add = |(position, monitor): (usize, &Monitor)| {
            let rule = bound.rules.iter().find(|rule| rule.name == monitor.rule);
            let claim = rule
                .ok_or("it is no rule about one packet".into())
                .and_then(|rule| self.add(position, monitor, &rule.kind));
            claim.map_err(|cause| Error::Rule { rule: monitor.rule.clone(), cause })
        };
        monitors.into_iter().map(add).collect()
    }

    fn add(&mut self, position: usize, monitor: &Monitor, kind: &Kind) -> Result<MonitorClaim, String> {
        let (at, condition) = match kind {
            Kind::Assert { at, condition } => (*at, condition.clone()),
            Kind::WellFormed => {
                let note = "sees only which headers leave, so writes are still judged by the whole rule";
                self.notes.push(format!("{}: {note}", monitor.rule));
                (None, shape::condition(self.memory.program))
            }
            _ => return Err("a switch cannot check this kind of rule".into()),
        };
        let mut claim = MonitorClaim {
            rule: monitor.rule.clone(),
            prevents: monitor.reaction.prevents(),
            alarms: Vec::new(),
            broken: kind.clone(),
            checked: Kind::Assert { at, condition: condition.clone() },
        };
        let reaction = match monitor.reaction {
            Reaction::Drop => vec![Step::drop()],
            Reaction::Restore => restore::code(&mut self.memory, at, &condition)?,
            Reaction::Count => Vec::new(),
            Reaction::Report => {
                let (port, will_clone) = (self.memory.egress_port(), self.memory.will_clone());
                self.report(position, Control::Egress, port, will_clone)
            }
        };
        let check = self.check(position, &mut claim, Fate::Leaves, (at, &condition), reaction)?;
        self.on_leaving.extend(check);
        if !claim.prevents {
            self.watch_drops(position, monitor, &mut claim, (at, &condition))?;
        }
        Ok(claim)
    }

    fn watch_drops(
        &mut self,
        position: usize,
        monitor: &Monitor,
        claim: &mut MonitorClaim,
        rule: (Option<At>, &Condition),
    ) -> Result<(), String> {
        let alarms = claim.alarms.len();
        for (place, control) in [Control::Ingress, Control::Egress].into_iter().enumerate() {
            let mut reaction = Vec::new();
            if monitor.reaction == Reaction::Report {
                reaction = self.report(position, control, u64::from(DROP_PORT).into(), Test::Const(false));
            }
            let check = self.check(position, claim, Fate::Dropped, rule, reaction)?;
            self.on_drop[place].extend(check);
        }
        if claim.alarms.len() > alarms && (self.memory.changes.clones || self.memory.changes.multicasts) {
            let note = "does not see that a packet is lost once it is cloned or multicast";
            self.notes.push(format!("{}: {note}", monitor.rule));
        }
        Ok(())
    }

    fn report(&self, position: usize, control: Control, port: Data, will_clone: Test) -> Vec<Step> {
        self.reporting.as_ref().map_or(Vec::new(), |reporting| reporting.send(position, control, port, will_clone))
    }

    /// Code that counts a breach and reacts to it. None, if the rule cannot be broken with this fate.
    fn check(
        &mut self,
        position: usize,
        claim: &mut MonitorClaim,
        fate: Fate,
        (at, condition): (Option<At>, &Condition),
        reaction: Vec<Step>,
    ) -> Result<Vec<Step>, String> {
        let mut check = Check::new(&mut self.memory, fate);
        let is_broken = check.is_broken(at, condition)?;
        if is_broken == Test::Const(false) {
            return Ok(Vec::new());
        }
        let (prelude, alarm) = (check.prelude, self.memory.loom.name("alarm"));
        let cell = vec![operand("counter_array", self.counter.as_str()), Data::from(position as u64).parameter()];
        claim.alarms.push(alarm.clone());
        let code = [vec![Step::Call("count", cell)], reaction].concat();
        Ok([prelude, is_broken.then(vec![Step::Named(alarm, code)])].concat())
    }

    /// Hooks the checks in. They are the last code at their joints.
    pub(crate) fn finish(&mut self) {
        let (standard, memory) = (&self.memory.program.standard, &mut self.memory);
        for (control, code) in [Control::Ingress, Control::Egress].into_iter().zip(std::mem::take(&mut self.on_drop)) {
            if code.is_empty() {
                continue;
            }
            let mut is_lost = vec![memory.slot(standard.egress_spec).is(DROP_PORT.into()), !memory.has_copies()];
            if control == Control::Ingress {
                is_lost.extend(standard.mcast_grp.map(|group| memory.slot(group).is(0)));
                is_lost.push(!memory.will_resubmit());
            }
            memory.loom.hook(Side::After, Joint::Control(control), Test::all(is_lost).then(code));
        }
        let leaves = !memory.will_recirculate();
        memory.loom.hook(Side::Before, Joint::Emit, leaves.then(std::mem::take(&mut self.on_leaving)));
    }
}
