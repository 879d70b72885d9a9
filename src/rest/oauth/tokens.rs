//! The token endpoint (RFC 6749, with PKCE) and the revocation endpoint (RFC 7009).

use std::collections::HashMap;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use axum::response::Response;
use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use url::form_urlencoded;

use super::{OAuthError, Shared};
use crate::auth::{self, Call, McpPath, OAuthClaims, OAuthTokenKind, RequestInfo, SecretHash};
use crate::features::oauth::{Client, Issuer, Target, fingerprint, is_metadata_url};
use crate::http::{json_reply, read_limited};
use crate::operation::Declaration;
use crate::primitives::actor::Actor;
use crate::primitives::crypto::Vault;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::{catalog, operation};

/// Enough for the longest client id and token. Anyone can post a form, and its fields take more memory than its text.
const FORM_BYTES: usize = 32 * 1024;

/// The form posted by a client. If the client has a secret, the secret has been verified.
struct Form {
    fields: HashMap<String, String>,
    client: String,
}

impl Form {
    async fn read(vault: &Vault, request: Request) -> Result<Self, OAuthError> {
        let (parts, body) = request.into_parts();
        let body = read_limited(body, FORM_BYTES).await?;
        let mut fields = HashMap::new();
        let pairs =
            form_urlencoded::parse(&body).into_owned().chain(basic_credentials(&parts.headers).into_iter().flatten());
        for (name, value) in pairs.filter(|(_, value)| !value.is_empty()) {
            if fields.insert(name, value.clone()).is_some_and(|earlier| earlier != value) {
                return Err(ErrorCode::InvalidRequest
                    .with_message("A field is given twice, with different values.")
                    .into());
            }
        }
        let id = fields.get("client_id").map_or("", String::as_str);
        // Compares hashes, so that timing does not leak the secret.
        let has_valid_secret = || {
            fields.get("client_secret").map(|sent| SecretHash::of(sent))
                == Some(SecretHash::of(&Client::secret(vault, id)))
        };
        if !is_metadata_url(id)
            && !Client::registered(vault, id).is_some_and(|client| !client.has_secret || has_valid_secret())
        {
            let cause =
                Error::invalid("client_id", "is missing from the form or not registered here, or its secret is wrong");
            return Err(OAuthError::new("invalid_client", cause));
        }
        Ok(Self { client: fingerprint(id), fields })
    }

    fn required(&self, name: &str) -> Result<&str> {
        self.fields.get(name).map(String::as_str).ok_or_else(|| Error::invalid(name, "is required"))
    }

    fn claims(&self, vault: &Vault, kind: OAuthTokenKind, name: &str) -> Result<OAuthClaims, OAuthError> {
        let claims = kind.verify(vault, self.required(name)?).filter(|claims| claims.client == self.client);
        claims.ok_or_else(|| invalid_grant(name, "is not known, has expired, or is another client's"))
    }

    fn code(&self, vault: &Vault) -> Result<OAuthClaims, OAuthError> {
        let mut claims = self.claims(vault, OAuthTokenKind::Code, "code")?;
        let (challenge, redirect) = claims.pkce.take().unwrap_or_default();
        if BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(self.required("code_verifier")?)) != challenge {
            return Err(invalid_grant("code_verifier", "does not match the challenge"));
        }
        // `redirect_uri` is optional here, as in OAuth 2.1, because PKCE gives the same protection.
        if self.fields.get("redirect_uri").is_some_and(|uri| fingerprint(uri) != redirect) {
            return Err(invalid_grant("redirect_uri", "is not the one that the code was sent to"));
        }
        Ok(claims)
    }
}

/// Reads HTTP Basic credentials. They are not URL-decoded, because our client ids and secrets need no escaping.
fn basic_credentials(headers: &HeaderMap) -> Option<[(String, String); 2]> {
    let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let pair = BASE64_STANDARD.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let (id, secret) = str::from_utf8(&pair).ok()?.split_once(':')?;
    Some([("client_id".to_owned(), id.to_owned()), ("client_secret".to_owned(), secret.to_owned())])
}

fn invalid_grant(field: &str, problem: &str) -> OAuthError {
    OAuthError::new("invalid_grant", Error::invalid(field, problem))
}

async fn invoke(call: Call, operation: &'static Declaration, path: &'static str, arguments: Value) -> Result<Value> {
    let request = operation::Request::new(call, serde_json::from_value(arguments).unwrap_or_default());
    operation.invoke(operation::Request { route_or_tool: Some(path), ..request }).await
}

pub async fn issue(
    State(auth_state): Shared,
    issuer: Issuer,
    Extension(request_info): Extension<RequestInfo>,
    request: Request,
) -> Result<Response, OAuthError> {
    let vault = &auth_state.services.vault;
    let form = Form::read(vault, request).await?;
    let claims = match form.required("grant_type")? {
        "authorization_code" => form.code(vault)?,
        "refresh_token" => form.claims(vault, OAuthTokenKind::Refresh, "refresh_token")?,
        _ => {
            let cause = Error::invalid("grant_type", "must be authorization_code or refresh_token");
            return Err(OAuthError::new("unsupported_grant_type", cause));
        }
    };
    let call = auth::resume(&auth_state, claims.org, Actor::Key(claims.key), request_info).await?;
    let granted_for = call.caller().map(|caller| Target::Endpoint(McpPath(caller.agent_id())));
    let target = form.fields.get("resource").map_or(Some(Target::Server), |resource| issuer.target(resource));
    if target != Some(Target::Server) && target != granted_for {
        let cause = Error::invalid("resource", "is not the endpoint that was granted");
        call.deny_uncounted(&cause);
        return Err(OAuthError::new("invalid_target", cause));
    }
    let redeemed =
        invoke(call, &catalog::REDEEM_OAUTH_TOKEN, Issuer::TOKEN_PATH, json!({ "turn": claims.generation })).await?;
    let next = OAuthClaims { generation: claims.generation + 1, ..claims };
    let tokens = json!({
        "token_type": "Bearer",
        "access_token": OAuthTokenKind::Access.sign(vault, &next)?,
        "expires_in": OAuthTokenKind::Access.lifetime().as_secs(),
        "refresh_token": OAuthTokenKind::Refresh.sign(vault, &next)?,
        "scope": redeemed["scope"],
    });
    Ok(json_reply(200, &tokens))
}

pub async fn revoke(
    State(auth_state): Shared,
    _: Issuer,
    Extension(request_info): Extension<RequestInfo>,
    request: Request,
) -> Result<Response, OAuthError> {
    let vault = &auth_state.services.vault;
    let form = Form::read(vault, request).await?;
    form.required("token")?;
    // Revoking a token that is already invalid is not an error (RFC 7009, 2.2).
    let kinds = [OAuthTokenKind::Refresh, OAuthTokenKind::Access];
    if let Some(claims) = kinds.into_iter().find_map(|kind| form.claims(vault, kind, "token").ok()) {
        let key = Actor::Key(claims.key);
        match auth::resume(&auth_state, claims.org, key, request_info).await {
            Ok(call) => drop(invoke(call, &catalog::REVOKE_OAUTH_GRANT, Issuer::REVOCATION_PATH, json!({})).await?),
            Err(_) if auth::has_ended(&auth_state, claims.org, key).await? => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(json_reply(200, &json!({})))
}
