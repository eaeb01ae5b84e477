//! Everything outside the program that decides a packet's fate.

use crate::circuit::{Bit, Circuit, Word};
use crate::program::{FieldId, HeaderId, PlaceId, RegisterId};
use crate::state::Relation;
use p4gate_p4info::{ActionId, Destination, TableId};
use std::sync::Arc;

pub trait World {
    /// A table's result in its [`crate::state::ResultLayout`], or one bit for a value set.
    fn lookup(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Word;

    /// The copies that a multicast group or a clone session makes.
    fn replicas(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Vec<ReplicaSlot>;

    /// Part of the input. Two runs on the same input get the same value for the same site.
    fn unknown(&mut self, circuit: &mut Circuit, site: Site, width: usize) -> Word;

    /// A value that the model does not compute: a function of `inputs`, or of nothing known if there are none.
    fn approximation(&mut self, circuit: &mut Circuit, inputs: &[Bit], width: usize) -> Word;

    fn register(&mut self, circuit: &mut Circuit, site: Site, register: RegisterId, index: &Word, width: usize)
    -> Word;

    fn store(&mut self, _register: RegisterId, _index: &Word, _value: &Word) {}

    /// The value that an action's parameter takes, given the entry's.
    fn argument(&mut self, _circuit: &mut Circuit, _site: Site, value: Word) -> Word {
        value
    }

    /// Whether selectors follow their hash, instead of picking any member.
    fn hashes_selectors(&self) -> bool {
        false
    }

    /// Whether nothing else writes a register while this packet is in the switch.
    #[doc(hidden)]
    fn runs_alone(&self) -> bool {
        false
    }

    /// The arriving bytes at an offset, in wire order. With `None` they are an [unknown](Self::unknown) of their own.
    #[doc(hidden)]
    fn arriving(&mut self, _circuit: &mut Circuit, _reading: Reading) -> Option<Word> {
        None
    }

    /// The summary of a parser loop is about to put an unknown in the place of this value.
    #[doc(hidden)]
    fn forgets(&mut self, _guard: Bit, _value: &Word) {}
}

/// The parser's first look at some bytes of the arriving packet.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reading {
    pub guard: Bit,
    pub offset: Word,
    pub bytes: usize,
    /// Whether only some of the bytes may be taken, so that the rest is read again.
    pub is_partial: bool,
}

#[derive(Clone, Debug)]
pub struct Lookup {
    pub site: Site,
    pub relation: Relation,
    /// Whether the packet gets here.
    pub guard: Bit,
    pub key: Word,
    /// The selector's hash, if the world asked for it.
    pub hash: u64,
}

pub struct ReplicaSlot {
    pub present: Bit,
    pub port: Word,
    pub instance: Word,
    /// `None` if the slot stands for any one replica.
    pub destination: Option<Destination>,
}

impl From<Destination> for ReplicaSlot {
    fn from(destination: Destination) -> Self {
        let (port, instance) =
            (Word::number(destination.port.into(), crate::PORT_WIDTH), Word::number(destination.instance.into(), 16));
        Self { present: Bit::TRUE, port, instance, destination: Some(destination) }
    }
}

/// Names a lookup or an unknown alike in every run of a program, symbolic or concrete.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Site {
    pub pass: Pass,
    pub what: What,
}

/// How a copy of the packet came about. The arriving packet's ingress is the empty list.
pub type Pass = Arc<[Hop]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Hop {
    Unicast,
    Replica(Option<Destination>),
    IngressClone,
    EgressClone,
    Resubmit,
    Recirculate,
    /// The emitted packet, parsed once more to see whether it is well-formed.
    Reparse,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum What {
    Table(TableId),
    Replicas,
    /// A random number, a meter's colour, a register's content, or a value set.
    Statement {
        place: PlaceId,
        visit: u32,
    },
    Argument {
        table: TableId,
        action: ActionId,
        index: usize,
    },
    /// A direct meter's colour.
    Colour(TableId),
    /// A time or a queue depth.
    Field(FieldId),
    /// What an earlier packet left in a header.
    Stale(HeaderId),
    /// The highest priority that the switch has a queue for.
    TopPriority,
    /// Bytes of the arriving packet.
    Bytes(u32),
    /// Whether, and how far, the summary of a parser loop skips ahead.
    Skip(u32),
    /// What the skipped rounds of a parser loop leave behind.
    Carried(u32),
}

impl Site {
    /// The same site in a run that follows any one replica.
    pub fn for_any_replica(&self) -> Self {
        let any = |&hop| if let Hop::Replica(_) = hop { Hop::Replica(None) } else { hop };
        Self { pass: self.pass.iter().map(any).collect(), what: self.what }
    }
}
