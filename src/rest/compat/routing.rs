//! Adds the compatibility routes to the router.
//!
//! The router cannot match text after a path parameter, as in `/keys/{keyId}:rotate`. So the custom methods of a path
//! share one handler, which splits the method's name from the last parameter.

use std::collections::BTreeMap;

use axum::extract::Request;
use axum::http::HeaderValue;
use axum::http::header::ALLOW;
use axum::response::Response;
use axum::routing::{on, post};
use axum::{Extension, Router};
use serde_json::Value;

use super::{TRANSLATIONS, Translation};
use crate::auth::{Arguments, Call};
use crate::http::error_reply;
use crate::primitives::error::ErrorCode;
use crate::rest::{method_of, path_arguments};

type CustomMethods = Vec<(&'static str, &'static Translation)>;

pub fn add_routes(mut router: Router) -> anyhow::Result<Router> {
    let mut custom_methods = BTreeMap::<_, CustomMethods>::new();
    for translation in TRANSLATIONS.iter() {
        let route = translation.route;
        if let Some((path, name)) = route.path().split_once(':') {
            custom_methods.entry(path).or_default().push((name, translation));
            continue;
        }
        let handler =
            move |Extension(call), path, request| translation.serve(call, path_arguments(route, path), request);
        router = router.route(route.path(), on(method_of(route)?, handler));
    }
    for (path, methods) in custom_methods {
        let route = methods[0].1.route;
        let handler = move |Extension(call), parameters, request| {
            serve_custom_method(path, methods, call, path_arguments(route, parameters), request)
        };
        router = router.route(path, post(handler));
    }
    Ok(router)
}

async fn serve_custom_method(
    path: &'static str,
    methods: CustomMethods,
    call: Call,
    mut parameters: Arguments,
    request: Request,
) -> Response {
    let name = match parameters.values_mut().next_back() {
        Some(Value::String(last)) => last.rfind(':').map(|colon| last.split_off(colon)),
        _ => None,
    };
    let Some(name) = name else { return method_not_allowed(path, &call) };
    if let Some((_, translation)) = methods.iter().find(|(known, _)| *known == &name[1..]) {
        return translation.serve(call, parameters, request).await;
    }
    let names: Vec<_> = methods.iter().map(|(name, _)| format!("`:{name}`")).collect();
    let message = format!("There is no such route. The id can be followed by {}.", names.join(", "));
    error_reply(&ErrorCode::NotFound.with_message(message), call.request_info().request_id)
}

/// The reply to a `POST` that names no custom method.
fn method_not_allowed(path: &str, call: &Call) -> Response {
    let routes = TRANSLATIONS.iter().map(|translation| translation.route).filter(|route| route.path() == path);
    let allowed: Vec<_> =
        routes.map(|route| if route.method() == "GET" { "GET,HEAD" } else { route.method() }).collect();
    let error = ErrorCode::MethodNotAllowed
        .with_message("This path does not take that method. The Allow header lists the allowed methods.");
    let mut response = error_reply(&error, call.request_info().request_id);
    response.headers_mut().extend(HeaderValue::try_from(allowed.join(",")).ok().map(|methods| (ALLOW, methods)));
    response
}
