//! What a program can and cannot do, whatever a controller installs.
//!
//! Unlike a verdict, nothing here is replayed: where the model over-approximates, a fault may be one that no packet
//! has.

mod cure;
mod formula;

use formula::Formula;
use p4gate_model::Program;
use p4gate_model::circuit::Bit;
use p4gate_model::exec::{Event, Fault};
use p4gate_model::program::{Node, PlaceId, StateId};
use p4gate_p4info::{ActionId, Bits, TableId};
use rustc_hash::FxHashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How many resubmits, recirculations and egress clones in a row are followed before something counts as unreachable.
const MAX_REPEATS: usize = 3;

#[derive(Clone, Debug, Default)]
pub struct Survey {
    pub unreachable_states: Vec<StateId>,
    /// Only those of the P4Info.
    pub unreachable_tables: Vec<TableId>,
    /// Only in tables that are reached.
    pub unreachable_actions: Vec<(TableId, ActionId)>,
    /// Branches that are reached, and always go one way.
    pub constant_conditions: Vec<(PlaceId, bool)>,
    pub faults: Vec<PossibleFault>,
    /// Why the rest may be incomplete.
    pub caveats: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct PossibleFault {
    pub fault: Fault,
    pub place: PlaceId,
    pub cure: Option<Cure>,
}

/// A condition on one table that is enough to prevent a fault.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cure {
    pub table: TableId,
    /// The action that it is about. `None` is every entry of the table.
    pub action: Option<ActionId>,
    /// What they must meet. `None` allows none of them.
    pub restriction: Option<Restriction>,
}

/// Keys and parameters go by their positions in the P4Info.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Restriction {
    KeyIs(usize, Bits),
    KeyIsNotZero(usize),
    ParamBelow(usize, u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Goal {
    State(StateId),
    Table(TableId),
    Action(TableId, ActionId),
    Branch(PlaceId, bool),
    Fault(Fault, PlaceId),
}

/// Each thing that happens in the formula, with the condition under which it does in any pass.
fn goals(formula: &mut Formula) -> Vec<(Goal, Bit)> {
    let (mut goals, mut positions) = (Vec::<(Goal, Bit)>::new(), FxHashMap::default());
    for step in &formula.run.steps {
        let events = match step.event {
            Event::State(state) => vec![(Goal::State(state), Bit::TRUE)],
            Event::Lookup { table, .. } => vec![(Goal::Table(table), Bit::TRUE)],
            Event::Action { table, action, .. } => vec![(Goal::Action(table, action), Bit::TRUE)],
            Event::Branch { place, taken } => {
                vec![(Goal::Branch(place, true), taken), (Goal::Branch(place, false), !taken)]
            }
            Event::Fault(fault, place) => vec![(Goal::Fault(fault, place), Bit::TRUE)],
            _ => continue,
        };
        for (goal, condition) in events {
            let position = *positions.entry(goal).or_insert_with(|| {
                goals.push((goal, Bit::FALSE));
                goals.len() - 1
            });
            let here = formula.circuit.and(step.guard, condition);
            goals[position].1 = formula.circuit.or(goals[position].1, here);
        }
    }
    goals
}

impl Survey {
    pub fn of(program: &Arc<Program>, budget: Duration) -> Self {
        let (deadline, mut repeats) = (Instant::now() + budget, 1);
        loop {
            let mut formula = Formula::new(program, repeats, deadline);
            let goals = goals(&mut formula);
            let answers = formula.each_possible(&goals.iter().map(|&(_, when)| when).collect::<Vec<_>>());
            let mut survey =
                Self::of_answers(program, &goals.iter().map(|&(goal, _)| goal).zip(answers.clone()).collect());
            let may_reach_more = survey.claims_something() && formula.is_possible(&[formula.escapes]) != Some(false);
            if may_reach_more && repeats < MAX_REPEATS && !formula.ran_out_of_time {
                repeats += 1;
                continue;
            }
            for ((goal, when), answer) in goals.into_iter().zip(answers) {
                if let (Goal::Fault(fault, place), Some(true)) = (goal, answer) {
                    survey.faults.push(PossibleFault {
                        fault,
                        place,
                        cure: cure::find(program, &mut formula, fault, when),
                    });
                }
            }
            if formula.ran_out_of_time {
                survey.caveats.push(format!("the solver ran out of its {budget:?}, so some findings may be missing"));
            }
            if may_reach_more {
                survey.caveats.push(format!(
                    "what is unreachable or constant was judged on packets that go round at most {repeats} times"
                ));
            }
            return survey;
        }
    }

    fn claims_something(&self) -> bool {
        let counts = [self.unreachable_states.len(), self.unreachable_tables.len(), self.unreachable_actions.len()];
        counts != [0; 3] || !self.constant_conditions.is_empty()
    }

    /// A goal that is not listed folded away. One with no answer is given the benefit of the doubt.
    fn of_answers(program: &Program, answers: &FxHashMap<Goal, Option<bool>>) -> Self {
        let never = |goal| answers.get(&goal).is_none_or(|&answer| answer == Some(false));
        let (unreachable_tables, reached): (Vec<_>, Vec<_>) =
            (0..program.schema.tables.len()).map(TableId).partition(|&table| never(Goal::Table(table)));
        let actions = reached
            .into_iter()
            .flat_map(|table| program.table(table).actions.iter().map(move |action| (table, action.id)));
        let constant = |node: &Node| {
            let Node::Branch { place, .. } = *node else { return None };
            let [never_true, never_false] = [true, false].map(|way| never(Goal::Branch(place, way)));
            (never_true != never_false).then_some((place, never_false))
        };
        Self {
            unreachable_states: (0..program.parser.states.len())
                .map(StateId)
                .filter(|&state| never(Goal::State(state)))
                .collect(),
            unreachable_tables,
            unreachable_actions: actions.filter(|&(table, action)| never(Goal::Action(table, action))).collect(),
            constant_conditions: program
                .ingress
                .nodes
                .iter()
                .chain(&program.egress.nodes)
                .filter_map(constant)
                .collect(),
            ..Self::default()
        }
    }
}
