//! A form for one operation. Its controls derive from the operation's input schema.

mod data;
mod field;
mod scopes;

use askama::Template;
use serde_json::Value;

pub use data::FormData;

use super::cell::{Cell, Choice, Link, Tone, text};
use super::page::Block;
use super::request::ConsoleRequest;
use crate::auth::{Arguments, KeyKind, ScopeSet};
use crate::operation::Declaration;
use crate::primitives::error::{Error, Result};
use field::{Control, Field};

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Card,
    /// A button that opens the form in a dialog.
    Dialog,
    Button,
    Filter,
}

#[derive(Clone, Copy)]
pub enum Outcome {
    Say(&'static str),
    Silent,
    /// Stays on the page, and puts the result above it.
    Show(fn(&Value) -> Vec<Block>),
    /// Signs in with the result's token, or out if it has none.
    Session,
}

#[derive(Template)]
#[template(path = "form.html")]
pub struct Form {
    pub operation: &'static Declaration,
    pub is_allowed: bool,
    pub outcome: Outcome,
    label: &'static str,
    title: String,
    hint: String,
    style: Style,
    look: &'static str,
    csrf_token: String,
    /// Arguments that the page decides. They never travel through the browser.
    fixed: Value,
    version: String,
    fields: Vec<Field>,
    /// How many of the last fields are under "More options".
    folded: usize,
    is_edit: bool,
    destination: Option<String>,
    /// The other choice, next to the button.
    alternative: Option<Link>,
    error: Option<String>,
}

impl Form {
    pub fn button(
        request: &ConsoleRequest,
        label: &'static str,
        operation: &'static Declaration,
        fixed: Value,
    ) -> Self {
        Self {
            operation,
            is_allowed: request.may(operation),
            outcome: Outcome::Say("Saved."),
            label,
            title: String::new(),
            hint: String::new(),
            style: Style::Button,
            look: "",
            csrf_token: request.csrf_token(),
            fixed,
            version: String::new(),
            fields: Vec::new(),
            folded: 0,
            is_edit: false,
            destination: None,
            alternative: None,
            error: None,
        }
    }

    pub fn card(self, title: &str, hint: &str) -> Self {
        Self { style: Style::Card, look: "primary", title: title.to_owned(), hint: hint.to_owned(), ..self }
    }

    pub fn dialog(self, title: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { style: Style::Dialog, title: title.into(), hint: hint.into(), ..self }
    }

    /// Asks first, and names what it is about.
    pub fn confirming(self, name: &Value, consequence: &str) -> Self {
        let question = format!("{} “{}”?", self.label, text(name));
        Self { look: "danger", ..self.dialog(question, consequence) }
    }

    /// Narrows this page's list, through the query string.
    pub fn filter(request: &ConsoleRequest, operation: &'static Declaration, names: &[&'static str]) -> Self {
        let mut form =
            Self { style: Style::Filter, ..Self::button(request, "Filter", operation, Value::Null) }.fields(names);
        form.fields.iter_mut().for_each(|field| field.call_unset("Any"));
        form.starting_with(&serde_json::json!(request.query))
    }

    pub fn beside(self, alternative: Link) -> Self {
        Self { alternative: Some(alternative), ..self }
    }

    pub fn primary(self) -> Self {
        Self { look: "primary", ..self }
    }

