//! The embedded switch behind a front that applies Writes as badly as P4Runtime allows, or worse.

use crate::{ANY_PORT, Controller, TestProgram};
use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use p4gate_proto::v1::p4_runtime_client::P4RuntimeClient;
use p4gate_proto::{SwitchKind, v1, write_status};
use p4gate_switch::{Imitation, Options, Switch};
use prost::Message;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::sync::{Notify, Semaphore, mpsc, oneshot};
use tokio::task::{JoinHandle, JoinSet};
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::Service;
use tonic::service::Routes;

/// What becomes of one Write.
pub enum Fault {
    /// It is turned down as a whole, and nothing is applied.
    Refuse(Status),
    /// Says that it has come, and is applied once the test says so.
    Hold(oneshot::Sender<()>, oneshot::Receiver<()>),
    /// The updates are applied one by one, and each gets its result.
    Piecemeal(Partial),

    /// They are applied, and the call ends with this status.
    ThenFail(Partial, Status),
    /// They are applied, and no answer ever comes.
    ThenSilence(Partial),
    /// The connection breaks, and they are applied all the same.
    AfterCut(Partial),
}

/// A fault, and what is said of the updates that are applied.
#[doc(hidden)]
pub struct Planned(Fault, Misreport);

impl Planned {
    /// The updates are applied one by one, and then some are reported as failed, each with its code.
    pub fn half_applied(partial: Partial, misreport: Misreport) -> Self {
        Self(Fault::Piecemeal(partial), misreport)
    }
}

impl From<Fault> for Planned {
    fn from(fault: Fault) -> Self {
        Self(fault, Box::new(|_| None))
    }
}

/// Given the length of a batch, the updates to apply, in that order. The others fail as on a full table.
pub type Partial = Box<dyn FnOnce(usize) -> Vec<usize> + Send>;

/// Given an update that has been applied, the code with which it seems to fail.
pub type Misreport = Box<dyn FnMut(&v1::Update) -> Option<tonic::Code> + Send>;

/// The request, what lets it go on, and who hears that it has come.
type HeldRead = (Bytes, Arc<Semaphore>, mpsc::UnboundedSender<()>);
type Observer = Box<dyn Fn(&Switch) + Send>;

struct Shared {
    like: Imitation,
    switch: Mutex<(Arc<Switch>, Routes)>,
    faults: Mutex<VecDeque<Planned>>,
    writes: Mutex<Vec<(HeaderMap, Bytes)>>,
    after_each_update: Mutex<Observer>,
    read_errors: Mutex<Vec<(Bytes, Status)>>,
    held_reads: Mutex<Option<HeldRead>>,
    is_down: AtomicBool,
    cut: Notify,
}

pub struct FaultySwitch {
    shared: Arc<Shared>,
    address: SocketAddr,
    server: JoinHandle<()>,
}

async fn fresh_switch(like: &Imitation) -> (Arc<Switch>, Routes) {
    let options = Options { cpu_port: Some(255), ..Options::default() };
    let switch = Switch::start_like(ANY_PORT, options, like.clone()).await.unwrap();
    let routes = switch.routes();
    (Arc::new(switch), routes)
}

fn read_of(filter: v1::entity::Entity) -> Bytes {
    let entities = vec![v1::Entity { entity: Some(filter) }];
    v1::ReadRequest { device_id: 1, entities, role: String::new() }.encode_to_vec().into()
}

impl FaultySwitch {
    /// Besides P4Runtime, it echoes whatever is sent to any other service.
    pub async fn start() -> Self {
        Self::like(Imitation::default()).await
    }

