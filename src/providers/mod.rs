//! Clients for external services (models, SMTP, Twilio and DNS), and the outbound guard that prevents SSRF.

mod anthropic;
mod dialogue;
mod dns;
mod failure;
mod http_agent;
mod mail;
mod openai;
mod outbound;
mod provider;
mod public_ip;
mod rejection;
mod signature;
mod smtp;
mod twilio;

pub use dialogue::{ChatMessage, ChatRole, ModelRequest, Step, ToolCall, ToolResult, ToolSpec};
pub use dns::txt_records;
pub use failure::Failure;
pub use mail::{DkimKey, Mail, generate_dkim_key};
pub use outbound::{Outbound, exchange, parse_http_url, parse_secure_url};
pub use provider::{Provider, ProviderKind};
pub use rejection::retry_after;
pub use signature::{check_signing_secret, generate_signing_secret, signed};
pub use smtp::{Smtp, parse_smtp_url};
pub use twilio::{Sms, TWILIO_URL, Twilio};
