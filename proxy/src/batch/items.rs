//! The updates of a batch, decoded no sooner than they are needed, and which of them are about the same entity.

use crate::kind::Facts;
use crate::pipeline::Pipeline;
use crate::request::{decode_bounded, decode_strictly};
use crate::subject::Subject;
use bytes::Bytes;
use p4gate_p4info::{Invalid, Op, Update};
use p4gate_proto::v1::{self, entity::Entity, update::Type};
use p4gate_proto::wire::Shape;
use prost::Message;
use std::collections::HashMap;
use std::sync::{Arc, LazyLock, mpsc};
use tokio::runtime::Handle;

/// Checking this many updates takes about as long as waking another thread.
const CHUNK: usize = 128;

static UPDATE: LazyLock<Shape> = LazyLock::new(Shape::of::<v1::Update>);

pub(crate) struct Items<'a> {
    pipeline: &'a Pipeline,
    facts: &'static Facts,
    /// As the controller sent them.
    bytes: &'a [Bytes],
    /// The first of them, decoded.
    decoded: &'a mut Vec<Item>,
    /// Brings all chunks but the first, in order, if another thread decodes them.
    later_chunks: Option<mpsc::Receiver<Vec<Item>>>,
    /// For each update, the one before it and the one after it that are about its entity. Empty until needed.
    neighbours: Vec<[Option<usize>; 2]>,
}

pub(crate) struct Item {
    /// What would be forwarded.
    bytes: Bytes,
    verb: Type,
    update: Result<Update, Invalid>,
    /// For a malformed update or one of a direct resource, a DELETE of the entity that it is about.
    about: Option<Box<Update>>,
}

impl Item {
    #[inline]
    fn decode(pipeline: &Pipeline, facts: &Facts, bytes: &Bytes) -> Self {
        let Some(Update::Entry { key, op }) = pipeline.decode_usual(bytes) else {
            return Self::decode_in_full(pipeline, facts, bytes.clone());
        };
        let verb = match op {
            Op::Insert(_) => Type::Insert,
            Op::Modify(_) => Type::Modify,
            Op::Delete => Type::Delete,
        };
        Self { bytes: bytes.clone(), verb, update: Ok(Update::Entry { key, op }), about: None }
    }

    fn decode_in_full(pipeline: &Pipeline, facts: &Facts, mut bytes: Bytes) -> Self {
        let (update, wire) = match decode_strictly::<v1::Update>(*UPDATE, &mut bytes) {
            Ok(wire) => {
                ((facts.check_update)(&wire, pipeline.program.dialect).and_then(|()| pipeline.decode(&wire)), wire)
            }
            Err(invalid) => (Err(invalid), decode_bounded(*UPDATE, &bytes).unwrap_or_default()),
        };
        let verb = wire.r#type();
        let about = match update {
            Err(_) | Ok(Update::Resource { .. }) => deletion(wire).and_then(|delete| pipeline.decode(&delete).ok()),
            Ok(_) => None,
        };
        Self { bytes, verb, update, about: about.map(Box::new) }
    }

    fn subject(&self) -> Option<Subject<'_>> {
        Subject::of(self.about.as_deref().or(self.update.as_ref().ok())?)
    }
}

