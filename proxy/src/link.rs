//! The gate's one HTTP/2 connection to its switch.
//!
//! A switch cannot restart without breaking the connection. So a mirror is valid on the connection that it was read
//! on, and what was judged on it is sent on no other.

use crate::grpc::{self, Framed, Messages};
use crate::limits;
use crate::tls::{self, Tls};
use bytes::Bytes;
use http::uri::{Authority, PathAndQuery, Scheme};
use http::{HeaderMap, HeaderValue, Method, Request, Response, Uri, header};
use hyper::body::Incoming;
use hyper::client::conn::http2::{self, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::{Mutex, watch};
use tonic::body::Body;
use tonic::{Code, Status};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) const WRITE: &str = "/p4.v1.P4Runtime/Write";
pub(crate) const READ: &str = "/p4.v1.P4Runtime/Read";
pub(crate) const SET_PIPELINE: &str = "/p4.v1.P4Runtime/SetForwardingPipelineConfig";
pub(crate) const GET_PIPELINE: &str = "/p4.v1.P4Runtime/GetForwardingPipelineConfig";
pub(crate) const STREAM_CHANNEL: &str = "/p4.v1.P4Runtime/StreamChannel";
pub(crate) const CAPABILITIES: &str = "/p4.v1.P4Runtime/Capabilities";
pub(crate) const SERVER_CONFIG: &str = "/p4.server.v1.ServerConfig/Get";

pub(crate) struct Link {
    address: Authority,
    tls: watch::Receiver<Tls>,
    current: Mutex<Option<Connection>>,
    made: AtomicU64,
    /// Changes whenever the switch is found to be out of reach.
    outages: watch::Sender<()>,
}

#[derive(Clone)]
pub(crate) struct Connection {
    pub(crate) id: u64,
    scheme: Scheme,
    address: Authority,
    sender: SendRequest<Body>,
}

/// Why a call did not succeed.
#[derive(Clone, Debug)]
pub(crate) enum Failure {
    /// The switch's own word.
    Answered(Status),
    /// The switch may have done anything, and may still be at it.
    Lost(Status),
}

impl From<Failure> for Status {
    fn from(failure: Failure) -> Self {
        let (Failure::Answered(status) | Failure::Lost(status)) = failure;
        status
    }
}

impl Link {
    pub(crate) fn new(address: &str, tls: watch::Receiver<Tls>) -> Result<Self, String> {
        let parsed =
            address.parse::<Authority>().ok().filter(|parsed| parsed.port().is_some() && !parsed.host().is_empty());
        let address = parsed.ok_or_else(|| format!("the switch's address `{address}` is not `host:port`"))?;
        Ok(Self { address, tls, current: Mutex::default(), made: AtomicU64::new(0), outages: watch::Sender::new(()) })
    }

    /// The open connection, or a new one.
    pub(crate) async fn connect(&self) -> Result<Connection, Status> {
        let attempt = async {
            let mut current = self.current.lock().await;
            match current.as_ref().filter(|connection| connection.is_open()) {
                Some(connection) => Ok(connection.clone()),
                None => self.greet().await.map(|connection| current.insert(connection).clone()),
            }
        };
        self.in_time(attempt).await.inspect_err(|_| self.outages.send_replace(()))
    }

    /// A connection that nothing else uses.
    pub(crate) async fn dial(&self) -> Result<Connection, Status> {
        self.in_time(self.greet()).await
    }

    pub(crate) fn outages(&self) -> watch::Receiver<()> {
        self.outages.subscribe()
    }

    async fn in_time(&self, attempt: impl Future<Output = std::io::Result<Connection>>) -> Result<Connection, Status> {
        let outcome = tokio::time::timeout(CONNECT_TIMEOUT, attempt).await.unwrap_or_else(|late| Err(late.into()));
        outcome.map_err(|cause| {
            Status::unavailable(format!("p4gate cannot reach the switch at {}: {}", self.address, tls::explain(&cause)))
        })
    }

    async fn greet(&self) -> std::io::Result<Connection> {
        let socket = TcpStream::connect(self.address.as_str()).await?;
        tune(&socket)?;
        let connector = self.tls.borrow().connector.clone();
        let (scheme, sender) = match connector {
            Some((connector, name)) => (Scheme::HTTPS, handshake(connector.connect(name, socket).await?).await?),
            None => (Scheme::HTTP, handshake(socket).await?),
        };
        let connection =
            Connection { id: self.made.fetch_add(1, Ordering::Relaxed), scheme, address: self.address.clone(), sender };
        // A forwarder of ports takes a connection for a switch that is gone, so only an answer shows that it is there.
        match connection.clone().call(CAPABILITIES, HeaderMap::new(), Framed::raw(&[]), CONNECT_TIMEOUT).await {
            Err(Failure::Lost(status)) => Err(std::io::Error::other(status.message())),
            _ => Ok(connection),
        }
    }
}

