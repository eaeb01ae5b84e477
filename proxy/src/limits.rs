//! What a controller may ask of the gate. `docs/deployment.md` lists these.

/// What BMv2, Stratum and ONOS accept.
pub(crate) const MESSAGE_BYTES: usize = 256 << 20;
/// BMv2 answers a Read in one message, however large its tables are.
pub(crate) const READ_BACK_BYTES: usize = 2 << 30;
/// The results of a longer batch would not fit the 40 MiB of metadata that ONOS accepts.
pub(crate) const BATCH_UPDATES: usize = 500_000;
/// A switch's per-update results travel as metadata.
pub(crate) const SWITCH_METADATA_BYTES: u32 = 256 << 20;
pub(crate) const CONTROLLER_METADATA_BYTES: u32 = 64 << 10;

pub(crate) const CONNECTIONS: usize = 256;
pub(crate) const CALLS_PER_CONNECTION: u32 = 1024;
pub(crate) const STREAM_CHANNELS: usize = 64;
/// Writes and pushes that wait for their turn.
pub(crate) const QUEUED_CALLS: usize = 8192;
/// PacketOuts that wait for the mirror, and messages that wait for either end of a stream.
pub(crate) const QUEUED_MESSAGES: usize = 1024;

pub(crate) const STREAM_WINDOW_BYTES: u32 = 8 << 20;
/// So large that controllers which stop reading cannot starve the others, who share the connection to the switch.
pub(crate) const CONNECTION_WINDOW_BYTES: u32 = 1 << 30;
pub(crate) const FRAME_BYTES: u32 = 1 << 20;
