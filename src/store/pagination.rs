//! Paging by id, newest first, so that a deep page costs what the first does.

use std::borrow::Cow;
use std::str::FromStr;
use std::{fmt, io};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use ulid::Ulid;

use super::{Bind, Query, Record};
use crate::primitives::error::Result;
use crate::primitives::id::Id;
use crate::primitives::string_enum::{as_text, string_enum};

const DEFAULT_LIMIT: u16 = 25;
/// A default page ends early rather than pass this, to stay within what an IDE will show a model.
const DEFAULT_PAGE_BYTES: usize = 36_000;
/// Long text is cut well before that, since a tool result holds the page twice.
const PAGE_TEXT_BYTES: usize = 9_000;

string_enum! {
    pub enum Order {
        Descending = "desc",
        Ascending = "asc",
    }
}

#[derive(Debug, Clone, Copy, Default, Deserialize, JsonSchema)]
pub struct Paging {
    /// Page size; 25 by default.
    #[schemars(range(min = 1, max = 100))]
    pub limit: Option<u16>,
    /// The last page's `nextCursor`.
    pub cursor: Option<Cursor>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Page<T> {
    pub data: Vec<T>,
    /// Null on the last page.
    pub next_cursor: Option<Cursor>,
}

/// A row that lists show.
pub trait Listed: Record + Serialize {
    type Id: Id + Bind;

    fn id(&self) -> Self::Id;

    /// Cuts long text to about `bytes` in all, which is this item's share of its page.
    fn shorten(&mut self, _bytes: usize) {}
}

impl Paging {
    /// As [`Paging::read`], or a page of just the item `only`, uncut. So a list tool can also fetch one whole.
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

    /// Reads one page of `query`, which ends in a `WHERE` clause. `owner` is whose list it is.
    pub async fn read<T: Listed>(self, query: Query<'_>, owner: impl Id) -> Result<Page<T>> {
        self.read_in(Order::Descending, query, owner).await
    }

    pub async fn read_in<T: Listed>(self, order: Order, query: Query<'_>, owner: impl Id) -> Result<Page<T>> {
        let (beyond, sorted) = match order {
            Order::Descending => ("id <", " ORDER BY id DESC"),
            Order::Ascending => ("id >", " ORDER BY id"),
        };
        let owner = crc32fast::hash(&owner.ulid().to_bytes());
        if self.cursor.is_some_and(|cursor| cursor.owner != owner) {
            return Ok(Page { data: Vec::new(), next_cursor: None });
        }
        let limit = self.limit.unwrap_or(DEFAULT_LIMIT);
        let query = query.and(beyond, self.cursor.map(|cursor| T::Id::from_ulid(cursor.after)));
        let mut data: Vec<T> = query.push(sorted).limit(u32::from(limit) + 1).all().await?;

        let budget = DEFAULT_PAGE_BYTES * usize::from(limit.div_ceil(DEFAULT_LIMIT));
        let share = (PAGE_TEXT_BYTES / data.len().max(1)).max(PAGE_TEXT_BYTES / usize::from(DEFAULT_LIMIT));
        let mut size = ByteCount(0);
        let mut fitting = 0;
        for item in data.iter_mut().take(limit.into()) {
            item.shorten(share);
            let _ = serde_json::to_writer(&mut size, item);
            if size.0 > budget && fitting > 0 {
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

struct ByteCount(usize);

impl io::Write for ByteCount {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A position in one owner's list. It grants nothing, so it is not signed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cursor {
    after: Ulid,
    owner: u32,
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
    fn a_cursor_reads_back_and_no_part_of_it_does() {
        for_all((any::<u128>(), any::<u32>(), 0..27_usize), |(after, owner, length)| {
            let cursor = Cursor { after: after.into(), owner };
            assert_eq!(format!(" {cursor}\n").parse(), Ok(cursor));
            assert!(cursor.to_string()[..length].parse::<Cursor>().is_err());
        });
    }

    #[test]
    fn a_cursor_has_one_spelling() {
        for_all(r"[\w-]{26,28}|[A-Za-z0-9]{27}=?|\PC{0,40}", |typed| {
            assert!(typed.parse().ok().is_none_or(|cursor: Cursor| cursor.to_string() == typed.trim()));
        });
    }
}
