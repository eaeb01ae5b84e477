//! An embedded P4Runtime switch, which forwards packets on the model's interpreter.

mod device;
mod digests;
mod elections;
mod like;
mod service;
mod store;

pub use like::Imitation;

use device::Device;
use elections::Elections;
use p4gate_model::Trace;
use p4gate_proto::SwitchKind;
use p4gate_proto::v1::{self, p4_runtime_server::P4RuntimeServer, stream_message_response::Update as Notice};
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use tokio::net::TcpListener;
use tokio::sync::broadcast;
use tokio::task::JoinHandle;
use tonic::service::Routes;
use tonic::transport::server::{Server, TcpIncoming};

/// What BMv2 and Stratum accept.
const MAX_MESSAGE_BYTES: usize = 256 << 20;
const WINDOW_BYTES: u32 = 8 << 20;
/// How many packets a watcher of the ports may fall behind.
const WATCHED_PACKETS: usize = 1024;

#[derive(Clone, Debug)]
pub struct Options {
    pub device_id: u64,
    /// Without one there is no packet I/O.
    pub cpu_port: Option<u32>,
    /// Lets tables and action profiles hold more than the P4Info says.
    pub lift_sizes: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { device_id: 1, cpu_port: None, lift_sizes: false }
    }
}

/// A running switch. Dropping it ends its streams and closes its port.
pub struct Switch {
    shared: Arc<Shared>,
    address: SocketAddr,
    server: JoinHandle<()>,
}

impl Switch {
    /// Serves P4Runtime on the current Tokio runtime. Port 0 takes any free port.
    pub async fn start(listen: SocketAddr, options: Options) -> io::Result<Self> {
        Self::start_like(listen, options, Imitation::default()).await
    }

    /// [`Self::start`], with the ways of another kind of switch.
    pub async fn start_like(listen: SocketAddr, options: Options, like: Imitation) -> io::Result<Self> {
        let (like, cannot) = (Arc::new(like), |cause: io::Error| {
            io::Error::new(cause.kind(), format!("cannot listen on {listen}: {cause}"))
        });
        let device = Device::new(options.lift_sizes, like.clone())?;
        let listener = TcpListener::bind(listen).await.map_err(cannot)?;
        let address = listener.local_addr()?;
        let shared = Arc::new(Shared {
            device: Mutex::new(device),
            like,
            elections: Mutex::default(),
            leaving: broadcast::Sender::new(WATCHED_PACKETS),
            options,
        });
        let server = Server::builder()
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(4 * WINDOW_BYTES)
            .add_routes(shared.routes())
            // A server with a shutdown signal, even one that never fires, winds down its connections when it is
            // dropped.
            .serve_with_incoming_shutdown(TcpIncoming::from(listener).with_nodelay(Some(true)), std::future::pending());
        let server = tokio::spawn(async move {
            if let Err(error) = server.await {
                tracing::error!(%error, "the switch stopped serving");
            }
        });
        Ok(Self { shared, address, server })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Its services, for calls from this process that need no socket.
    #[doc(hidden)]
    pub fn routes(&self) -> Routes {
        self.shared.routes()
    }

    /// Runs a packet that arrives on `port`. Copies for the CPU port go to the controllers too, and so do digests.
    /// `None` if no pipeline is live.
    pub fn send(&self, port: u32, packet: &[u8]) -> Option<Trace> {
        self.shared.run(&mut locked(&self.shared.device), port, packet)
    }

    /// The port and the bytes of each packet that leaves from now on, such as for a PacketOut.
    pub fn watch_ports(&self) -> broadcast::Receiver<(u32, Vec<u8>)> {
        self.shared.leaving.subscribe()
    }
}

impl Drop for Switch {
    fn drop(&mut self) {
        self.server.abort();
        locked(&self.shared.elections).dismiss_all();
    }
}

struct Shared {
    options: Options,
    like: Arc<Imitation>,
    /// Taken before `elections` by whoever needs both.
    device: Mutex<Device>,
    elections: Mutex<Elections>,
    leaving: broadcast::Sender<(u32, Vec<u8>)>,
}

impl Shared {
    fn routes(self: &Arc<Self>) -> Routes {
        let service = P4RuntimeServer::new(service::Service(self.clone()));
        let routes = Routes::new(service.max_decoding_message_size(MAX_MESSAGE_BYTES));
        if self.like.kind == SwitchKind::Bmv2 { routes.add_service(like::ServerConfig) } else { routes }.prepare()
    }

    fn run(&self, device: &mut Device, port: u32, packet: &[u8]) -> Option<Trace> {
        let pipeline = device.live()?;
        let trace = pipeline.store.with_leftovers(|state| pipeline.interpreter.run(state, port, packet));
        for (counter, index) in &trace.counted {
            pipeline.store.count(counter, *index, packet.len());
        }
        let notify =
            |notice| locked(&self.elections).tell_primaries(&v1::StreamMessageResponse { update: Some(notice) });
        for digest in &trace.digests {
            pipeline.digests.list(&pipeline.store, digest).map(Notice::Digest).into_iter().for_each(notify);
        }
        for copy in &trace.out {
            if Some(copy.port) == self.options.cpu_port {
                notify(Notice::Packet(pipeline.store.schema().packet_in(&copy.bytes)));
            } else {
                // It fails only if nobody watches.
                _ = self.leaving.send((copy.port, copy.bytes.clone()));
            }
        }
        Some(trace)
    }
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
