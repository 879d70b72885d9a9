//! Unauthenticated clients cannot use up an authenticated caller's budget for request bodies.
//! `tools/limits` tests this at full scale.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

/// Sends the headers for a 1 MiB body, but no body. The server replies `100 Continue` once the body fits the budget.
async fn announce_body(app: &TestApp) -> TcpStream {
    let mut stream = TcpStream::connect(app.node.url.trim_start_matches("http://")).await.unwrap();
    let head =
        "POST /v1/auth/login HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1048576\r\nExpect: 100-continue\r\n\r\n";
    stream.write_all(head.as_bytes()).await.unwrap();
    stream
}

async fn receives_100_continue(stream: &mut TcpStream) -> bool {
    let mut start = [0; 12];
    stream.read_exact(&mut start).await.unwrap();
    &start == b"HTTP/1.1 100"
}

#[tokio::test]
async fn large_unauthenticated_bodies_queue_without_blocking_authenticated_callers() {
    let app = TestApp::start().await;
    let mut open_requests = [announce_body(&app).await, announce_body(&app).await];
    for request in &mut open_requests {
        assert!(receives_100_continue(request).await);
    }
    let mut third = announce_body(&app).await;
    app.sign_in()
        .await
        .post("/v1/agents", json!({ "name": "Ada", "instructions": "a".repeat(99_000) }))
        .await
        .created();
    let form = [("name", "Grace"), ("instructions", &"a".repeat(99_000))];
    Browser::of_owner(&app).await.submit("/console/agents", "Create agent", &form).await.has_status(303);
    assert!(third.try_read(&mut [0]).is_err(), "the server replied to a third large request while the budget was full");
    drop(open_requests);
    assert!(receives_100_continue(&mut third).await);
}
