//! Keyset pagination by id, newest first by default. A deep page costs the same as the first page.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use ulid::Ulid;

use super::{Bind, Query, Record};
use crate::primitives::error::Result;
use crate::primitives::id::Id;
use crate::primitives::json;
use crate::primitives::string_enum::{as_text, string_enum};

pub const DEFAULT_LIMIT: u16 = 25;
/// A page of the default size ends early instead of exceeding this, so that an IDE shows all of it to the model.
const DEFAULT_PAGE_BYTES: usize = 36_000;
/// The budget for long text in one page. It is much smaller, because a tool result contains the page twice.
pub const PAGE_TEXT_BYTES: usize = 9_000;

/// Selects the start of a long text column, for a page. It is more than a page shows, so the item is marked as truncated.
pub fn start_of(column: &str) -> String {
    format!("SUBSTR({column}, 1, {}) AS {column}", PAGE_TEXT_BYTES + 1)
}

string_enum! {
    pub enum Order {
        Descending = "desc",
        Ascending = "asc",
    }
}

#[derive(Debug, Clone, Copy, Default, Deserialize, JsonSchema)]
pub struct Paging {
    /// 25 by default.
    #[schemars(range(min = 1, max = 100))]
    pub limit: Option<u16>,
    /// The last `nextCursor`.
    pub cursor: Option<Cursor>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Page<T> {
    pub data: Vec<T>,
    /// Null on the last page.
    pub next_cursor: Option<Cursor>,
}

/// A row type that can be returned in a page.
pub trait Listed: Record + Serialize {
    type Id: Id + Bind;

    fn id(&self) -> Self::Id;

    /// Truncates the item's long text fields to about `bytes` in total, which is its share of the page.
    fn shorten(&mut self, _bytes: usize) {}
}

impl Paging {
    /// Like [`Paging::read`], but if `only` is set, returns just that item without truncating it. This lets a list tool
    /// also fetch one item in full.
    pub async fn read_or_one<T: Listed>(
        self,
        query: Query<'_>,
        owner: impl Id,
        only: Option<T::Id>,
    ) -> Result<Page<T>> {
        match only {
            Some(id) => Ok(Page { data: query.and("id =", Some(id)).all().await?, next_cursor: None }),
            None => self.read(query, owner).await,
        }
    }

    /// Reads one page of `query`, which must end in a `WHERE` clause. `owner` is the id that the list belongs to. A
    /// cursor from another owner's list gives an empty page.
    pub async fn read<T: Listed>(self, query: Query<'_>, owner: impl Id) -> Result<Page<T>> {
        self.read_in(Order::Descending, query, owner).await
    }

    pub async fn read_in<T: Listed>(self, order: Order, query: Query<'_>, owner: impl Id) -> Result<Page<T>> {
        self.read_union(order, vec![query], owner).await
    }

    /// Reads one page of the rows of all `queries`, which have no row in common. Each query can use its own index.
    pub async fn read_union<T: Listed>(self, order: Order, queries: Vec<Query<'_>>, owner: impl Id) -> Result<Page<T>> {
        let (comparison, order_by) = match order {
            Order::Descending => ("id <", " ORDER BY id DESC"),
            Order::Ascending => ("id >", " ORDER BY id"),
        };
        let owner = checksum(owner);
        if self.cursor.is_some_and(|cursor| cursor.owner != owner) {
            return Ok(Page { data: Vec::new(), next_cursor: None });
        }
        let (limit, mut data) = (self.limit.unwrap_or(DEFAULT_LIMIT), Vec::<T>::new());
        for query in queries {
            let query = query.and(comparison, self.cursor.map(|cursor| T::Id::from_ulid(cursor.after)));
            data.extend(query.push(order_by).limit(u32::from(limit) + 1).all().await?);
        }
        data.sort_by_key(|item| if order == Order::Ascending { item.id().ulid().0 } else { !item.id().ulid().0 });
        data.truncate(usize::from(limit) + 1);

        let budget = DEFAULT_PAGE_BYTES * usize::from(limit.div_ceil(DEFAULT_LIMIT));
        let share = (PAGE_TEXT_BYTES / data.len().max(1)).max(PAGE_TEXT_BYTES / usize::from(DEFAULT_LIMIT));
        let (mut size, mut fitting) = (0, 0);
        for item in data.iter_mut().take(limit.into()) {
            item.shorten(share);
            size += json::byte_count(item);
            if size > budget && fitting > 0 {
                break;
            }
            fitting += 1;
        }
        let has_more = data.len() > fitting;
        data.truncate(fitting);
        let next_cursor = data.last().filter(|_| has_more).map(|last| Cursor { after: last.id().ulid(), owner });
        Ok(Page { data, next_cursor })
    }
}

/// A position in one owner's list. A cursor grants no access, so it is not signed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cursor {
    after: Ulid,
    owner: u32,
}

impl Cursor {
    /// The position after the item `id` in `owner`'s list.
    pub fn after(id: impl Id, owner: impl Id) -> Self {
        Self { after: id.ulid(), owner: checksum(owner) }
    }
}

fn checksum(owner: impl Id) -> u32 {
    crc32fast::hash(&owner.ulid().to_bytes())
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = [&self.after.to_bytes()[..], &self.owner.to_be_bytes()].concat();
        f.write_str(&BASE64_URL_SAFE_NO_PAD.encode(bytes))
    }
}

impl FromStr for Cursor {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = || {
            let bytes = BASE64_URL_SAFE_NO_PAD.decode(text.trim()).ok()?;
            let (after, owner) = bytes.split_first_chunk()?;
            Some(Self { after: Ulid::from_bytes(*after), owner: u32::from_be_bytes(owner.try_into().ok()?) })
        };
        read().ok_or("pass the `nextCursor` of the previous page unchanged, or leave it out")
    }
}

impl JsonSchema for Cursor {
    fn schema_name() -> Cow<'static, str> {
        "Cursor".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "pattern": "^[A-Za-z0-9_-]*$" })
    }
}

as_text!(Cursor);

#[cfg(test)]
mod tests {
    use proptest::prelude::any;

    use super::*;
    use crate::primitives::proptest_support::for_all;

    #[test]
    fn a_cursor_round_trips_and_a_truncated_cursor_is_rejected() {
        for_all((any::<u128>(), any::<u32>(), 0..27_usize), |(after, owner, length)| {
            let cursor = Cursor { after: after.into(), owner };
            assert_eq!(format!(" {cursor}\n").parse(), Ok(cursor));
            assert!(cursor.to_string()[..length].parse::<Cursor>().is_err());
        });
    }

    #[test]
    fn a_cursor_has_only_one_encoding() {
        for_all(r"[\w-]{26,28}|[A-Za-z0-9]{27}=?|\PC{0,40}", |typed| {
            assert!(typed.parse().ok().is_none_or(|cursor: Cursor| cursor.to_string() == typed.trim()));
        });
    }
}
