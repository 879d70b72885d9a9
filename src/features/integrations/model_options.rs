//! How an integration for agents makes its calls.

use std::collections::BTreeMap;

use reqwest::header::HeaderMap;
use schemars::JsonSchema;
use secrecy::ExposeSecret;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::primitives::crypto::Vault;
use crate::primitives::error::{Error, OrInternal, Result};
use crate::primitives::id::IntegrationId;
use crate::providers::{Api, parse_headers};
use crate::store::Json;

#[derive(Clone, Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct ModelOptions {
    #[schemars(extend("x-detail" = true))]
    pub api: Api,
    /// The names of the headers that are sent with each call. Their values are never returned.
    #[serde(rename = "headers")]
    #[schemars(extend("x-detail" = true))]
    pub header_names: Json<Vec<String>>,
    #[serde(skip)]
    pub sealed_headers: Option<String>,
    #[schemars(extend("x-detail" = true))]
    pub parameters: Json<Map<String, Value>>,
    #[schemars(extend("x-detail" = true))]
    pub max_output_tokens: Option<i64>,
    #[schemars(extend("x-detail" = true))]
    pub use_tools: bool,
}

impl Default for ModelOptions {
    fn default() -> Self {
        Self {
            api: Api::Auto,
            header_names: Json::default(),
            sealed_headers: None,
            parameters: Json::default(),
            max_output_tokens: None,
            use_tools: true,
        }
    }
}

impl ModelOptions {
    pub fn set_headers(&mut self, headers: &[(&str, &str)], vault: &Vault, id: IntegrationId) -> Result<()> {
        parse_headers(headers.iter().copied()).map_err(|problem| Error::invalid("headers", problem))?;
        let json = Value::from_iter(headers.iter().copied()).to_string().into();
        self.sealed_headers = (!headers.is_empty()).then(|| vault.seal(&json, &headers_context(id))).transpose()?;
        self.header_names =
            Json(headers.iter().map(|(name, _)| name.trim().trim_end_matches(':').to_owned()).collect());
        Ok(())
    }

    pub fn headers(&self, vault: &Vault, id: IntegrationId) -> Result<HeaderMap> {
        let Some(sealed) = &self.sealed_headers else { return Ok(HeaderMap::new()) };
        let json = vault.unseal(sealed, &headers_context(id))?;
        let headers: BTreeMap<String, String> = serde_json::from_str(json.expose_secret()).or_internal()?;
        parse_headers(headers.iter().map(|(name, value)| (name.as_str(), value.as_str()))).or_internal()
    }
}

/// Differs from the secret's context, so that neither sealed value can be opened as the other.
fn headers_context(id: IntegrationId) -> String {
    format!("{id} headers")
}
