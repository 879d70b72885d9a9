//! Removes a service's credentials from text that it sent. Services quote them in errors, and some tools echo them.

use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use url::{Position, Url};

const PLACEHOLDER: &str = "[secret]";
/// A shorter header value is not treated as a secret, because it could match ordinary text.
const MIN_HEADER_BYTES: usize = 8;
/// A part of a URL of this length may be a credential.
const MIN_URL_PART_BYTES: usize = 16;
/// The last words of header names whose values are settings, as in `X-Region`.
const SETTING_NAMES: [&str; 6] = ["env", "environment", "language", "locale", "region", "version"];

pub struct Redactor(Vec<SecretString>);

impl Redactor {
    pub fn of_secret(secret: Option<&SecretString>) -> Self {
        Self::new(secret, std::iter::empty())
    }

    /// With `url`, also removes the long parts of its path and query, which an error page may quote.
    pub fn for_errors(secret: Option<&SecretString>, headers: &HeaderMap, url: Option<&Url>) -> Self {
        let url_parts = url.into_iter().flat_map(|url| url[Position::BeforePath..].split(['/', '?', '&', '=']));
        let url_parts = url_parts.filter(|part| part.len() >= MIN_URL_PART_BYTES);
        Self::new(secret, headers.values().flat_map(secrets_in).chain(url_parts))
    }

    /// Keeps the values of settings, which a result may contain for good reason.
    pub fn for_results(secret: Option<&SecretString>, headers: &HeaderMap) -> Self {
        let is_setting =
            |name: &HeaderName| name.as_str().rsplit('-').next().is_some_and(|word| SETTING_NAMES.contains(&word));
        Self::new(secret, headers.iter().filter(|(name, _)| !is_setting(name)).flat_map(|(_, value)| secrets_in(value)))
    }

    fn new<'a>(secret: Option<&'a SecretString>, others: impl Iterator<Item = &'a str>) -> Self {
        let secrets = secret.map(ExposeSecret::expose_secret).into_iter().chain(others);
        let mut forms: Vec<String> = secrets.filter(|secret| !secret.is_empty()).flat_map(forms_of).collect();
        // One secret may contain another, so the longest goes first.
        forms.sort_by(|one, other| other.len().cmp(&one.len()).then_with(|| one.cmp(other)));
        forms.dedup();
        Self(forms.into_iter().map(Into::into).collect())
    }

    pub fn text(&self, text: String) -> String {
        let secrets = self.0.iter().map(ExposeSecret::expose_secret);
        secrets.fold(text, |text, secret| if text.contains(secret) { text.replace(secret, PLACEHOLDER) } else { text })
    }

    pub fn json(&self, value: Value) -> Value {
        match value {
            Value::String(text) => self.text(text).into(),
            Value::Array(items) => items.into_iter().map(|item| self.json(item)).collect(),
            Value::Object(fields) => {
                fields.into_iter().map(|(name, value)| (self.text(name), self.json(value))).collect()
            }
            other => other,
        }
    }
}

/// The value and its last word, which is the token in a value such as `Bearer TOKEN`.
fn secrets_in(header: &HeaderValue) -> impl Iterator<Item = &str> {
    let value = header.to_str().unwrap_or_default();
    [value, value.rsplit(' ').next().unwrap_or_default()].into_iter().filter(|part| part.len() >= MIN_HEADER_BYTES)
}

/// The secret as it is, inside JSON text, and inside a URL.
fn forms_of(secret: &str) -> [String; 4] {
    let quoted = Value::from(secret).to_string();
    let escaped = &quoted[1..quoted.len() - 1];
    let in_url = url::form_urlencoded::byte_serialize(secret.as_bytes()).collect();
    [secret.to_owned(), escaped.to_owned(), escaped.replace('/', "\\/"), in_url]
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_secret_is_removed_from_names_and_values_also_when_it_is_escaped() {
        let headers = [("x-token", "Token abcdefgh"), ("x-long", "k\"y/1+and-more"), ("x-short", "eu")];
        let headers = headers.into_iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        let redactor = Redactor::for_results(Some(&"k\"y/1+".into()), &headers.collect());
        let sent =
            json!({ "abcdefgh": ["k\"y/1+", r#"k\"y/1+"#, r#"k\"y\/1+"#, "k%22y%2F1%2B", "k\"y/1+and-more", "eu"] });
        let hidden = PLACEHOLDER;
        assert_eq!(redactor.json(sent), json!({ hidden: [hidden, hidden, hidden, hidden, hidden, "eu"] }));
    }

    #[test]
    fn an_error_loses_more_than_a_result() {
        let headers = [("x-env", "production"), ("x-pin", "12345678"), ("x-shop", "0123456789abcdef")];
        let headers =
            headers.into_iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
        let url = "https://example.com/mcp/aaaaaaaaaaaaaaaa?code=bbbbbbbbbbbbbbbb".parse().unwrap();
        let sent = "production 0123456789abcdef 12345678 /mcp/aaaaaaaaaaaaaaaa?code=bbbbbbbbbbbbbbbb";
        assert_eq!(
            Redactor::for_results(None, &headers).text(sent.to_owned()),
            "production [secret] [secret] /mcp/aaaaaaaaaaaaaaaa?code=bbbbbbbbbbbbbbbb"
        );
        assert_eq!(
            Redactor::for_errors(None, &headers, Some(&url)).text(sent.to_owned()),
            "[secret] [secret] [secret] /mcp/[secret]?code=[secret]"
        );
    }
}
