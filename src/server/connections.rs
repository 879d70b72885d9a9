//! Accepting connections, and draining them at shutdown.

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::extract::Request;
use axum::http::HeaderValue;
use axum::http::header::CONNECTION;
use axum::response::Response;
use axum::serve::Listener;
use futures::FutureExt;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::Handle;
use tokio_io_timeout::TimeoutWriter;
use tokio_util::sync::CancellationToken;

use super::connection_limit::{ConnectionLimiter, ConnectionPermit};
use crate::primitives::limits::{HEADER_BYTES, HEADER_TIME, REPLY_STALL_TIME};

const BACKLOG: u32 = 4096;
/// At shutdown, a request may be on its way over a connection that looks idle. A proxy cannot take it back.
const SHUTDOWN_GRACE: Duration = Duration::from_millis(500);

/// The other end of a request's connection.
#[derive(Clone)]
pub struct Peer {
    pub address: IpAddr,
    pub permit: Arc<ConnectionPermit>,
}

pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    // On Windows this would let a second server take the port.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// `axum::serve` would do, but it limits neither the number of connections nor the time that they take.
/// `choose_core` gives the runtime for each connection.
pub async fn accept<F: Future<Output = Response> + Send + 'static>(
    mut listener: TcpListener,
    answer: impl Fn(Peer, Request) -> F + Clone + Send + 'static,
    choose_core: impl Fn() -> Arc<Handle>,
    stop: CancellationToken,
    drain_time: Duration,
) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIME).max_buf_size(HEADER_BYTES);
    let (connections, mut limiter) = (GracefulShutdown::new(), ConnectionLimiter::new());
    let serve = |stream: io::Result<std::net::TcpStream>, address: SocketAddr, permit: ConnectionPermit| {
        let core = choose_core();
        let _entered = core.enter();
        let Ok(stream) = stream.and_then(TcpStream::from_std) else { return };
        let _ = stream.set_nodelay(true);
        let mut stream = TimeoutWriter::new(stream);
        stream.set_timeout(Some(REPLY_STALL_TIME));
        let (evicted, peer) = (permit.evicted.clone(), Peer { address: address.ip(), permit: Arc::new(permit) });
        let (answer, stop) = (answer.clone(), Arc::new(stop.child_token()));
        let serve_request = service_fn(move |request: Request<hyper::body::Incoming>| {
            let stop = stop.clone();
            // Boxed, or every idle connection would hold the room for a request.
            let reply = Box::pin(answer(peer.clone(), request.map(Body::new)));
            reply.map(move |reply| Ok::<_, Infallible>(closing_if(stop.is_cancelled(), reply)))
        });
        let connection = connections.watch(http.serve_connection(TokioIo::new(Box::pin(stream)), serve_request));
        let held = core.clone();
        core.spawn(evicted.run_until_cancelled_owned(connection).map(move |_| drop(held)));
    };
    while let Some((stream, address)) = stop.run_until_cancelled(Listener::accept(&mut listener)).await {
        serve(stream.into_std(), address, limiter.acquire().await);
    }
    let drain = async {
        for (stream, address) in backlog_of(listener) {
            serve(stream.set_nonblocking(true).map(|()| stream), address, limiter.acquire().await);
        }
    };
    let _ = tokio::time::timeout(drain_time, drain).await;
    let closed_at = Instant::now();
    while connections.count() > 0 && closed_at.elapsed() < SHUTDOWN_GRACE {
        tokio::time::sleep(SHUTDOWN_GRACE / 50).await;
    }
    if tokio::time::timeout(drain_time, connections.shutdown()).await.is_err() {
        tracing::warn!("stopping with connections still open");
    }
}

fn closing_if(is_stopping: bool, mut reply: Response) -> Response {
    if is_stopping {
        reply.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    reply
}

/// Closes the listener, and gives the connections that the kernel has accepted for it. They would be reset.
fn backlog_of(listener: TcpListener) -> Vec<(std::net::TcpStream, SocketAddr)> {
    let Ok(listener) = listener.into_std() else { return Vec::new() };
    std::iter::from_fn(|| listener.accept().ok()).take(BACKLOG as usize).collect()
}
