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

pub(crate) const STREAM_MESSAGE_BYTES: usize = 1 << 20;

/// What one update, stream message or push may take in memory once it is decoded, besides its own bytes.
pub(crate) const DECODED_BYTES: usize = 64 << 20;
/// In a BMv2 JSON. ONOS's largest pipeline has a tenth of this.
pub(crate) const JSON_VALUES: usize = 4_000_000;
/// For the proof that a model's source is equal to a pushed JSON.
pub(crate) const LIKENESS_BUDGET: std::time::Duration = std::time::Duration::from_secs(60);
/// All messages that are being received or wait, from the connections that hold a primary's stream.
pub(crate) const PRIMARY_ROOM_BYTES: usize = 2 * MESSAGE_BYTES + STREAM_MESSAGE_BYTES;
/// The same for all other connections, which thus cannot crowd a primary out.
pub(crate) const OTHERS_ROOM_BYTES: usize = MESSAGE_BYTES + STREAM_MESSAGE_BYTES;
/// The Writes that have been forwarded under a policy that only audits, and wait to be judged.
pub(crate) const BACKLOG_BYTES: usize = 64 << 20;
/// A Write counts as at least this long there.
pub(crate) const BACKLOG_WRITE_BYTES: usize = BACKLOG_BYTES / QUEUED_CALLS;

pub(crate) const CONNECTIONS: usize = 256;
pub(crate) const CALLS_PER_CONNECTION: u32 = 1024;
pub(crate) const STREAM_CHANNELS: usize = 64;
/// Writes and pushes that wait for their turn.
pub(crate) const QUEUED_CALLS: usize = 8192;
/// PacketOuts that wait for the mirror, and messages that wait for either end of a stream.
pub(crate) const QUEUED_MESSAGES: usize = 1024;

pub(crate) const STREAM_WINDOW_BYTES: u32 = 8 << 20;
pub(crate) const CONTROLLER_WINDOW_BYTES: u32 = 4 * STREAM_WINDOW_BYTES;
/// So large that controllers which stop reading cannot starve the others, who share the connection to the switch.
pub(crate) const CONNECTION_WINDOW_BYTES: u32 = 1 << 30;
pub(crate) const FRAME_BYTES: u32 = 1 << 20;
