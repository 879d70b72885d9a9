//! One control: how a schema shows, and how what was typed becomes an argument.

use std::collections::BTreeSet;

use askama::Template;
use heck::ToSnakeCase;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use super::scopes::Picker;
use crate::console::cell::{Choice, items, text};
use crate::operation::{NULL_CLEARS, Schema};
use crate::primitives::error::{Error, Result};

/// Among checkboxes, the one that stands for no limit.
const ALL: &str = "*";

/// Where a field's own name would not read well.
const LABELS: [(&str, &str); 20] = [
    ("since", "From"),
    ("until", "Before"),
    ("accountSid", "Account SID"),
    ("allowedIps", "Allowed IP addresses"),
    ("apiKeyId", "Key"),
    ("expiresAt", "Expires"),
    ("externalId", "External ID"),
    ("graceSeconds", "Grace window in seconds"),
    ("inviteToken", "Invitation"),
    ("jwksUrl", "JWKS URL"),
    ("keyType", "Kind"),
    ("query", "Search"),
    ("spendCapCredits", "Spend cap in credits"),
    ("spendCapPeriod", "Cap renews"),
    ("transferTo", "Their keys"),
    ("url", "URL"),
    ("workspaceIds", "Workspaces"),
    ("limit", "Recent calls to try"),
    ("input", "Input as JSON"),
    ("rules", "Rules as JSON"),
];

pub enum Control {
    /// With the `type` of its `<input>`.
    Line(&'static str),
    Prose,
    Code,
    /// Several values, with commas between them.
    List,
    /// A `name=value` on each line.
    Pairs,
    Json,
    Switch,
    Menu(Vec<Choice>),
    Ticks(Vec<Choice>),
    Scopes(Picker),
}

#[derive(Template)]
#[template(path = "field.html")]
pub struct Field {
    pub name: &'static str,
    pub label: String,
    pub control: Control,
    pub is_required: bool,
    pub is_invalid: bool,
    id: String,
    pub help: String,
    is_clearable: bool,
    values: Vec<String>,
    /// In an edit, a digest of what the person was shown. It goes through the browser.
    pub shown: Option<String>,
}

impl Field {
    pub fn new(name: &'static str, input: &Schema) -> Self {
        let schema = &input["properties"][name];
        debug_assert!(schema.is_object(), "the form's operation has no argument `{name}`");
        let is_required = input.get("required").is_some_and(|names| items(names).contains(&name.into()));
        let words = |schema: &Value| {
            items(&schema["enum"])
                .iter()
                .map(|word| Choice { value: text(word), label: text(word) })
                .collect::<Vec<_>>()
        };
        let control = match (name, schema["type"].as_str().unwrap_or_default()) {
            _ if schema["writeOnly"] == true => Control::Line("password"),
            _ if schema["enum"].is_array() => {
                let label = if name == "spendCapPeriod" { "Never" } else { "Default" };
                let unset = Choice { value: String::new(), label: label.to_owned() };
                Control::Menu((!is_required).then_some(unset).into_iter().chain(words(schema)).collect())
            }
            (_, "boolean") => Control::Switch,
            (_, "integer") => Control::Line("number"),
            (_, "array") if schema["items"]["enum"].is_array() => Control::Ticks(words(&schema["items"])),
            (_, "array") if schema["items"]["type"] == "string" => Control::List,
            ("labels", "object") => Control::Pairs,
            (_, "array" | "object") => Control::Json,
            ("expiresAt" | "since" | "until", _) => Control::Line("date"),
            ("source", _) => Control::Code,
            ("body" | "instructions" | "message", _) => Control::Prose,
            _ => Control::Line("text"),
        };
        let help = match control {
            Control::Line("date") => "At 00:00 UTC.".to_owned(),
            Control::List => format!("{} Put commas between them.", text(&schema["description"])),
            Control::Pairs => "One name=value on each line.".to_owned(),
            _ => text(&schema["description"])
                .replace("\"\" goes", "Empty goes")
                .replace("Null is", "Empty is")
                .replace("if absent", "if empty"),
        };
        Self {
            name,
            label: label_of(name),
            control,
            is_required,
            is_invalid: false,
            id: format!("field-{:08x}", rand::random::<u32>()),
            help: help.replace('`', ""),
            is_clearable: schema.get(NULL_CLEARS).is_some(),
            values: Vec::new(),
            shown: None,
        }
    }

    pub fn offer(&mut self, if_none: &'static str, choices: &[Choice]) {
        let is_list = matches!(self.control, Control::List);
        let none = Choice { value: if is_list { ALL } else { "" }.to_owned(), label: if_none.to_owned() };
        let choices = (!if_none.is_empty()).then_some(none).into_iter().chain(choices.iter().cloned()).collect();
        self.control = if is_list { Control::Ticks(choices) } else { Control::Menu(choices) };
        self.help = if is_list { "Ticking any limits it to those. With no tick at all, it reaches none." } else { "" }
            .to_owned();
    }