fn deletion(update: v1::Update) -> Option<v1::Update> {
    let entity = match update.entity?.entity? {
        Entity::DirectCounterEntry(counter) => Entity::TableEntry(counter.table_entry?),
        Entity::DirectMeterEntry(meter) => Entity::TableEntry(meter.table_entry?),
        other => other,
    };
    Some(v1::Update { r#type: Type::Delete.into(), entity: Some(v1::Entity { entity: Some(entity) }) })
}

impl<'a> Items<'a> {
    /// `decoded` is the caller's, so that it can answer the controller before it frees them.
    pub(crate) fn new(
        pipeline: &'a Pipeline,
        facts: &'static Facts,
        bytes: &'a [Bytes],
        decoded: &'a mut Vec<Item>,
    ) -> Self {
        decoded.clear();
        decoded.reserve(bytes.len());
        Self { pipeline, facts, bytes, decoded, later_chunks: None, neighbours: Vec::new() }
    }

    /// [`Self::new`], with a long batch decoded on a second thread while this one checks it.
    pub(crate) fn with_help(
        runtime: &Handle,
        pipeline: &'a Arc<Pipeline>,
        facts: &'static Facts,
        bytes: &'a Arc<[Bytes]>,
        decoded: &'a mut Vec<Item>,
    ) -> Self {
        let later_chunks = (bytes.len() > 2 * CHUNK).then(|| {
            let ((sender, receiver), pipeline, bytes) = (mpsc::channel(), pipeline.clone(), bytes.clone());
            let decode =
                move |chunk: &[Bytes]| chunk.iter().map(|bytes| Item::decode(&pipeline, facts, bytes)).collect();
            runtime.spawn_blocking(move || bytes.chunks(CHUNK).skip(1).all(|chunk| sender.send(decode(chunk)).is_ok()));
            receiver
        });
        Self { later_chunks, ..Self::new(pipeline, facts, bytes, decoded) }
    }

    fn decode_through(&mut self, last: usize) {
        while let Some(next) = self.bytes.get(self.decoded.len()).filter(|_| self.decoded.len() <= last) {
            let helper = self.later_chunks.as_ref().filter(|_| self.decoded.len() >= CHUNK);
            match helper.and_then(|chunks| chunks.recv().ok()) {
                Some(mut chunk) => self.decoded.append(&mut chunk),
                None => self.decoded.push(Item::decode(self.pipeline, self.facts, next)),
            }
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Must come before any question about this update.
    pub(crate) fn prepare(&mut self, index: usize) {
        self.decode_through(index);
        let item = &self.decoded[index];
        if item.verb == Type::Delete || item.about.is_some() {
            self.link();
        }
    }

    /// Until this is called no update has neighbours, which is good enough while all are staged in request order.
    pub(super) fn link(&mut self) {
        if !self.neighbours.is_empty() || self.bytes.len() < 2 {
            return;
        }
        self.decode_through(self.bytes.len());
        self.neighbours = vec![[None; 2]; self.bytes.len()];
        let mut latest = HashMap::with_capacity(self.bytes.len());
        for (index, item) in self.decoded.iter().enumerate() {
            if let Some(before) = item.subject().and_then(|subject| latest.insert(subject, index)) {
                (self.neighbours[index][0], self.neighbours[before][1]) = (Some(before), Some(index));
            }
        }
    }

    pub(super) fn before(&self, index: usize) -> Option<usize> {
        self.neighbours.get(index)?[0]
    }

    pub(super) fn after(&self, index: usize) -> Option<usize> {
        self.neighbours.get(index)?[1]
    }

    /// For a DELETE, the INSERT that is the next update of its entity.
    pub(super) fn replacement(&self, index: usize) -> Option<usize> {
        self.after(index)
            .filter(|&next| (self.decoded[index].verb, self.decoded[next].verb) == (Type::Delete, Type::Insert))
    }

    pub(crate) fn update(&self, index: usize) -> Result<&Update, &Invalid> {
        self.decoded[index].update.as_ref()
    }

    pub(super) fn bytes(&self, index: usize) -> Bytes {
        self.decoded[index].bytes.clone()
    }

    pub(super) fn entity(&self, index: usize) -> Option<Entity> {
        v1::Update::decode(self.bytes(index)).ok()?.entity?.entity
    }

    pub(super) fn as_modify(&self, index: usize) -> Bytes {
        let insert = v1::Update::decode(self.bytes(index)).expect("it was decoded before");
        v1::Update { r#type: Type::Modify.into(), ..insert }.encode_to_vec().into()
    }

    pub(crate) fn describe(&self, index: usize) -> String {
        match self.update(index) {
            Ok(update) => self.pipeline.program.schema.describe(update),
            Err(_) => describe_bytes(&self.decoded[index].bytes),
        }
    }
}

/// An update that has no meaning in the pipeline, in protobuf's text format on one line.
fn describe_bytes(bytes: &Bytes) -> String {
    const LONGEST: usize = 4096;
    match Some(bytes.clone()).filter(|bytes| bytes.len() <= LONGEST).and_then(|bytes| v1::Update::decode(bytes).ok()) {
        Some(update) => p4gate_proto::to_text(&update).lines().map(str::trim).collect::<Vec<_>>().join(" "),
        None => format!("{} bytes: {}", bytes.len(), hex::encode(&bytes[..bytes.len().min(64)])),
    }
}
