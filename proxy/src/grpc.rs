//! gRPC's framing over HTTP/2, with messages left as bytes.

use crate::limits;
use bytes::{Buf, BufMut, Bytes, BytesMut};
use http::{HeaderMap, HeaderValue, Response, header};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::{Frame, Incoming};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;
use tonic::body::Body;

const PREFIX_BYTES: usize = 5;
pub(crate) const TIMEOUT_HEADER: &str = "grpc-timeout";
pub(crate) const CONTENT_TYPE: HeaderValue = HeaderValue::from_static("application/grpc");

/// Cuts a byte stream into messages.
struct Splitter {
    buffer: BytesMut,
    limit: usize,
}

impl Splitter {
    fn next(&mut self) -> Result<Option<Bytes>, Status> {
        let Some(&[compressed, a, b, c, d]) = self.buffer.first_chunk() else { return Ok(None) };
        let length = u32::from_be_bytes([a, b, c, d]) as usize;
        if compressed != 0 {
            return Err(Status::unimplemented("p4gate does not take compressed messages"));
        }
        if length > self.limit {
            let message = format!("a message of {length} bytes is over p4gate's limit of {} MiB", self.limit >> 20);
            return Err(Status::resource_exhausted(message));
        }
        if self.buffer.len() - PREFIX_BYTES < length {
            return Ok(None);
        }
        self.buffer.advance(PREFIX_BYTES);
        Ok(Some(self.buffer.split_to(length).freeze()))
    }
}

/// The messages of a request or a response.
pub(crate) struct Messages {
    body: Incoming,
    splitter: Splitter,
    pub(crate) trailers: Option<HeaderMap>,
    /// Where a controller's bytes find room, and the room of those in the splitter.
    room: Option<Box<dyn Fn() -> Arc<Semaphore> + Send + Sync>>,
    taken: Vec<OwnedSemaphorePermit>,
}

/// Bytes that keep something else alive.
struct Keeping<T>(Bytes, T);

/// New bytes that hold the room of the controller's message that they were made from.
pub(crate) fn keeping(bytes: Bytes, message: Bytes) -> Bytes {
    Bytes::from_owner(Keeping(bytes, message))
}

impl<T> AsRef<[u8]> for Keeping<T> {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Messages {
    pub(crate) fn new(body: Incoming, limit: usize) -> Self {
        Self {
            body,
            splitter: Splitter { buffer: BytesMut::new(), limit },
            trailers: None,
            room: None,
            taken: Vec::new(),
        }
    }

    /// Each byte takes a permit from `room`, for as long as any part of its message is kept.
    pub(crate) fn within(self, room: impl Fn() -> Arc<Semaphore> + Send + Sync + 'static) -> Self {
        Self { room: Some(Box::new(room)), ..self }
    }

    fn receive(&mut self, data: &[u8]) -> Result<(), Status> {
        if let Some(room) = self.room.as_ref().map(|room| room()) {
            let full =
                |_| Status::resource_exhausted("the messages that wait for p4gate take all the memory that they may");
            let more = room.try_acquire_many_owned(data.len().try_into().unwrap_or(u32::MAX)).map_err(full)?;
            match self.taken.last_mut().filter(|last| Arc::ptr_eq(last.semaphore(), more.semaphore())) {
                Some(last) => last.merge(more),
                None => self.taken.push(more),
            }
        }
        self.splitter.buffer.extend_from_slice(data);
        Ok(())
    }

    fn with_its_room(&mut self, message: Bytes) -> Bytes {
        let mut wanted = PREFIX_BYTES + message.len();
        let share = |taken: &mut OwnedSemaphorePermit| {
            let share = taken.split(wanted.min(taken.num_permits()))?;
            wanted -= share.num_permits();
            Some(share)
        };
        let room: Vec<_> = self.taken.iter_mut().filter_map(share).collect();
        self.taken.retain(|taken| taken.num_permits() > 0);
        if room.is_empty() { message } else { Bytes::from_owner(Keeping(message, room)) }
    }

    pub(crate) async fn next(&mut self) -> Result<Option<Bytes>, Status> {
        loop {
            if let Some(message) = self.splitter.next()? {
                return Ok(Some(self.with_its_room(message)));
            }
            match self.body.frame().await.transpose().map_err(|error| lost(&error))?.map(Frame::into_data) {
                Some(Ok(data)) => self.receive(&data)?,
                Some(Err(other)) => self.trailers = other.into_trailers().ok(),
                None if self.splitter.buffer.is_empty() => return Ok(None),
                None => return Err(Status::internal("the stream ended in the middle of a message")),
            }
        }
    }

