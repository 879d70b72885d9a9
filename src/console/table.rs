//! A table of items, with action forms for each row.

use askama::Template;
use serde_json::Value;

use super::cell::{Cell, Link, items};
use super::form::Form;
use super::request::ConsoleRequest;

#[derive(Template)]
#[template(path = "table.html")]
pub struct Table {
    title: &'static str,
    headings: Vec<&'static str>,
    pub rows: Vec<Row>,
    if_empty: &'static str,
    more: Option<Link>,
    next_cursor: Option<String>,
}

pub struct Row {
    cells: Vec<Cell>,
    pub forms: Vec<Form>,
}

/// Returns the items of `list`, which is either a paginated response or a plain array.
fn data(list: &Value) -> &[Value] {
    items(list.get("data").unwrap_or(list))
}

impl Table {
    pub fn new<const N: usize>(list: &Value, headings: [&'static str; N], cells: impl Fn(&Value) -> [Cell; N]) -> Self {
        Self {
            title: "",
            headings: headings.into(),
            rows: data(list).iter().map(|item| Row { cells: cells(item).into(), forms: Vec::new() }).collect(),
            if_empty: "No items yet.",
            more: None,
            next_cursor: list["nextCursor"].as_str().map(str::to_owned),
        }
    }

    pub fn titled(self, title: &'static str) -> Self {
        Self { title, ..self }
    }

    pub fn or(self, if_empty: &'static str) -> Self {
        Self { if_empty, ..self }
    }

    pub fn paged(self, request: &ConsoleRequest) -> Self {
        let more = self.next_cursor.as_ref().map(|cursor| Link::new("Older", request.url_with_cursor(cursor)));
        Self { more, ..self }
    }

    pub fn with_more_link(self, link: Link) -> Self {
        Self { more: Some(link), ..self }
    }

    pub fn with_forms(mut self, list: &Value, forms: impl Fn(&Value) -> Vec<Form>) -> Self {
        self.rows.iter_mut().zip(data(list)).for_each(|(row, item)| row.forms = forms(item));
        self
    }

    fn has_forms(&self) -> bool {
        self.rows.iter().flat_map(|row| &row.forms).any(|form| form.is_allowed)
    }
}
