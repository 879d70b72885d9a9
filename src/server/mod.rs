//! The HTTP server. A request is screened, then its caller is admitted, and only then is it routed.

mod connection_limit;
mod connections;
mod middleware;
mod runtimes;

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::Request;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Extension, Router};
use futures::FutureExt;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

pub use connections::listen;
use middleware::authenticate::Entrance;
use middleware::body_budget::Lanes;
use runtimes::Cores;

use crate::auth::{Gate, Origin};
use crate::http::{error_reply, json_reply};
use crate::primitives::error::Code;
use crate::primitives::limits::RUN_STEPS;
use crate::store::Store;
use crate::{console, mcp, rest, worker};

/// Serves until `stop` is cancelled, and then until what is under way has finished.
pub async fn serve(
    listener: TcpListener,
    store: Store,
    gate: Arc<Gate>,
    stop: CancellationToken,
) -> anyhow::Result<()> {
    let entrance =
        Arc::new(Entrance { gate: gate.clone(), lanes: Arc::new(Lanes::new()), routes: routes(&store, &gate)? });
    let answer = move |peer, request| middleware::host_origin::screen(entrance.clone(), peer, request);
    let cores = Cores::start()?;
    let tasks = &gate.services.tasks;
    tasks.spawn(worker::run(store.clone(), gate.clone(), stop.clone()));
    tasks.spawn(worker::upkeep(store, gate.clone(), stop.clone()));
    let longest_run = gate.services.outbound.timeout * RUN_STEPS;
    connections::accept(listener, answer, || cores.least_busy(), stop, longest_run).await;
    tasks.close();
    tasks.wait().await;
    Ok(())
}

/// Serves Prometheus metrics in the background, on an address of their own since they need no key.
pub async fn serve_metrics(address: SocketAddr, stop: CancellationToken) -> anyhow::Result<()> {
    let listener = listen(address)?;
    tracing::info!("metrics at http://{}/metrics", listener.local_addr()?);
    let render = crate::services::metrics::start()?;
    let router = Router::new().route("/metrics", get(move || std::future::ready(render())));
    let answer = move |_, request| router.clone().oneshot(request).map(IntoResponse::into_response);
    tokio::spawn(connections::accept(listener, answer, || Arc::new(Handle::current()), stop, Duration::ZERO));
    Ok(())
}

fn routes(store: &Store, gate: &Arc<Gate>) -> anyhow::Result<Router> {
    let api = rest::routes(store, gate)?.merge(mcp::routes()).merge(console::routes(gate));
    let (store, server_url, document) = (store.clone(), gate.services.settings.link(""), Arc::new(OnceLock::new()));
    let openapi = move || async move {
        let document = document.get_or_init(|| Bytes::from(rest::document(&server_url).to_string()));
        ([(CONTENT_TYPE, "application/json")], document.clone())
    };
    let readiness = move |Extension(origin): Extension<Origin>| async move {
        match store.epoch().await {
            Ok(_) => json_reply(200, &json!({ "status": "ready" })),
            Err(error) => error_reply(&error, origin.request_id),
        }
    };
    let refusal = |code: Code, message: &'static str| {
        move |Extension(origin): Extension<Origin>, _: Request| async move {
            error_reply(&code.because(message), origin.request_id)
        }
    };
    Ok(api
        .route("/openapi.json", get(openapi))
        .route("/healthz", get(|| async { json_reply(200, &json!({ "status": "ok" })) }))
        .route("/readyz", get(readiness))
        .method_not_allowed_fallback(refusal(
            Code::MethodNotAllowed,
            "This path does not take that method. The Allow header lists those that it does.",
        ))
        .fallback(refusal(Code::NotFound, "There is no such route. GET /openapi.json lists them all."))
        // Builds each handler's service once, instead of for every request.
        .with_state(()))
}