    /// Renames the choice that stands for no value.
    pub fn call_unset(&mut self, label: &str) {
        if let Control::Menu(choices) = &mut self.control
            && let Some(unset) = choices.iter_mut().find(|choice| choice.value.is_empty())
        {
            label.clone_into(&mut unset.label);
        }
    }

    pub fn start_with(&mut self, value: &Value) {
        self.values = match (&self.control, value) {
            (Control::Ticks(choices), Value::Null) if choices.iter().any(|choice| choice.value == ALL) => {
                vec![ALL.to_owned()]
            }
            (Control::Line("password"), _) | (_, Value::Null | Value::Bool(false)) => Vec::new(),
            (Control::Ticks(_) | Control::Scopes(_), _) => items(value).iter().map(text).collect(),
            (Control::Pairs, Value::Object(pairs)) => {
                vec![pairs.iter().map(|(name, value)| format!("{name}={}", text(value))).collect::<Vec<_>>().join("\n")]
            }
            (Control::Json, _) => vec![format!("{value:#}")],
            (Control::Line("date"), _) => vec![text(value).chars().take("2030-01-31".len()).collect()],
            _ => vec![text(value).replace("\r\n", "\n")],
        };
        // An `<input>` would drop the line breaks.
        if matches!(self.control, Control::Line("text")) && self.value().contains('\n') {
            self.control = Control::Prose;
        }
        if let Control::Menu(choices) = &mut self.control
            && let Some(value) = self.values.first()
        {
            // A value that the menu lacks would be lost at the next save.
            if !choices.iter().any(|choice| choice.value == *value) {
                choices.push(Choice { value: value.clone(), label: value.clone() });
            }
            choices.retain(|choice| choice.label != "Default" || !choice.value.is_empty());
        }
    }

    /// A secret is never sent back to the browser.
    pub fn keep(&mut self, typed: Vec<String>) {
        if !matches!(self.control, Control::Line("password")) {
            self.values = typed;
        }
    }

    pub fn note_shown(&mut self) {
        self.shown = Some(digest(&self.values));
    }

    /// Against what was shown rather than what is stored now, or saving would undo someone else's change.
    pub fn is_unchanged(&self, typed: &[String]) -> bool {
        self.shown == Some(digest(typed))
    }

    /// `None` leaves the argument out.
    pub fn argument(&self, typed: &[String], is_edit: bool) -> Result<Option<Value>> {
        let first = typed.first().map_or("", String::as_str);
        Ok(Some(match self.control {
            Control::Switch => json!(!typed.is_empty()),
            Control::Scopes(_) if typed.is_empty() => return Err(Error::invalid(self.name, "needs at least one tick")),
            Control::Ticks(_) if typed == [ALL] => Value::Null,
            Control::Ticks(_) | Control::Scopes(_) => typed.iter().filter(|value| *value != ALL).cloned().collect(),
            _ if first.trim().is_empty() && !is_edit && !self.is_required => return Ok(None),
            _ if first.trim().is_empty() && self.is_clearable => Value::Null,
            Control::Menu(_) if first.is_empty() => return Ok(None),
            Control::List => first.split([',', ';', '\n']).map(str::trim).filter(|item| !item.is_empty()).collect(),
            Control::Pairs => self.pairs(first)?.into(),
            Control::Json => serde_json::from_str(first)
                .map_err(|error| Error::invalid(self.name, format!("is not JSON: {error}")))?,
            _ => first.into(),
        }))
    }

    fn pairs(&self, typed: &str) -> Result<Map<String, Value>> {
        let pair = |line: &str| match line.split_once('=') {
            Some((name, value)) => Ok((name.trim().to_owned(), value.trim().into())),
            None => Err(Error::invalid(self.name, format!("has the line “{line}”, and each must be name=value"))),
        };
        typed.lines().filter(|line| !line.trim().is_empty()).map(pair).collect()
    }

    fn value(&self) -> &str {
        self.values.first().map_or("", String::as_str)
    }

    fn has(&self, value: &str) -> bool {
        self.values.iter().any(|held| held == value)
    }

    fn autocomplete(&self) -> &'static str {
        match self.name {
            "email" => "username",
            "password" | "currentPassword" => "current-password",
            "newPassword" | "secret" => "new-password",
            _ => "off",
        }
    }
}

fn digest(values: &[String]) -> String {
    let distinct: BTreeSet<&String> = values.iter().filter(|value| !value.is_empty()).collect();
    hex::encode(Sha256::digest(json!(distinct).to_string()))
}

fn label_of(name: &str) -> String {
    if let Some((_, label)) = LABELS.iter().find(|(field, _)| *field == name) {
        return (*label).to_owned();
    }
    let mut label = name.trim_end_matches("Id").to_snake_case().replace('_', " ");
    if let Some(initial) = label.get_mut(..1) {
        initial.make_ascii_uppercase();
    }
    label
}
