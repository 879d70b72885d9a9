//! Requests over a plain socket, for tests that stop partway through one.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};

use super::TestApp;

pub struct RawRequest {
    stream: TcpStream,
    unsent_body: String,
}

impl RawRequest {
    async fn start(app: &TestApp, request: &str, credential: &str, more_headers: &str, body: &str) -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        // A small buffer, so that the kernel does not read a large reply for the client.
        socket.set_recv_buffer_size(4096).unwrap();
        let mut stream = socket.connect(app.node.url.trim_start_matches("http://").parse().unwrap()).await.unwrap();
        let headers =
            format!("Host: localhost\r\nAuthorization: Bearer {credential}\r\nConnection: close{more_headers}");
        let head = format!("{request} HTTP/1.1\r\n{headers}\r\nContent-Length: {}\r\n\r\n", body.len());
        stream.write_all(head.as_bytes()).await.unwrap();
        Self { stream, unsent_body: body.to_owned() }
    }

    /// Sends only the headers, and returns once the server has accepted the credential and asked for the body.
    pub async fn before_its_body(app: &TestApp, request: &str, credential: &str, body: &str) -> Self {
        let mut raw = Self::start(app, request, credential, "\r\nExpect: 100-continue", body).await;
        assert_eq!(raw.read("HTTP/1.1 100 Continue\r\n\r\n".len()).await.trim(), "HTTP/1.1 100 Continue");
        raw
    }

    /// Sends the whole request, and returns once a 200 has begun to arrive. The rest of the reply stays unread.
    pub async fn with_unread_reply(app: &TestApp, request: &str, credential: &str, body: &str) -> Self {
        let mut raw = Self::start(app, request, credential, "", body).await;
        raw.stream.write_all(std::mem::take(&mut raw.unsent_body).as_bytes()).await.unwrap();
        assert_eq!(raw.read("HTTP/1.1 200".len()).await, "HTTP/1.1 200");
        raw
    }

    async fn read(&mut self, length: usize) -> String {
        let mut bytes = vec![0; length];
        self.stream.read_exact(&mut bytes).await.unwrap();
        String::from_utf8(bytes).unwrap()
    }

    /// Sends what is left of the request, and returns what is left of the reply.
    pub async fn finish(mut self) -> String {
        self.stream.write_all(self.unsent_body.as_bytes()).await.unwrap();
        let mut reply = String::new();
        self.stream.read_to_string(&mut reply).await.unwrap();
        reply
    }
}