/// A dead peer is found by TCP's probes. HTTP/2 pings would do it too, but gRPC servers hang up on clients that ping.
pub(crate) fn tune(socket: &TcpStream) -> std::io::Result<()> {
    socket.set_nodelay(true)?;
    let probes = socket2::TcpKeepalive::new().with_time(Duration::from_secs(10)).with_interval(Duration::from_secs(5));
    socket2::SockRef::from(socket).set_tcp_keepalive(&probes.with_retries(3))?;
    #[cfg(target_os = "linux")]
    socket2::SockRef::from(socket).set_tcp_user_timeout(Some(Duration::from_secs(60)))?;
    Ok(())
}

async fn handshake(socket: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> std::io::Result<SendRequest<Body>> {
    let (sender, connection) = http2::Builder::new(TokioExecutor::new())
        .initial_stream_window_size(limits::STREAM_WINDOW_BYTES)
        .initial_connection_window_size(limits::CONNECTION_WINDOW_BYTES)
        .max_frame_size(limits::FRAME_BYTES)
        .max_header_list_size(limits::SWITCH_METADATA_BYTES)
        .handshake(TokioIo::new(socket))
        .await
        .map_err(std::io::Error::other)?;
    tokio::spawn(async move {
        if let Err(error) = connection.await {
            tracing::debug!(%error, "the connection to the switch ended");
        }
    });
    Ok(sender)
}

impl Connection {
    pub(crate) fn is_open(&self) -> bool {
        !self.sender.is_closed()
    }

    /// Sends a request with these headers and nothing else.
    pub(crate) async fn relay(
        mut self,
        path: PathAndQuery,
        headers: HeaderMap,
        body: Body,
    ) -> Result<Response<Incoming>, Status> {
        let uri = Uri::builder().scheme(self.scheme).authority(self.address).path_and_query(path).build();
        let mut request = Request::new(body);
        *request.uri_mut() = uri.map_err(|error| Status::internal(error.to_string()))?;
        (*request.method_mut(), *request.headers_mut()) = (Method::POST, headers);
        self.sender.send_request(request).await.map_err(|error| grpc::lost(&error))
    }

    /// Begins a call whose messages the gate reads. `headers` may be a controller's: its metadata goes along.
    pub(crate) async fn open(self, path: &'static str, mut headers: HeaderMap, body: Body) -> Result<Answers, Failure> {
        for name in ["content-length", "grpc-encoding", "grpc-accept-encoding"] {
            headers.remove(name);
        }
        headers.insert(header::CONTENT_TYPE, grpc::CONTENT_TYPE);
        headers.insert(header::TE, HeaderValue::from_static("trailers"));
        let response = self.relay(PathAndQuery::from_static(path), headers, body).await.map_err(Failure::Lost)?;
        let (head, body) = response.into_parts();
        let mut messages = Messages::new(body, limits::READ_BACK_BYTES);
        messages.trailers = Some(head.headers);
        Ok(Answers(messages))
    }

    /// A whole call. Nothing that it returned counts unless it ends in OK.
    pub(crate) async fn call(
        self,
        path: &'static str,
        headers: HeaderMap,
        request: Framed,
        patience: Duration,
    ) -> Result<Vec<Bytes>, Failure> {
        let mut messages = Vec::new();
        self.call_with(path, headers, request, patience, |message| messages.push(message)).await?;
        Ok(messages)
    }

    /// [`Self::call`], with each message handed on as it comes.
    pub(crate) async fn call_with(
        self,
        path: &'static str,
        mut headers: HeaderMap,
        request: Framed,
        patience: Duration,
        mut take: impl FnMut(Bytes),
    ) -> Result<(), Failure> {
        // The switch gets longer than the gate waits, so that silence is never reported as its own word.
        let seconds = format!("{}S", (patience.as_secs() + 2).min(99_999_999));
        headers.insert(grpc::TIMEOUT_HEADER, seconds.try_into().expect("digits make a header"));
        let exchange = async {
            let mut answers = self.open(path, headers, request.body()).await?;
            while let Some(message) = answers.next().await? {
                take(message);
            }
            Ok(())
        };
        let late = |_| Status::unavailable(format!("the switch did not answer p4gate in {patience:.1?}"));
        tokio::time::timeout(patience, exchange).await.map_err(late).map_err(Failure::Lost)?
    }
}

/// A switch's side of a call.
pub(crate) struct Answers(Messages);

impl Answers {
    /// `None` once the switch has ended the call with OK.
    pub(crate) async fn next(&mut self) -> Result<Option<Bytes>, Failure> {
        if let Some(message) = self.0.next().await.map_err(Failure::Lost)? {
            return Ok(Some(message));
        }
        match self.0.trailers.take().and_then(grpc::status_in) {
            Some(status) if status.code() == Code::Ok => Ok(None),
            Some(status) => Err(Failure::Answered(status)),
            None => Err(Failure::Lost(Status::unavailable("the switch ended the call without a gRPC status"))),
        }
    }
}
