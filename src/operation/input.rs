//! Building blocks for the input and output types of operations.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Deserializer, Serialize};

use crate::auth::{CallerHandle, Input};
use crate::primitives::error::{Error, Result};
use crate::store::Query;
use crate::store::pagination::Paging;

/// Marks the schema of a [`Patch`]. OpenAPI turns the marker into a nullable type, and tool schemas omit it.
pub const NULL_CLEARS: &str = "x-null-clears";

impl<H> Input<H> for Paging {}

/// The result of a deletion. REST answers 204 instead.
#[derive(Serialize, JsonSchema)]
pub struct Deleted {
    id: String,
    deleted: bool,
}

impl Deleted {
    /// Runs and commits `query`, a `DELETE` of the row `id`. Returns a 404 if no row matches.
    pub async fn by(query: Query<'_>, handle: &CallerHandle, what: &str, id: impl ToString + Copy) -> Result<Self> {
        let mut transaction = handle.begin().await?;
        if query.execute(&mut transaction).await? == 0 {
            return Err(Error::not_found(what));
        }
        handle.commit(transaction, id).await?;
        Ok(Self::new(id))
    }

    pub fn new(id: impl ToString) -> Self {
        Self { id: id.to_string(), deleted: true }
    }
}

/// A field of an update that can be left alone, set, or cleared with `null`. Needs `#[serde(default)]`.
#[derive(Debug, Clone, Default)]
pub enum Patch<T> {
    #[default]
    Keep,
    Set(Option<T>),
}

impl<T> Patch<T> {
    pub fn is_given(&self) -> bool {
        matches!(self, Self::Set(_))
    }

    pub fn map<U>(self, change: impl FnOnce(T) -> Option<U>) -> Patch<U> {
        match self {
            Self::Set(value) => Patch::Set(value.and_then(change)),
            Self::Keep => Patch::Keep,
        }
    }

    pub fn value(&self) -> Option<&T> {
        match self {
            Self::Set(value) => value.as_ref(),
            Self::Keep => None,
        }
    }

    pub fn or(self, current: Option<T>) -> Option<T> {
        match self {
            Self::Set(value) => value,
            Self::Keep => current,
        }
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Patch<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Option::deserialize(from).map(Self::Set)
    }
}

impl<T: JsonSchema> JsonSchema for Patch<T> {
    fn schema_name() -> Cow<'static, str> {
        Option::<T>::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut schema = Option::<T>::json_schema(generator);
        schema.insert(NULL_CLEARS.into(), true.into());
        schema
    }
}

/// A JSON object with arbitrary fields.
#[derive(Deserialize)]
pub struct AnyObject(pub serde_json::Map<String, serde_json::Value>);

impl JsonSchema for AnyObject {
    fn schema_name() -> Cow<'static, str> {
        "AnyObject".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "object", "additionalProperties": {} })
    }
}

/// A password or a provider's secret in an operation's input.
#[derive(Deserialize)]
pub struct Secret(pub SecretString);

impl Secret {
    /// The secret without the surrounding whitespace that copying and pasting often adds.
    pub fn trimmed(&self) -> SecretString {
        self.0.expose_secret().trim().into()
    }
}

impl JsonSchema for Secret {
    fn schema_name() -> Cow<'static, str> {
        "Secret".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "minLength": 1, "maxLength": 4096, "writeOnly": true })
    }
}