    pub async fn like(like: Imitation) -> Self {
        let listener = TcpListener::bind(ANY_PORT).await.unwrap();
        let shared = Arc::new(Shared {
            switch: Mutex::new(fresh_switch(&like).await),
            like,
            held_reads: Mutex::default(),
            is_down: AtomicBool::new(false),
            faults: Mutex::default(),
            writes: Mutex::default(),
            after_each_update: Mutex::new(Box::new(|_| {})),
            read_errors: Mutex::default(),
            cut: Notify::new(),
        });
        Self { address: listener.local_addr().unwrap(), server: tokio::spawn(shared.clone().serve(listener)), shared }
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn inner(&self) -> Arc<Switch> {
        self.shared.switch.lock().unwrap().0.clone()
    }

    /// Faults befall Writes in the order in which they were planned.
    pub fn plan(&self, fault: impl Into<Planned>) {
        self.shared.faults.lock().unwrap().push_back(fault.into());
    }

    /// From now on, fails every Read that asks for exactly this.
    pub fn fail_reads(&self, filter: v1::entity::Entity, status: Status) {
        self.shared.read_errors.lock().unwrap().push((read_of(filter), status));
    }

    /// From now on, holds every Read that asks for exactly this, until the semaphore has a permit. Each says that it
    /// has come.
    pub fn hold_reads(&self, filter: v1::entity::Entity) -> (Arc<Semaphore>, mpsc::UnboundedReceiver<()>) {
        let (release, (arrived, arrivals)) = (Arc::new(Semaphore::new(0)), mpsc::unbounded_channel());
        *self.shared.held_reads.lock().unwrap() = Some((read_of(filter), release.clone(), arrived));
        (release, arrivals)
    }

    /// While it is down it takes connections and closes them, as a forwarder of ports does.
    pub fn set_down(&self, is_down: bool) {
        self.shared.is_down.store(is_down, SeqCst);
        self.cut();
    }

    /// Breaks every connection.
    pub fn cut(&self) {
        self.shared.cut.notify_one();
    }

    pub fn forget_plans(&self) {
        self.shared.faults.lock().unwrap().clear();
        self.shared.read_errors.lock().unwrap().clear();
    }

    /// Sees the switch after each update that is applied on its own.
    pub fn observe(&self, observer: impl Fn(&Switch) + Send + 'static) {
        *self.shared.after_each_update.lock().unwrap() = Box::new(observer);
    }

    /// The headers and the message of each Write with updates since the last call.
    pub fn take_writes(&self) -> Vec<(HeaderMap, Bytes)> {
        std::mem::take(&mut self.shared.writes.lock().unwrap())
    }

    /// Comes back on the same address with no entries, and with this pipeline or none.
    pub async fn restart(&self, program: Option<&TestProgram>) {
        let fresh = fresh_switch(&self.shared.like).await;
        if let Some(program) = program {
            let mut loader = Controller::primary(fresh.0.address(), program, 1).await;
            loader.push().await.unwrap();
            loader.hang_up().await;
        }
        let old = std::mem::replace(&mut *self.shared.switch.lock().unwrap(), fresh);
        self.shared.cut.notify_one();
        tokio::task::yield_now().await;
        drop(old);
    }
}

impl Drop for FaultySwitch {
    fn drop(&mut self) {
        self.server.abort();
    }
}

impl Shared {
    async fn serve(self: Arc<Self>, listener: TcpListener) {
        let mut connections = JoinSet::new();
        loop {
            let socket = tokio::select! {
                biased;
                () = self.cut.notified() => { connections.shutdown().await; continue }
                accepted = listener.accept() => accepted.unwrap().0,
            };
            if self.is_down.load(SeqCst) {
                continue;
            }
            socket.set_nodelay(true).unwrap();
            let (shared, backend) = (self.clone(), self.switch.lock().unwrap().1.clone());
            // Spawned, so that a Write goes on when its caller has gone.
            let service = hyper::service::service_fn(move |request| {
                let answer = tokio::spawn(shared.clone().answer(backend.clone(), request));
                async { Ok::<_, Infallible>(answer.await.unwrap().unwrap_or_else(Status::into_http)) }
            });
            let builder = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
            connections.spawn(builder.serve_connection(TokioIo::new(socket), service));
        }
    }

