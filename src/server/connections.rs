//! Accepting connections, and draining them at shutdown.

use std::convert::Infallible;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{ConnectInfo, Request};
use axum::response::Response;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tower::{Service, ServiceExt};

use crate::limits::HEADER_TIME;

const HEADER_BYTES: usize = 64 * 1024;

/// `axum::serve` would do, but it has no limit on the time to send headers.
pub async fn accept<S>(mut listener: TcpListener, service: S, stop: CancellationToken, drain_time: Duration)
where
    S: Service<Request, Response = Response, Error = Infallible, Future: Send> + Clone + Send + 'static,
{
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIME).max_buf_size(HEADER_BYTES);
    let connections = GracefulShutdown::new();
    while let Some((stream, peer)) = stop.run_until_cancelled(Listener::accept(&mut listener)).await {
        let _ = stream.set_nodelay(true);
        let service = service.clone();
        let serve_request = service_fn(move |mut request: Request<hyper::body::Incoming>| {
            request.extensions_mut().insert(ConnectInfo(peer));
            service.clone().oneshot(request.map(Body::new))
        });
        tokio::spawn(connections.watch(http.serve_connection(TokioIo::new(stream), serve_request)));
    }
    drop(listener);
    if tokio::time::timeout(drain_time, connections.shutdown()).await.is_err() {
        tracing::warn!("stopping with connections still open");
    }
}
