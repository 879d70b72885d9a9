//! Removes a service's credentials from text that it sent. Services quote them in errors, and some tools echo them.

use reqwest::header::HeaderMap;
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;

const PLACEHOLDER: &str = "[secret]";
/// A shorter header value is not treated as a secret, because it could match ordinary text.
const MIN_SECRET_HEADER_BYTES: usize = 8;

pub struct Redactor(Vec<SecretString>);

impl Redactor {
    pub fn new(secret: Option<&SecretString>, headers: &HeaderMap) -> Self {
        let values = headers.values().filter_map(|value| value.to_str().ok());
        // The last word is the token in a value such as `Bearer TOKEN`.
        let values = values.flat_map(|value| [value, value.rsplit(' ').next().unwrap_or_default()]);
        let values = values.filter(|value| value.len() >= MIN_SECRET_HEADER_BYTES);
        let secrets = secret.map(ExposeSecret::expose_secret).into_iter().chain(values);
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
        let redactor = Redactor::new(Some(&"k\"y/1+".into()), &headers.collect());
        let sent =
            json!({ "abcdefgh": ["k\"y/1+", r#"k\"y/1+"#, r#"k\"y\/1+"#, "k%22y%2F1%2B", "k\"y/1+and-more", "eu"] });
        let hidden = PLACEHOLDER;
        assert_eq!(redactor.json(sent), json!({ hidden: [hidden, hidden, hidden, hidden, hidden, "eu"] }));
    }
}
