//! What a form leaves for the next page, and for that page only: a confirmation, and perhaps a new secret.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::client_setup::{Client, Connection, Setup};
use crate::primitives::id::AgentId;
use crate::services::settings::Settings;

/// The fields in which an operation returns a secret, what to call it, and what to do with it.
const SECRETS: [(&str, &str, &str); 5] = [
    ("key", "Key", "Whoever holds it has its rights."),
    (
        "inviteToken",
        "Invitation",
        "Pass it on. It works once, within 7 days, under “Accept an invitation” on the sign-in page.",
    ),
    ("inboundToken", "Inbound token", "Your mail server sends it with each mail that it delivers."),
    ("signingSecret", "Signing secret", "Your service checks requests with it."),
    ("secret", "Signing secret", "Your receiver checks deliveries with it."),
];

#[derive(Serialize, Deserialize)]
pub struct Flash {
    pub message: String,
    pub secret: Option<Secret>,
}

#[derive(Serialize, Deserialize)]
pub struct Secret {
    pub label: String,
    pub advice: String,
    pub value: String,
    is_key: bool,
    agent_id: Option<AgentId>,
}

impl Flash {
    pub fn of(message: &str, output: &Value) -> Self {
        let secret = SECRETS.into_iter().find_map(|(field, label, advice)| {
            Some(Secret {
                value: output[field].as_str()?.to_owned(),
                label: label.to_owned(),
                advice: advice.to_owned(),
                is_key: field == "key",
                agent_id: output["agentId"].as_str().and_then(|id| id.parse().ok()),
            })
        });
        Self { message: message.to_owned(), secret }
    }

    /// For a new key, each client's name and set-up.
    pub fn setups(&self, settings: &Settings) -> Vec<(&'static str, Setup)> {
        let Some(key) = self.secret.as_ref().filter(|secret| secret.is_key) else { return Vec::new() };
        let connection = Connection::new(settings, key.agent_id, &key.value);
        Client::value_variants().iter().map(|client| (client.name(), connection.setup(*client))).collect()
    }
}
