//! An update mask: the paths of the fields that an update changes.

use heck::ToLowerCamelCase;

use super::ECHOED;
use crate::primitives::error::{Error, Result};
use crate::primitives::text::shortened;

#[derive(Default)]
pub struct Mask(Vec<String>);

impl Mask {
    pub fn parse(text: &str) -> Self {
        Self(text.split(',').map(str::trim).filter(|path| !path.is_empty()).map(in_camel_case).collect())
    }

    /// Rejects an entry that covers none of `paths`, unless it is a read-only field.
    pub fn check(&self, paths: &[&str]) -> Result<()> {
        let is_known =
            |entry: &&String| ECHOED.contains(&entry.as_str()) || paths.iter().any(|path| covers(entry, path));
        match self.0.iter().find(|entry| !is_known(entry)) {
            Some(unknown) => Err(Error::invalid(
                "updateMask",
                format!("names `{}`. The paths are {}", shortened(unknown, 100), paths.join(", ")),
            )),
            None => Ok(()),
        }
    }

    /// Whether `path` itself is an entry.
    pub fn names(&self, path: &str) -> bool {
        self.0.iter().any(|entry| entry == path)
    }

    /// Whether `path`, its parent or `*` is an entry.
    pub fn covers(&self, path: &str) -> bool {
        self.0.iter().any(|entry| covers(entry, path))
    }

    /// Whether a value that was sent for `path` is used. An empty mask allows every path.
    pub fn allows(&self, path: &str) -> bool {
        self.0.is_empty() || self.covers(path)
    }
}

fn covers(entry: &str, path: &str) -> bool {
    entry == "*" || entry == path || path.split('.').next() == Some(entry)
}

/// Clients generated from protobuf write mask paths in snake case.
fn in_camel_case(path: &str) -> String {
    match path {
        "*" => path.to_owned(),
        _ => path.split('.').map(str::to_lower_camel_case).collect::<Vec<_>>().join("."),
    }
}