    async fn answer(self: Arc<Self>, backend: Routes, request: Request<Incoming>) -> Result<Response<Body>, Status> {
        let (mut head, body) = request.into_parts();
        head.headers.remove(http::header::CONTENT_LENGTH);
        if !head.uri.path().starts_with("/p4.v1.") && head.uri.path() != "/p4.server.v1.ServerConfig/Get" {
            let trailers = HeaderMap::from_iter([(Status::GRPC_STATUS, 0.into())]);
            return Ok(Response::new(Body::new(body.with_trailers(async { Some(Ok(trailers)) }))));
        }
        if head.uri.path().ends_with("/StreamChannel") {
            return pass_on(backend, Request::from_parts(head, Body::new(body))).await;
        }
        let framed = body.collect().await.map_err(|_| Status::cancelled("cut"))?.to_bytes();
        if !head.uri.path().ends_with("/Write") {
            if let Some((_, status)) = self.read_errors.lock().unwrap().iter().find(|(read, _)| framed[5..] == *read) {
                return Err(status.clone());
            }
            let held = self.held_reads.lock().unwrap().clone().filter(|(read, ..)| framed[5..] == *read);
            if let Some((_, release, arrived)) = held {
                _ = arrived.send(());
                _ = release.acquire().await;
            }
            return pass_on(backend, Request::from_parts(head, Body::new(Full::new(framed)))).await;
        }
        let mut write = v1::WriteRequest::decode(framed.slice(5..)).unwrap();
        let (mut fault, mut misreport): (_, Misreport) = (None, Box::new(|_| None));
        if !write.updates.is_empty() {
            self.writes.lock().unwrap().push((head.headers.clone(), framed.slice(5..)));
            if let Some(Planned(planned, lie)) = self.faults.lock().unwrap().pop_front() {
                (fault, misreport) = (Some(planned), lie);
            }
        }

        let (partial, ending) = match fault {
            Some(Fault::Refuse(status)) => return Err(status),
            Some(Fault::Piecemeal(partial)) => (partial, None),
            Some(Fault::ThenFail(partial, status)) => (partial, Some((Duration::ZERO, status))),
            Some(Fault::ThenSilence(partial)) => (partial, Some((crate::PATIENCE, Status::aborted("too late")))),
            Some(Fault::AfterCut(partial)) => return self.apply_after_cut(write, partial).await,
            other => {
                if let Some(Fault::Hold(arrived, release)) = other {
                    _ = arrived.send(());
                    _ = release.await;
                }
                return pass_on(backend, Request::from_parts(head, Body::new(Full::new(framed)))).await;
            }
        };
        let mut results = self.apply(&write, partial).await?;
        if let Some((delay, status)) = ending {
            tokio::time::sleep(delay).await;
            return Err(status);
        }
        for (result, update) in results.iter_mut().zip(&write.updates).filter(|(result, _)| result.is_ok()) {
            *result = misreport(update).map_or_else(v1::Error::default, |code| v1::Error::new(code, "Failed halfway"));
        }
        let is_tofino = self.like.kind == SwitchKind::StratumTofino;
        write_status(
            &results,
            if is_tofino { "One or more write operations failed." } else { "Error(s) during Write" },
        )?;
        write.updates.clear();
        let empty = write.encode_to_vec();
        let framed = [&[0], &u32::try_from(empty.len()).unwrap().to_be_bytes()[..], &empty].concat();
        pass_on(backend, Request::from_parts(head, Body::new(Full::new(Bytes::from(framed))))).await
    }

    /// A real switch checks for the primary once, before the first update. Here a stand-in role keeps that going.
    async fn apply_after_cut(&self, mut write: v1::WriteRequest, partial: Partial) -> Result<Response<Body>, Status> {
        let address = self.switch.lock().unwrap().0.address();
        let mut stand_in = Controller::new(address, &TestProgram::new(Default::default(), ""), 1);
        stand_in.role = format!("stand-in {:?}", std::time::Instant::now());
        stand_in.arbitrate().await?;
        write = v1::WriteRequest { updates: write.updates, ..stand_in.request(&[]) };
        self.cut.notify_one();
        tokio::time::sleep(Duration::from_millis(20)).await;
        self.apply(&write, partial).await?;
        Err(Status::cancelled("cut"))
    }

    async fn apply(&self, write: &v1::WriteRequest, partial: Partial) -> Result<Vec<v1::Error>, Status> {
        let (switch, mut client) = {
            let (switch, routes) = &*self.switch.lock().unwrap();
            (switch.clone(), P4RuntimeClient::new(routes.clone()))
        };
        let mut results = vec![v1::Error::new(tonic::Code::Unknown, "Table full"); write.updates.len()];
        for index in partial(write.updates.len()) {
            let one =
                v1::WriteRequest { updates: vec![write.updates[index].clone()], role: write.role.clone(), ..*write };
            results[index] = match client.write(one).await {
                Ok(_) => v1::Error::default(),
                Err(status) => p4gate_proto::write_results(&status, 1).ok_or(status)?.remove(0),
            };
            self.after_each_update.lock().unwrap()(&switch);
        }
        Ok(results)
    }
}

async fn pass_on(mut backend: Routes, request: Request<Body>) -> Result<Response<Body>, Status> {
    let Ok(response) = backend.call(request).await;
    Ok(response)
}
