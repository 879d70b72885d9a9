//! One request to a compatibility route. Its handler calls native operations through the `Exchange`.

use std::sync::Arc;

use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde_json::Value;
use url::form_urlencoded;

use super::native::Page;
use super::version::Version;
use crate::auth::{Arguments, Call};
use crate::operation::{Declaration, Request, Route};
use crate::primitives::error::{Error, OrInternal, Result};
use crate::primitives::id::OrganizationId;

#[derive(Clone)]
pub struct Exchange {
    pub call: Call,
    /// The format of the reply, on Cadenya's routes.
    pub version: Version,
    route: Route,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    has_invoked_native: bool,
    next_cursor: Option<String>,
}

impl Exchange {
    pub fn new(call: Call, route: Route, version: Version) -> Self {
        Self { call, version, route, state: Arc::default() }
    }

    pub fn organization_id(&self) -> Result<OrganizationId> {
        self.call.caller().map(|caller| caller.organization_id()).ok_or_else(|| Error::internal("there is no caller"))
    }

    pub async fn invoke<T: DeserializeOwned>(&self, operation: &'static Declaration, arguments: Value) -> Result<T> {
        let output = self.run(operation, arguments.as_object().cloned().unwrap_or_default(), None).await?;
        serde_json::from_value(output).or_internal()
    }

    /// Returns one page of a list as a bare array, and saves the next cursor for the `Link` header.
    pub async fn list<T: DeserializeOwned>(&self, operation: &'static Declaration, arguments: Value) -> Result<Vec<T>> {
        let page: Page<T> = self.invoke(operation, arguments).await?;
        self.state.lock().next_cursor = page.next_cursor;
        Ok(page.data)
    }

    pub fn next_page(&self, path: &str, query: &str) -> Option<String> {
        let cursor = self.state.lock().next_cursor.take()?;
        let kept = form_urlencoded::parse(query.as_bytes()).filter(|(name, _)| name != "cursor");
        let query =
            form_urlencoded::Serializer::new(String::new()).extend_pairs(kept).append_pair("cursor", &cursor).finish();
        Some(format!("<{path}?{query}>; rel=\"next\""))
    }

    pub fn has_invoked_native(&self) -> bool {
        self.state.lock().has_invoked_native
    }

    /// Passes a translation error through a native operation, so that the error is audited as usual and is shown only
    /// to a caller whom `authorize` accepts. Prefers a candidate whose requirement the caller meets.
    pub async fn authorize_error(
        &self,
        candidates: impl Iterator<Item = &'static Declaration>,
        path: Arguments,
        error: Error,
    ) -> Error {
        let is_met =
            |native: &&Declaration| self.call.caller().is_some_and(|caller| caller.meets(native.spec.requirement));
        match candidates.min_by_key(|native| !is_met(native)) {
            Some(native) => self.run(native, path, Some(error.clone())).await.err().unwrap_or(error),
            None => error,
        }
    }

    async fn run(
        &self,
        native: &'static Declaration,
        arguments: Arguments,
        parse_error: Option<Error>,
    ) -> Result<Value> {
        self.state.lock().has_invoked_native = true;
        let request = Request::new(self.call.clone(), arguments);
        native.invoke(Request { parse_error, route_or_tool: Some(self.route.method_and_path), ..request }).await
    }
}