    /// The one message of a unary request.
    pub(crate) async fn only(mut self) -> Result<Bytes, Status> {
        match (self.next().await?, self.next().await?) {
            (Some(message), None) => Ok(message),
            _ => Err(Status::internal("this call takes exactly one message")),
        }
    }
}

pub(crate) fn lost(error: &dyn std::error::Error) -> Status {
    let root = std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
    Status::unavailable(format!("p4gate lost the connection: {root}"))
}

fn with_prefix(length: usize) -> BytesMut {
    let mut framed = BytesMut::with_capacity(PREFIX_BYTES + length);
    framed.put_u8(0);
    framed.put_u32(length.try_into().unwrap_or(u32::MAX));
    framed
}

/// A message with its length in front.
#[derive(Clone)]
pub(crate) struct Framed(Bytes);

impl Framed {
    pub(crate) fn raw(message: &[u8]) -> Self {
        let mut framed = with_prefix(message.len());
        framed.put_slice(message);
        Self(framed.freeze())
    }

    pub(crate) fn of(message: &impl prost::Message) -> Self {
        let mut framed = with_prefix(message.encoded_len());
        message.encode(&mut framed).expect("the buffer grows");
        Self(framed.freeze())
    }

    /// The copy keeps the room of a controller's message until it has been sent.
    pub(crate) fn in_the_room_of(self, message: Bytes) -> Self {
        Self(keeping(self.0, message))
    }

    pub(crate) fn frame(self) -> Frame<Bytes> {
        Frame::data(self.0)
    }

    pub(crate) fn body(self) -> Body {
        Body::new(http_body_util::Full::new(self.0))
    }
}

pub(crate) type Outbox = mpsc::Sender<Frame<Bytes>>;

/// A body that lasts until every sender is gone, or one sends trailers.
pub(crate) fn open_body() -> (Outbox, Body) {
    let (outbox, frames) = mpsc::channel(limits::QUEUED_MESSAGES);
    (outbox, Body::new(StreamBody::new(ReceiverStream::new(frames).map(Ok::<_, Infallible>))))
}

pub(crate) fn trailers(status: &Status) -> Frame<Bytes> {
    let mut trailers = HeaderMap::new();
    if status.add_header(&mut trailers).is_err() {
        trailers.insert(Status::GRPC_STATUS, i32::from(status.code()).into());
    }
    Frame::trailers(trailers)
}

pub(crate) fn response(body: Body) -> Response<Body> {
    let mut response = Response::new(body);
    response.headers_mut().insert(header::CONTENT_TYPE, CONTENT_TYPE);
    response
}

/// The success of a call whose response has no fields.
pub(crate) fn empty_success() -> Response<Body> {
    let frames = [Framed::raw(&[]).frame(), trailers(&Status::ok(""))];
    response(Body::new(StreamBody::new(tokio_stream::iter(frames).map(Ok::<_, Infallible>))))
}

/// The status in trailers, or in the headers of a response that has nothing else.
pub(crate) fn status_in(mut headers: HeaderMap) -> Option<Status> {
    for name in [header::CONTENT_LENGTH, header::CONTENT_TYPE, header::DATE] {
        headers.remove(name);
    }
    Status::from_header_map(&headers)
}

/// How long the caller will wait.
pub(crate) fn timeout(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(TIMEOUT_HEADER)?.to_str().ok()?;
    let (digits, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    Some(unit * digits.parse().ok().filter(|_| digits.len() <= 8)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_are_found_however_the_bytes_arrive() {
        let stream = [Framed::raw(b"one").0, Framed::raw(b"").0, Framed::raw(b"three").0].concat();
        for size in 1..=stream.len() {
            let (mut splitter, mut found) = (Splitter { buffer: BytesMut::new(), limit: 5 }, Vec::new());
            for chunk in stream.chunks(size) {
                splitter.buffer.extend_from_slice(chunk);
                found.extend(std::iter::from_fn(|| splitter.next().unwrap()));
            }
            assert_eq!(found, ["one", "", "three"]);
        }
    }

    #[test]
    fn a_message_over_the_limit_is_refused_by_its_prefix() {
        let mut splitter = Splitter { buffer: BytesMut::from(&b"\0\x10\0\0\x01"[..]), limit: limits::MESSAGE_BYTES };
        let status = splitter.next().unwrap_err();
        assert_eq!(status.message(), "a message of 268435457 bytes is over p4gate's limit of 256 MiB");
    }

    #[test]
    fn timeouts_are_read_in_their_unit() {
        let read =
            |text| timeout(&HeaderMap::from_iter([(TIMEOUT_HEADER.parse().unwrap(), HeaderValue::from_static(text))]));
        assert_eq!(read("15S"), Some(Duration::from_secs(15)));
        assert_eq!(read("250m"), Some(Duration::from_millis(250)));
        assert_eq!([read(""), read("S"), read("5x"), read("123456789H")], [None; 4]);
    }
}
