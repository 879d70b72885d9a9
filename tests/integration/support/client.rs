//! An HTTP client with fixed headers.

use reqwest::header::{HeaderMap, HeaderName};
use serde_json::Value;

use super::Reply;

#[derive(Clone)]
pub struct Client {
    pub url: String,
    /// The MCP endpoint that tool calls go to.
    pub endpoint: String,
    headers: HeaderMap,
    http: reqwest::Client,
}

impl Client {
    pub fn new(url: &str) -> Self {
        // Skips the system's certificates: tests use plain HTTP, and loading them would slow every test.
        let builder =
            reqwest::Client::builder().tls_certs_only([]).no_proxy().redirect(reqwest::redirect::Policy::none());
        let http = builder.pool_idle_timeout(std::time::Duration::from_secs(2)).build().unwrap();
        Self { url: url.to_owned(), endpoint: "/v1/mcp".to_owned(), headers: HeaderMap::new(), http }
    }

    pub fn header(&self, name: &str, value: &str) -> Self {
        let mut client = self.clone();
        client.headers.insert(name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
        client
    }

    pub fn bearer(&self, credential: &str) -> Self {
        self.header("authorization", &format!("Bearer {credential}"))
    }

    pub fn at_endpoint(&self, path: &str) -> Self {
        Self { endpoint: path.to_owned(), ..self.clone() }
    }

    pub fn at_node(&self, node: &super::Node) -> Self {
        Self { url: node.url.clone(), ..self.clone() }
    }

    pub async fn send_bytes(&self, method: &str, path: &str, body: impl Into<Vec<u8>>) -> Reply {
        let request = self.http.request(method.parse().unwrap(), format!("{}{path}", self.url));
        let request =
            request.header("content-type", "application/json").headers(self.headers.clone()).body(body.into());
        Reply::read(format!("{method} {path}"), request.send().await.unwrap()).await
    }

    pub async fn send(&self, method: &str, path: &str, body: Value) -> Reply {
        self.send_bytes(method, path, if body.is_null() { String::new() } else { body.to_string() }).await
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.send("GET", path, Value::Null).await
    }

    pub async fn post(&self, path: &str, body: Value) -> Reply {
        self.send("POST", path, body).await
    }

    pub async fn patch(&self, path: &str, body: Value) -> Reply {
        self.send("PATCH", path, body).await
    }

    pub async fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, Value::Null).await
    }

    /// Gets a list route and returns its `data` array.
    pub async fn list(&self, path: &str) -> Vec<Value> {
        self.get(path).await.ok()["data"].as_array().unwrap().clone()
    }
}
