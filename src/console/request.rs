//! One request to the console, and its way to the operations.

use std::collections::HashMap;
use std::sync::Arc;

use axum::http::{HeaderMap, Uri};
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use url::form_urlencoded;

use super::cell::Choice;
use super::cookies::{self, SESSION};
use crate::auth::{self, AuthState, Call, Caller, Effect, RequestInfo, Requirement, random_base62};
use crate::catalog;
use crate::features::oauth::Issuer;
use crate::http::host_of;
use crate::operation::Declaration;
use crate::operation::Request;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::UserId;
use crate::services::Services;
use crate::services::settings::Settings;

/// How the audit names what is read to show a page.
pub const PAGE_ROUTE: &str = "console page";
const SEALED_FOR: &str = "console session";
/// A menu of more than this is of no use. The API takes any id.
const MOST_CHOICES: usize = 1000;

pub struct ConsoleRequest {
    auth_state: Arc<AuthState>,
    request_info: RequestInfo,
    /// The session cookie. Before signing in it is random, so that the sign-in form has a CSRF token too.
    pub cookie: String,
    person: Option<Person>,
    host: String,
    pub path: String,
    pub query: HashMap<String, String>,
}

struct Person {
    token: SecretString,
    caller: Arc<Caller>,
    me: Value,
}

/// Whose session a request carries, without asking the database whether it still holds.
pub fn member_in(auth_state: &AuthState, headers: &HeaderMap) -> Option<UserId> {
    let token = auth_state.services.vault.open(&cookies::read(headers, SESSION)?, SEALED_FOR)?;
    auth::subject_of(auth_state, token.expose_secret())
}

impl ConsoleRequest {
    pub async fn begin(
        auth_state: Arc<AuthState>,
        request_info: RequestInfo,
        uri: &Uri,
        headers: &HeaderMap,
    ) -> Result<Self> {
        let cookie = cookies::read(headers, SESSION).unwrap_or_else(|| random_base62(32));
        let mut person = None;
        if let Some(token) = auth_state.services.vault.open(&cookie, SEALED_FOR) {
            person = match auth::identify(&auth_state, token.expose_secret(), request_info).await {
                Ok(call) => {
                    let me = run(call.clone(), &catalog::GET_SELF, json!({})).await?;
                    call.caller().cloned().map(|caller| Person { token, caller, me })
                }
                Err(error) if error.code == ErrorCode::Unauthorized => None,
                Err(error) => return Err(error),
            };
        }
        let query = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()).into_owned();
        let query = query.filter(|(_, value)| !value.trim().is_empty()).collect();
        Ok(Self {
            auth_state,
            request_info,
            cookie,
            person,
            host: host_of(headers).to_owned(),
            path: uri.path().to_owned(),
            query,
        })
    }

    pub fn services(&self) -> &Services {
        &self.auth_state.services
    }

    pub fn issuer(&self) -> Result<Issuer> {
        Issuer::for_host(self.settings(), &self.host)
    }

    pub fn settings(&self) -> &Settings {
        &self.auth_state.services.settings
    }

    /// The signed-in person, as `/v1/auth/me` gives them.
    pub fn me(&self) -> Option<&Value> {
        self.person.as_ref().map(|person| &person.me)
    }

    pub fn cookie_for(&self, token: &str) -> Result<String> {
        self.auth_state.services.vault.seal(&token.into(), SEALED_FOR)
    }

    pub fn csrf_token(&self) -> String {
        hex::encode(Sha256::digest(format!("csrf {}", self.cookie)))
    }

    /// Seals text so that only this session opens it.
    pub fn seal(&self, text: String) -> Result<String> {
        self.auth_state.services.vault.seal(&text.into(), &self.csrf_token())
    }

    pub fn open(&self, sealed: &str) -> Option<SecretString> {
        self.auth_state.services.vault.open(sealed, &self.csrf_token())
    }

    /// For hiding controls only. The gate decides when one is used.
    pub fn may(&self, operation: &'static Declaration) -> bool {
        match &self.person {
            Some(person) => person.caller.meets(operation.spec.requirement),
            None => operation.spec.requirement == Requirement::Public,
        }
    }

    pub async fn call(&self) -> Result<Call> {
        match &self.person {
            Some(person) => auth::identify(&self.auth_state, person.token.expose_secret(), self.request_info).await,
            None => Ok(Call::anonymous(&self.auth_state, self.request_info)),
        }
    }

    pub async fn invoke(&self, operation: &'static Declaration, arguments: Value) -> Result<Value> {
        run(self.call().await?, operation, arguments).await
    }

    /// The page of a list that the query string asks for, with those of its `filters` that it has.
    pub async fn page_of(
        &self,
        operation: &'static Declaration,
        mut arguments: Value,
        filters: &[&str],
    ) -> Result<Value> {
        for name in filters.iter().chain(&["cursor"]) {
            if let Some(value) = self.query.get(*name) {
                arguments[*name] = value.trim().into();
            }
        }
        self.invoke(operation, arguments).await
    }

    pub async fn all(&self, operation: &'static Declaration) -> Result<Vec<Value>> {
        let (mut items, mut cursor) = (Vec::new(), Value::Null);
        loop {
            let mut page = self.invoke(operation, json!({ "limit": 100, "cursor": cursor })).await?;
            items.append(page["data"].as_array_mut().unwrap_or(&mut Vec::new()));
            cursor = page["nextCursor"].take();
            if cursor.is_null() || items.len() >= MOST_CHOICES {
                return Ok(items);
            }
        }
    }

    /// Things by name, for a menu. None, if this person may not list them.
    pub async fn choices(&self, operation: &'static Declaration) -> Result<Vec<Choice>> {
        let items = if self.may(operation) { self.all(operation).await? } else { Vec::new() };
        Ok(items.iter().rev().map(Choice::of).collect())
    }

    pub fn address(&self) -> String {
        format!("{}?{}", self.path, form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.query).finish())
    }

    /// This page's address, at another cursor.
    pub fn at_cursor(&self, cursor: &str) -> String {
        let kept = self.query.iter().filter(|(name, _)| *name != "cursor");
        let mut query = form_urlencoded::Serializer::new(String::new());
        format!("{}?{}", self.path, query.extend_pairs(kept).append_pair("cursor", cursor).finish())
    }
}

async fn run(call: Call, operation: &'static Declaration, arguments: Value) -> Result<Value> {
    call.check_rate().inspect_err(|error| call.deny(error))?;
    let request = Request::new(call, arguments.as_object().cloned().unwrap_or_default());
    let through = Some(if operation.spec.effect == Effect::Read { PAGE_ROUTE } else { "console" });
    operation.invoke(Request { through, ..request }).await
}
