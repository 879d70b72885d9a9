//! Twilio's Messages API, and the signature on its webhooks.

use std::collections::BTreeSet;
use std::time::Duration;

use aws_lc_rs::hmac;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use reqwest::{Method, RequestBuilder};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use url::{Position, Url, form_urlencoded};

use super::exchange::exchange;
use super::failure::Failure;
use super::outbound::{Outbound, PROBE_TIMEOUT};
use super::redaction::Redactor;
use super::rejection::Rejection;
use crate::primitives::json;
use crate::primitives::limits::PROVIDER_REPLY_VALUES;
use crate::primitives::time::Time;

pub const TWILIO_URL: &str = "https://api.twilio.com";
const CLOCK_SKEW: Duration = Duration::from_secs(5);

pub struct Twilio {
    pub url: Url,
    pub account_sid: String,
    pub auth_token: SecretString,
}

pub struct Sms<'a> {
    pub from: &'a str,
    pub to: &'a str,
    pub body: &'a str,
}

impl Twilio {
    /// Sends an SMS and returns its SID.
    pub async fn send(&self, outbound: &Outbound, sms: &Sms<'_>) -> Result<Option<String>, Failure> {
        let form = form_urlencoded::Serializer::new(String::new())
            .extend_pairs([("To", sms.to), ("From", sms.from), ("Body", sms.body)])
            .finish();
        let request = self.request(outbound, Method::POST, "/Messages.json", &[]).await?;
        let created = self
            .fetch(request.header("content-type", "application/x-www-form-urlencoded").body(form), outbound.timeout)
            .await?;
        if has_failed(&created) {
            let cause = format!(
                "Twilio could not send the message: {} (error {})",
                created["error_message"].as_str().unwrap_or("no reason given"),
                created["error_code"]
            );
            return Err(Failure::bad_reply(cause).redact(&Redactor::of_secret(Some(&self.auth_token))));
        }
        Ok(created["sid"].as_str().map(str::to_owned))
    }

    /// The SIDs of messages with the same sender, recipient and body that Twilio has accepted since `since`.
    ///
    /// Twilio's send API has no idempotency key, so a retry calls this to learn whether an earlier attempt succeeded.
    pub async fn find_sent(&self, outbound: &Outbound, sms: &Sms<'_>, since: Time) -> Result<Vec<String>, Failure> {
        let request = self
            .request(outbound, Method::GET, "/Messages.json", &[("To", sms.to), ("From", sms.from), ("PageSize", "50")])
            .await?;
        let page = self.fetch(request, PROBE_TIMEOUT).await?;
        let created_at = |message: &Value| {
            jiff::fmt::rfc2822::parse(message["date_created"].as_str()?).ok().map(|time| time.timestamp().as_second())
        };
        let is_match = |message: &&Value| {
            message["body"] == sms.body
                && !has_failed(message)
                && created_at(message) >= Some((since - CLOCK_SKEW).unix_seconds())
        };
        let messages = page["messages"].as_array().into_iter().flatten();
        Ok(messages.filter(is_match).filter_map(|message| message["sid"].as_str().map(str::to_owned)).collect())
    }

    /// Tests the credentials by fetching the account. Sends no message.
    pub async fn probe(&self, outbound: &Outbound) -> Result<(), Failure> {
        match self.fetch(self.request(outbound, Method::GET, ".json", &[]).await?, PROBE_TIMEOUT).await?["status"]
            .as_str()
        {
            Some(status @ ("suspended" | "closed")) => {
                Err(Failure::refused(format!("The Twilio account is {status}.")))
            }
            _ => Ok(()),
        }
    }

    async fn request(
        &self,
        outbound: &Outbound,
        method: Method,
        rest: &str,
        query: &[(&str, &str)],
    ) -> Result<RequestBuilder, Failure> {
        let mut url = self.url.clone();
        let base = self.url.path().split("/2010-04-01").next().unwrap_or_default().trim_end_matches('/');
        url.set_path(&format!("{base}/2010-04-01/Accounts/{}{rest}", self.account_sid));
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        Ok(outbound.request(method, url).await?.basic_auth(&self.account_sid, Some(self.auth_token.expose_secret())))
    }

    async fn fetch(&self, request: RequestBuilder, timeout: Duration) -> Result<Value, Failure> {
        // A failure with an unknown outcome can be retried, because `find_sent` prevents a duplicate.
        let retry_if_unknown =
            |failure: Failure| Failure { is_transient: failure.is_transient || failure.may_have_worked, ..failure };
        let reply = exchange(request, timeout).await.map_err(retry_if_unknown)?;
        let body: Value = json::parse(&reply.body, PROVIDER_REPLY_VALUES).unwrap_or_default();
        if reply.status.is_success() {
            return Ok(body);
        }
        let mut failure = retry_if_unknown(Rejection::of(&reply).into());
        failure.message.extend(body["code"].as_i64().map(|code| format!(" (Twilio error {code})")));
        Err(failure.redact(&Redactor::of_secret(Some(&self.auth_token))))
    }

    /// Whether Twilio signed a webhook to `url` with these form fields.
    pub fn verify_signature(&self, url: &Url, fields: &[(String, String)], signature: &str) -> bool {
        let Ok(signature) = BASE64_STANDARD.decode(signature.trim()) else { return false };
        let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, self.auth_token.expose_secret().as_bytes());
        let fields: String = fields
            .iter()
            .collect::<BTreeSet<_>>()
            .into_iter()
            .flat_map(|(name, value)| [name.as_str(), value])
            .collect();
        // Twilio signs with the port or without it, depending on the product.
        let ports = [String::new(), url.port_or_known_default().map(|port| format!(":{port}")).unwrap_or_default()];
        ports.iter().any(|port| {
            let signed = format!("{}{port}{}{fields}", &url[..Position::AfterHost], &url[Position::BeforePath..]);
            hmac::verify(&key, signed.as_bytes(), &signature).is_ok()
        })
    }
}

fn has_failed(message: &Value) -> bool {
    matches!(message["status"].as_str(), Some("failed" | "undelivered" | "canceled"))
}