    pub fn fields(mut self, names: &[&'static str]) -> Self {
        let input = &self.operation.schemas().input;
        self.fields.extend(names.iter().map(|name| Field::new(name, input)));
        self
    }

    pub fn folded_fields(self, names: &[&'static str]) -> Self {
        Self { folded: names.len(), ..self.fields(names) }
    }

    fn changing(mut self, name: &str, change: impl FnOnce(&mut Field)) -> Self {
        if let Some(field) = self.fields.iter_mut().find(|field| field.name == name) {
            change(field);
        }
        self
    }

    /// Instead of the schema's description, which is written for the API.
    pub fn helping(self, name: &str, help: &str) -> Self {
        self.changing(name, |field| help.clone_into(&mut field.help))
    }

    pub fn requiring(self, name: &str) -> Self {
        self.changing(name, |field| field.is_required = true)
    }

    /// The form ends when `version` changes, so that nobody approves what they have not seen.
    pub fn only_at(self, version: &Value) -> Self {
        Self { version: text(version), ..self }
    }

    /// Offers things by name for an id. With none to offer, an optional field is left out.
    pub fn choosing(mut self, name: &str, if_none: &'static str, choices: &[Choice]) -> Self {
        self.fields.retain(|field| field.name != name || field.is_required || !choices.is_empty());
        self.changing(name, |field| field.offer(if_none, choices))
    }

    pub fn with_scopes(self, kind: KeyKind, offered: ScopeSet) -> Self {
        self.changing("scopes", |field| field.control = Control::Scopes(scopes::Picker::new(kind, offered)))
    }

    pub fn starting_with(mut self, values: &Value) -> Self {
        self.fields.iter_mut().for_each(|field| field.start_with(&values[field.name]));
        self
    }

    /// Only what the person changes is sent.
    pub fn editing(self, current: &Value) -> Self {
        let mut form = Self { is_edit: true, ..self.starting_with(current) };
        form.fields.iter_mut().for_each(Field::note_shown);
        form
    }

    /// For someone who may not use the form, what it would have shown.
    pub fn or_facts(self, title: &'static str, item: &Value, shown: &[(&'static str, &str)]) -> Vec<Block> {
        let facts = shown.iter().map(|(label, field)| (*label, Cell::from(&item[*field])));
        self.or(Block::Facts(title, facts.collect()))
    }

    pub fn or_notice(self, message: &str) -> Vec<Block> {
        self.or(Block::Notice(Tone::Plain, message.to_owned()))
    }

    /// The form stays on the page, unseen, so that a post to it is refused and audited by the gate.
    fn or(self, instead: Block) -> Vec<Block> {
        let instead = (!self.is_allowed).then_some(instead);
        [self.into()].into_iter().chain(instead).collect()
    }

    pub fn saying(self, message: &'static str) -> Self {
        self.ending(Outcome::Say(message))
    }

    pub fn ending(self, outcome: Outcome) -> Self {
        Self { outcome, ..self }
    }

    /// Where to go afterwards. A `{name}` in it is that field of the result.
    pub fn then(self, destination: impl Into<String>) -> Self {
        Self { destination: Some(destination.into()), ..self }
    }

    pub fn destination(&self, output: &Value) -> Option<String> {
        let fill = |path: String, name: &str| path.replace(&format!("{{{name}}}"), &text(&output[name]));
        Some(["id", "conversationId", "code"].into_iter().fold(self.destination.clone()?, fill))
    }

    /// The same each time that the page is built.
    pub fn id(&self) -> String {
        format!(
            "form-{:08x}",
            crc32fast::hash(
                format!("{} {} {} {}", self.operation.spec.action, self.label, self.fixed, self.version).as_bytes()
            )
        )
    }

    pub fn arguments(&mut self, typed: &FormData) -> Result<Arguments> {
        let mut arguments = self.fixed.as_object().cloned().unwrap_or_default();
        for field in &mut self.fields {
            field.shown = typed.first(&format!("_shown_{}", field.name)).cloned().or(field.shown.take());
            let values = typed.all(field.name);
            if !(self.is_edit && field.is_unchanged(&values)) {
                arguments.extend(field.argument(&values, self.is_edit)?.map(|value| (field.name.to_owned(), value)));
            }
        }
        Ok(arguments)
    }

    /// Keeps what was typed, and says what is wrong in the form's own words.
    pub fn keep(&mut self, typed: &FormData, error: Option<&Error>) {
        let mut message = error.map(Error::to_string);
        for field in &mut self.fields {
            field.keep(typed.all(field.name));
            let (quoted, first_item) = (format!("`{}`", field.name), format!("`{}[", field.name));
            field.is_invalid =
                message.as_ref().is_some_and(|message| message.contains(&quoted) || message.contains(&first_item));
            if let Some(message) = message.as_mut().filter(|_| field.is_invalid) {
                let is_about_field =
                    |part: &str| format!("`{part}`") == quoted || format!("`{part}").starts_with(&first_item);
                *message = message
                    .split('`')
                    .map(|part| if is_about_field(part) { format!("“{}”", field.label) } else { part.to_owned() })
                    .collect();
            }
        }
        self.error = message.map(|message| message.replace('`', ""));
    }

    fn parts(&self) -> (&[Field], &[Field]) {
        self.fields.split_at(self.fields.len().saturating_sub(self.folded))
    }
}
