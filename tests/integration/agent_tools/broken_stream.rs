//! A connection that breaks in the middle of an answer. `wiremock` cannot do that, so this server is on axum.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::routing::post;
use axum::{Json, Router};
use futures::{StreamExt, stream};

use crate::support::mcp_server::text_result;
use crate::support::*;

const EVENT_STREAM: [(&str, &str); 1] = [("content-type", "text/event-stream")];

/// Only the first call can be resumed. After that, the server has lost its session.
async fn start_server(calls: Arc<AtomicUsize>) -> String {
    let counted = calls.clone();
    let answer = async move |Json(message): Json<Value>| match message["method"].as_str().unwrap() {
        "initialize" => {
            let result = json!({ "protocolVersion": "2025-11-25", "capabilities": {}, "serverInfo": { "name": "s", "version": "1" } });
            ([("mcp-session-id", "one")], Json(json!({ "jsonrpc": "2.0", "id": message["id"], "result": result })))
                .into_response()
        }
        "tools/call" => {
            counted.fetch_add(1, Ordering::SeqCst);
            let first = stream::iter([Ok(format!("id: {}\ndata: keepalive\n\n", message["id"]))]);
            let broken = stream::once(async {
                tokio::time::sleep(Duration::from_millis(200)).await;
                Err(io::Error::other("broken"))
            });
            (EVENT_STREAM, Body::from_stream(first.chain(broken))).into_response()
        }
        _ => StatusCode::ACCEPTED.into_response(),
    };
    let resume = async move |headers: HeaderMap| {
        let id: Value = serde_json::from_slice(headers["last-event-id"].as_bytes()).unwrap();
        let answer = json!({ "jsonrpc": "2.0", "id": id, "result": text_result("Resumed") });
        match calls.load(Ordering::SeqCst) {
            1 => (EVENT_STREAM, format!("data: {answer}\n\n")).into_response(),
            _ => StatusCode::NOT_FOUND.into_response(),
        }
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, Router::new().route("/", post(answer).get(resume))).into_future());
    url
}

#[tokio::test]
async fn a_broken_answer_is_resumed_and_its_call_is_never_sent_again() {
    let (app, calls) = (TestApp::start().await, Arc::new(AtomicUsize::new(0)));
    let url = start_server(calls.clone()).await;
    app.connect(json!({ "type": "mcp", "url": url, "agentTool": { "name": "ask", "argument": "question" } })).await;
    assert_eq!(app.chat(&app.owner, "Hi").await.ok()["reply"], "Resumed");
    app.chat(&app.owner, "Hi").await.refused(502, "before it answered");
    assert_eq!(calls.load(Ordering::SeqCst), 2);
}
