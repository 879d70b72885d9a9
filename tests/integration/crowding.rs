//! Strangers cannot crowd a known caller out. `tools/drill_limits.py` does this at full size.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

/// Announces a body of 1 MiB, and sends none. The server asks for it once it has room.
async fn announce_body(app: &TestApp) -> TcpStream {
    let mut stream = TcpStream::connect(app.node.url.trim_start_matches("http://")).await.unwrap();
    let head =
        "POST /v1/auth/login HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1048576\r\nExpect: 100-continue\r\n\r\n";
    stream.write_all(head.as_bytes()).await.unwrap();
    stream
}

async fn is_asked_for(stream: &mut TcpStream) -> bool {
    let mut start = [0; 12];
    stream.read_exact(&mut start).await.unwrap();
    &start == b"HTTP/1.1 100"
}

#[tokio::test]
async fn strangers_large_bodies_wait_for_each_other_and_hold_up_nobody_else() {
    let app = TestApp::start().await;
    let mut holders = [announce_body(&app).await, announce_body(&app).await];
    for holder in &mut holders {
        assert!(is_asked_for(holder).await);
    }
    let mut third = announce_body(&app).await;
    app.sign_in()
        .await
        .post("/v1/agents", json!({ "name": "Ada", "instructions": "a".repeat(99_000) }))
        .await
        .created();
    let form = [("name", "Grace"), ("instructions", &"a".repeat(99_000))];
    Browser::of_owner(&app).await.submit("/console/agents", "Create agent", &form).await.has_status(303);
    assert!(third.try_read(&mut [0]).is_err(), "a third large body was asked for");
    drop(holders);
    assert!(is_asked_for(&mut third).await);
}
