//! The route that receives inbound messages from a mail server or Twilio. Its body is raw email or a form, not JSON.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Extension, Router};
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use crate::auth::{self, Arguments, AuthState, Call, SecretHash};
use crate::catalog::RECEIVE_MESSAGE;
use crate::features::inbound::{InboundMessage, InboxAuth, read_mail, read_text_message};
use crate::http::{error_reply, json_reply, read_limited};
use crate::operation;
use crate::primitives::actor::Actor;
use crate::primitives::address::Channel;
use crate::primitives::error::{ErrorCode, OrInternal, Result};
use crate::primitives::limits::{BODY_BYTES, MAIL_BYTES};
use crate::store::Store;

pub const PATH: &str = "/v1/inboxes/{inboxId}/inbound";
const ROUTE: &str = "POST /v1/inboxes/{inboxId}/inbound";
const SIGNATURE_HEADER: &str = "x-twilio-signature";
/// TwiML that tells Twilio to send nothing. The agent's reply is sent separately, through Twilio's API.
const EMPTY_TWIML: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?><Response></Response>";

/// Far more than Twilio sends. The form is parsed before its signature can be checked.
const MAX_FORM_FIELDS: usize = 1_000;

/// Limits how many large emails are processed at once, because parsing and storing an email makes several copies of it.
static LARGE_MAILS: Semaphore = Semaphore::const_new(2);

/// The hash of the request's credential, if it had one.
#[derive(Clone)]
pub struct InboundToken(pub Option<SecretHash>);

pub fn inbox_in(path: &str) -> Option<&str> {
    path.strip_prefix("/v1/inboxes/")?.strip_suffix("/inbound").filter(|id| !id.contains('/'))
}

pub fn route(store: Store, auth_state: Arc<AuthState>) -> Router {
    let handler = move |Extension(call): Extension<Call>, Extension(token), request: Request| async move {
        let request_id = call.request_info().request_id;
        serve(&store, &auth_state, call, token, request).await.unwrap_or_else(|error| error_reply(&error, request_id))
    };
    Router::new().route(PATH, post(handler))
}

async fn serve(
    store: &Store,
    auth_state: &Arc<AuthState>,
    call: Call,
    InboundToken(token): InboundToken,
    request: Request,
) -> Result<Response> {
    // Keys and signed-in people may not deliver messages. Invoking the operation lets `authorize` reject them as usual.
    if call.caller().is_some() {
        return invoke(call, Arguments::new()).await.map(|_| ().into_response());
    }
    let unauthorized = || {
        ErrorCode::Unauthorized
            .with_message("Send the inbox's `inboundToken` as a Bearer token, or for SMS, Twilio's signature.")
    };
    let (parts, body) = request.into_parts();
    let id = inbox_in(parts.uri.path()).and_then(|id| id.parse().ok()).ok_or_else(unauthorized)?;
    let inbox_auth = InboxAuth::find(store, id).await?.ok_or_else(unauthorized)?;

    if inbox_auth.channel == Channel::Email {
        if !inbox_auth.accepts_token(token) {
            return Err(unauthorized());
        }
        let raw = read_limited(body, MAIL_BYTES).await?;
        let _permit = if raw.len() <= BODY_BYTES { None } else { LARGE_MAILS.acquire().await.ok() };
        let message = tokio::task::spawn_blocking(move || read_mail(&raw)).await.or_internal()?;
        let receipt = deliver(auth_state, &call, &inbox_auth, message).await?;
        return Ok(json_reply(if receipt["status"] == "received" { 202 } else { 200 }, &receipt));
    }

    let signature =
        parts.headers.get(SIGNATURE_HEADER).and_then(|value| value.to_str().ok()).ok_or_else(unauthorized)?;
    let fields: Vec<(String, String)> = url::form_urlencoded::parse(&read_limited(body, BODY_BYTES).await?)
        .into_owned()
        .take(MAX_FORM_FIELDS)
        .collect();
    let url = auth_state.services.settings.link(&parts.uri.to_string()).parse().map_err(|_| unauthorized())?;
    if !inbox_auth.accepts_signature(store, &auth_state.services.vault, &url, &fields, signature).await? {
        return Err(ErrorCode::Unauthorized.with_message(format!(
            "Twilio's signature does not match for {url}. Check KEYWARD_PUBLIC_URL, and that an admin gave the integration the right auth token."
        )));
    }
    deliver(auth_state, &call, &inbox_auth, read_text_message(&fields)).await?;
    Ok(([(CONTENT_TYPE, "text/xml")], EMPTY_TWIML).into_response())
}

async fn deliver(
    auth_state: &Arc<AuthState>,
    anonymous: &Call,
    inbox_auth: &InboxAuth,
    message: Result<InboundMessage>,
) -> Result<Value> {
    let call =
        auth::resume(auth_state, inbox_auth.organization_id, Actor::Inbox(inbox_auth.id), anonymous.request_info())
            .await?;
    call.name(RECEIVE_MESSAGE.spec.action, Some(ROUTE));
    let message = call.check_rate().and(message).inspect_err(|error| call.fail(error))?;
    let arguments = [("agentId", json!(inbox_auth.agent_id)), ("message", json!(message))];
    drop(message);
    invoke(call, arguments.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()).await
}

async fn invoke(call: Call, arguments: Arguments) -> Result<Value> {
    let request = operation::Request::new(call, arguments);
    RECEIVE_MESSAGE.invoke(operation::Request { route_or_tool: Some(ROUTE), ..request }).await
}

pub fn openapi() -> Value {
    let schema = &RECEIVE_MESSAGE.schemas().output;
    let receipt = json!({ "application/json": { "schema": schema } });
    json!({
        "operationId": RECEIVE_MESSAGE.spec.action,
        "tags": ["inboxes"],
        "summary": RECEIVE_MESSAGE.spec.title,
        "description": format!("{}\n\nNeeds the inbox's `inboundToken`, or Twilio's signature. API keys are not accepted.", RECEIVE_MESSAGE.spec.description),
        "security": [{ "bearer": [] }, {}],
        "x-scopes": [],
        "parameters": [
            { "name": "inboxId", "in": "path", "required": true, "schema": { "type": "string" } },
            { "name": SIGNATURE_HEADER, "in": "header", "schema": { "type": "string" } },
        ],
        "requestBody": { "required": true, "content": {
            "message/rfc822": { "schema": { "type": "string" } },
            "application/x-www-form-urlencoded": { "schema": { "type": "object" } },
        } },
        "responses": {
            "202": { "description": "The email was stored.", "content": receipt },
            "200": { "description": "The email was a duplicate or was blocked, or the message was an SMS.", "content": { "application/json": { "schema": schema }, "text/xml": {} } },
            "default": { "$ref": "#/components/responses/Error" },
        },
    })
}
