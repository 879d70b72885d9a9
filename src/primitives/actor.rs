//! Who performed an action, as recorded in database rows and API replies.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

use super::id::{InboxId, KeyId, UserId};
use super::sql_value::{Argument, Bind};
use super::string_enum::as_text;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Actor {
    Key(KeyId),
    User(UserId),
    /// The mail server or Twilio, delivering to this inbox.
    Inbox(InboxId),
    /// An operator running `keyward` commands directly against the database.
    CommandLine,
    /// Keyward itself.
    System,
}

impl Actor {
    pub fn key_id(self) -> Option<KeyId> {
        match self {
            Self::Key(id) => Some(id),
            _ => None,
        }
    }

    pub fn inbox_id(self) -> Option<InboxId> {
        match self {
            Self::Inbox(id) => Some(id),
            _ => None,
        }
    }

    pub fn user_id(self) -> Option<UserId> {
        match self {
            Self::User(id) => Some(id),
            _ => None,
        }
    }
}

impl fmt::Display for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Key(id) => id.fmt(f),
            Self::User(id) => id.fmt(f),
            Self::Inbox(id) => id.fmt(f),
            Self::CommandLine => f.write_str("cli"),
            Self::System => f.write_str("system"),
        }
    }
}

impl FromStr for Actor {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "cli" => Ok(Self::CommandLine),
            "system" => Ok(Self::System),
            _ => text
                .parse()
                .map(Self::Key)
                .or_else(|_| text.parse().map(Self::Inbox))
                .or_else(|_| text.parse().map(Self::User)),
        }
    }
}

impl JsonSchema for Actor {
    fn schema_name() -> Cow<'static, str> {
        "Actor".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "description": "The id of a key, a person or an inbox, or `cli` or `system`." })
    }
}

impl Bind for Actor {
    fn into_argument(self) -> Argument {
        self.to_string().into_argument()
    }
}

as_text!(Actor);
