//! A route in another service's format, and the native operations that implement it.

use axum::extract::Request;
use axum::http::StatusCode;
use axum::http::header::LINK;
use axum::response::{IntoResponse, Response};
use futures::future::BoxFuture;
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::exchange::Exchange;
use super::version::Version;
use crate::auth::{Arguments, Call};
use crate::http::{error_reply, json_reply};
use crate::operation::{self, Declaration, Route, Schema};
use crate::primitives::error::{Error, OrInternal, Result};
use crate::rest::arguments;

type Runner = Box<dyn Fn(Exchange, Arguments) -> BoxFuture<'static, Result<Value>> + Send + Sync>;

pub struct Translation {
    pub route: Route,
    pub title: &'static str,
    /// The native operations. There are several when the request body decides which one runs.
    natives: Vec<&'static Declaration>,
    pub input: Schema,
    pub output: Schema,
    /// Read-only fields, as dotted paths, that are ignored if a client sends them back.
    pub echoed: &'static [&'static str],
    /// Pairs of a native field name and this route's name for it, so that an error names the field that the caller
    /// sent.
    field_names: &'static [(&'static str, &'static str)],
    /// Set for a route that only one version of Cadenya's API has. Otherwise the client decides.
    version: Option<Version>,
    run: Runner,
}

impl Translation {
    pub(super) fn new<I, O, F>(
        route: Route,
        title: &'static str,
        natives: &[&'static Declaration],
        handler: fn(Exchange, I) -> F,
    ) -> Self
    where
        I: DeserializeOwned + JsonSchema + Send + 'static,
        O: Serialize + JsonSchema,
        F: Future<Output = Result<O>> + Send + 'static,
    {
        let read = operation::reader::<I>();
        let run: Runner = Box::new(move |exchange, arguments| {
            let input = read(arguments);
            Box::pin(async move { serde_json::to_value(handler(exchange, input?).await?).or_internal() })
        });
        let (input, output) = (operation::input_schema::<I>(), operation::output_schema::<O>());
        Self {
            route,
            title,
            natives: natives.to_vec(),
            input,
            output,
            echoed: &[],
            field_names: &[],
            version: None,
            run,
        }
    }

    pub(super) fn ignoring(self, echoed: &'static [&'static str]) -> Self {
        Self { echoed, ..self }
    }

    pub(super) fn with_field_names(self, field_names: &'static [(&'static str, &'static str)]) -> Self {
        Self { field_names, ..self }
    }

    pub(super) fn only_in(self, version: Version) -> Self {
        Self { version: Some(version), ..self }
    }

    /// Derives the output schema from the native operation's output schema.
    pub(super) fn with_output_schema(self, translate: fn(&Schema) -> Schema) -> Self {
        let output = self.native().map(|native| translate(&native.schemas().output)).unwrap_or_default();
        Self { output, ..self }
    }

    pub fn native(&self) -> Option<&'static Declaration> {
        self.natives().next()
    }

    pub fn natives(&self) -> impl Iterator<Item = &'static Declaration> {
        self.natives.iter().copied()
    }

    pub async fn serve(&self, call: Call, mut path: Arguments, request: Request) -> Response {
        let request_id = call.request_info().request_id;
        if let Some(Value::String(id)) = path.get_mut("keyId") {
            *id = super::native::key_id(id);
        }
        let version = self.version.unwrap_or_else(|| Version::of_client(request.headers()));
        let exchange = Exchange::new(call, self.route, version);
        let known_query = arguments::keep_known_parameters(&self.input, request.uri().query().unwrap_or_default());
        let request_path = request.uri().path().to_owned();
        let result = match arguments::read(&exchange.call, &self.input, self.route, &known_query, request).await {
            Ok(mut sent) => {
                self.drop_echoed(&mut sent);
                sent.extend(path.clone());
                (self.run)(exchange.clone(), sent).await
            }
            Err(error) => Err(error),
        };
        match result {
            Ok(_) if self.route.status == 204 => StatusCode::NO_CONTENT.into_response(),
            Ok(output) => {
                let mut response = json_reply(self.route.status, &output);
                let link = exchange.next_page(&request_path, &known_query).and_then(|link| link.parse().ok());
                response.headers_mut().extend(link.map(|link| (LINK, link)));
                response
            }
            Err(error) if exchange.has_invoked_native() => error_reply(&self.rename_fields_in(error), request_id),
            Err(error) => error_reply(&exchange.authorize_error(self.natives(), path, error).await, request_id),
        }
    }

    fn drop_echoed(&self, sent: &mut Arguments) {
        for path in self.echoed {
            match path.split_once('.') {
                Some((group, name)) => {
                    sent.get_mut(group).and_then(Value::as_object_mut).and_then(|it| it.remove(name))
                }
                None => sent.remove(*path),
            };
        }
    }

    fn rename_fields_in(&self, error: Error) -> Error {
        let message = self.field_names.iter().fold(error.message.to_string(), |message, (native, compat)| {
            message
                .replace(&format!("`{native}`"), &format!("`{compat}`"))
                .replace(&format!("`{native}["), &format!("`{compat}["))
        });
        Error { message: message.into(), ..error }
    }
}
