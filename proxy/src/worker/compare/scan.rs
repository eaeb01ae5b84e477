//! The thread that reads the switch for a comparison.

use crate::Guard;
use crate::client::SwitchClient;
use crate::kind::Facts;
use crate::pipeline::Pipeline;
use crate::reader::{Reader, UnreadTable, Untaken};
use crate::subject::Subject;
use crate::worker::Job;
use p4gate_model::state::EntryCursor;
use p4gate_p4info::{EntryKey, TableId, Update};
use p4gate_proto::v1;
use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};
use std::time::Instant;

/// A Write waits for at most this many entities at the worker, and this many keys at the switch.
const ENTITIES_PER_STEP: usize = 256;
const KEYS_PER_READ: usize = 64;

pub(in crate::worker) enum Step {
    /// What the switch holds. A DELETE stands for an entry that it lacks.
    Found(Vec<Update>),
    /// Asks for the mirror's next keys of a table.
    Keys {
        table: TableId,
        cursor: EntryCursor,
        count: usize,
        reply: mpsc::Sender<(Vec<EntryKey>, EntryCursor)>,
    },
    Done(Result<Vec<UnreadTable>, String>),
}

pub(super) struct Scan {
    pub(super) guard: Arc<Guard>,
    pub(super) device: u64,
    pub(super) facts: &'static Facts,
    pub(super) pipeline: Arc<Pipeline>,
    /// The tables of which the switch is asked only for the entries that the mirror has, a few at a time.
    pub(super) by_key: Vec<TableId>,
    pub(super) began: Instant,
    pub(super) outbox: mpsc::SyncSender<Step>,
}

impl Scan {
    pub(super) fn run(self) {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.read())).unwrap_or_else(|_| Err("it crashed".into()));
        self.guard.backlog.wait_for_forwarded();
        _ = self.hand_over(Step::Done(outcome));
    }

    /// Waits until the worker has taken the step before.
    fn hand_over(&self, step: Step) -> Result<(), String> {
        self.outbox.send(step).map_err(|_| "it is no longer wanted")?;
        self.guard.submit(Job::Compare(self.began));
        Ok(())
    }

    fn read(&self) -> Result<Vec<UnreadTable>, String> {
        let switch =
            SwitchClient::connect_apart(&self.guard, self.device).map_err(|status| status.message().to_owned())?;
        if !switch.get_pipeline()?.is_ok_and(|config| self.pipeline.is(&config)) {
            return Err("the pipeline is another".into());
        }
        let (reader, mut found) = (Reader { switch: &switch, facts: self.facts, pipeline: &self.pipeline }, Vec::new());
        let mut take = |entity: &v1::Entity| {
            found.push(self.pipeline.decode_entity(entity)?);
            if found.len() == ENTITIES_PER_STEP {
                self.hand_over(Step::Found(std::mem::take(&mut found))).map_err(|_| Untaken::NoLongerWanted)?;
            }
            Ok(())
        };
        let mut whole = reader.tables();
        whole.retain(|(_, table)| !self.by_key.contains(table));
        reader.read_all_but_entries(&mut take)?;
        let unread = reader.read_entries(&whole, &mut take)?;
        self.hand_over(Step::Found(found))?;
        self.by_key.iter().try_for_each(|&table| self.read_by_key(&reader, table))?;
        Ok(unread)
    }

    fn read_by_key(&self, reader: &Reader, table: TableId) -> Result<(), String> {
        let mut cursor = EntryCursor::default();
        loop {
            let (reply, answer) = mpsc::channel();
            self.hand_over(Step::Keys { table, cursor, count: KEYS_PER_READ, reply })?;
            let (keys, next) = answer.recv().map_err(|cause| cause.to_string())?;
            let deletes: Vec<_> = keys.into_iter().filter_map(|key| self.pipeline.key_on_the_wire(key)).collect();
            if deletes.is_empty() {
                return Ok(());
            }
            let started = Instant::now();
            let mut found = reader.read_entities(deletes.iter().filter_map(|delete| delete.entity.clone()?.entity))?;
            // The switch's other callers get as long as this has taken.
            std::thread::sleep(started.elapsed());
            let present: HashSet<_> = found.iter().map(Subject::of).collect();
            let asked = deletes.iter().filter_map(|delete| self.pipeline.decode(delete).ok());
            let absent: Vec<_> = asked.filter(|delete| !present.contains(&Subject::of(delete))).collect();
            found.extend(absent);
            self.hand_over(Step::Found(found))?;
            cursor = next;
        }
    }
}
