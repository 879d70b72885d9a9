//! REST: one route for each declaration that has one.

mod arguments;
mod csv;
mod inbound;
mod openapi;

use std::sync::Arc;

use axum::extract::rejection::RawPathParamsRejection;
use axum::extract::{RawPathParams, Request};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, on};
use axum::{Extension, Router};

pub use inbound::{InboundToken, is_inbound_path};
pub use openapi::document;

use crate::auth::{Call, Gate};
use crate::catalog;
use crate::http::{error_reply, json_reply};
use crate::operation::{self, Declaration, Route};
use crate::store::Store;

pub fn routes(store: &Store, gate: &Arc<Gate>) -> anyhow::Result<Router> {
    let mut router = inbound::route(store.clone(), gate.clone());
    for declaration in catalog::declarations() {
        let Some(route) = declaration.route else { continue };
        let method = MethodFilter::try_from(route.method().parse::<Method>()?)?;
        let handler = move |Extension(call), path, request| serve(declaration, route, call, path, request);
        router = router.route(route.path(), on(method, handler));
    }
    Ok(router)
}

async fn serve(
    declaration: &'static Declaration,
    route: Route,
    call: Call,
    path: Result<RawPathParams, RawPathParamsRejection>,
    request: Request,
) -> Response {
    let request_id = call.origin().request_id;
    let (mut arguments, unreadable) = match arguments::read(declaration, route, request).await {
        Ok(arguments) => (arguments, None),
        Err(error) => (Default::default(), Some(error)),
    };
    // The path has the last word. One that does not decode names nothing, like any other unknown id.
    for name in route.parameters() {
        let value = path.iter().flatten().find(|(parameter, _)| *parameter == name).map_or("?", |(_, value)| value);
        arguments.insert(name.to_owned(), value.into());
    }
    let request =
        operation::Request { unreadable, through: Some(route.line), ..operation::Request::new(call, arguments) };
    if route.path().ends_with(".csv") {
        return csv::serve(declaration, request).await.unwrap_or_else(|error| error_reply(&error, request_id));
    }
    match declaration.invoke(request).await {
        Ok(_) if route.status == 204 => StatusCode::NO_CONTENT.into_response(),
        Ok(output) if route.may_be_queued && output["status"] == "queued" => json_reply(202, &output),
        Ok(output) => json_reply(route.status, &output),
        Err(error) => error_reply(&error, request_id),
    }
}
