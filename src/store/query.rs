//! A statement written once and run on either database.

use std::fmt::Write;

use futures::future::BoxFuture;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{AssertSqlSafe, FromRow};

use super::{Argument, Bind, Connection, Pools, Store, Transaction};
use crate::primitives::error::{Error, Result};

/// Anything that `#[derive(sqlx::FromRow)]` reads from both databases.
pub trait Record: for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> + Send {}

impl<T: for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> + Send> Record for T {}

/// SQL text comes only from the source code. Every value goes through [`Query::bind`].
#[must_use]
pub struct Query<'a> {
    store: &'a Store,
    transaction: Option<&'a mut Transaction>,
    text: String,
    arguments: Vec<Argument>,
    /// Values are marked `?` instead of `$1`, `$2`...
    is_unnumbered: bool,
}

enum Rows {
    Sqlite(Vec<SqliteRow>),
    Postgres(Vec<PgRow>),
}

/// Builds the driver's query. Expanded once for each database, since their types differ.
macro_rules! prepare {
    ($text:expr, $arguments:expr) => {
        $arguments.into_iter().fold(sqlx::query(AssertSqlSafe($text)), |query, argument| match argument {
            Argument::Text(value) => query.bind(value),
            Argument::Integer(value) => query.bind(value),
            Argument::Boolean(value) => query.bind(value),
        })
    };
}

/// SQLite prepares a statement anew at every execution if its planner has looked at a bound value, as it does at
/// most comparisons. It does not look behind a unary plus, which changes no value.
fn for_sqlite(text: &str) -> String {
    text.replace('$', "+$")
}

impl<'a> Query<'a> {
    pub(super) fn new(store: &'a Store, text: String) -> Self {
        Self { store, transaction: None, text, arguments: Vec::new(), is_unnumbered: false }
    }

    /// Supplies the next of `$1`, `$2`...
    pub fn bind(mut self, value: impl Bind) -> Self {
        self.arguments.push(value.into_argument());
        self
    }

    pub fn push(mut self, text: &str) -> Self {
        self.text.push_str(text);
        self
    }

    /// Appends a placeholder and supplies its value.
    pub fn push_value(mut self, value: impl Bind) -> Self {
        match self.is_unnumbered {
            true => self.text.push('?'),
            false => write!(self.text, "${}", self.arguments.len() + 1).unwrap_or_default(),
        }
        self.bind(value)
    }

    /// Appends a comma and then a value.
    pub fn then_value(self, value: impl Bind) -> Self {
        self.push(", ").push_value(value)
    }

    /// Appends the rows of a `VALUES` list, each filled in by `fill`.
    pub fn push_rows<T>(mut self, rows: &[T], fill: impl Fn(Self, &T) -> Self) -> Self {
        // SQLite finds each numbered placeholder by a linear search, at every execution.
        self.is_unnumbered = matches!(self.store.0.pools, Pools::Sqlite { .. }) && self.arguments.is_empty();
        rows.iter()
            .enumerate()
            .fold(self, |query, (index, row)| fill(query.push(if index == 0 { "(" } else { ", (" }), row).push(")"))
    }

    /// Appends `AND <comparison> <value>`, if there is a value.
    pub fn and(self, comparison: &str, value: Option<impl Bind>) -> Self {
        match value {
            Some(value) => self.push(" AND ").push(comparison).push(" ").push_value(value),
            None => self,
        }
    }

    /// Appends a parenthesized list for `IN`. An empty one matches nothing.
    pub fn push_list<B: Bind>(mut self, values: impl IntoIterator<Item = B>) -> Self {
        self = self.push("(NULL");
        for value in values {
            self = self.then_value(value);
        }
        self.push(")")
    }

    /// Appends `LIMIT` with a literal count, which the planner can use.
    pub fn limit(mut self, count: u32) -> Self {
        let _ = write!(self.text, " LIMIT {count}");
        self
    }

    /// Reads inside `transaction` instead of on a connection of its own.
    pub fn within(mut self, transaction: &'a mut Transaction) -> Self {
        self.transaction = Some(transaction);
        self
    }

    /// Reads inside `transaction`, and keeps others from changing the rows until it ends.
    pub fn for_no_key_update(self, transaction: &'a mut Transaction) -> Self {
        self.with_lock(" FOR NO KEY UPDATE", transaction)
    }

    /// As [`Query::for_no_key_update`], but passes over rows that another node has locked.
    pub fn for_update_skip_locked(self, transaction: &'a mut Transaction) -> Self {
        self.with_lock(" FOR UPDATE SKIP LOCKED", transaction)
    }

    /// Reads inside `transaction`, and keeps others from deleting the rows until it ends.
    pub fn for_key_share(self, transaction: &'a mut Transaction) -> Self {
        self.with_lock(" FOR KEY SHARE", transaction)
    }

    /// Reads inside `transaction`, once all who have pinned the rows are done.
    pub fn for_update(self, transaction: &'a mut Transaction) -> Self {
        self.with_lock(" FOR UPDATE", transaction)
    }

    fn with_lock(self, clause: &str, transaction: &'a mut Transaction) -> Self {
        // A SQLite transaction already holds the only write lock.
        let is_postgres = matches!(transaction.0, Connection::Postgres(_));
        self.push(if is_postgres { clause } else { "" }).within(transaction)
    }

    pub async fn all<T: Record>(self) -> Result<Vec<T>> {
        let records: sqlx::Result<Vec<T>> = match self.rows().await? {
            Rows::Sqlite(rows) => rows.iter().map(T::from_row).collect(),
            Rows::Postgres(rows) => rows.iter().map(T::from_row).collect(),
        };
        Ok(records?)
    }

    pub async fn optional<T: Record>(self) -> Result<Option<T>> {
        Ok(self.all().await?.into_iter().next())
    }

    /// The one row, or a 404 that names `what`.
    pub async fn one_or_not_found<T: Record>(self, what: &str) -> Result<T> {
        self.optional().await?.ok_or_else(|| Error::not_found(what))
    }

    pub async fn exists(self) -> Result<bool> {
        Ok(self.optional::<()>().await?.is_some())
    }

    /// Writes, and counts the rows that changed.
    pub async fn execute(self, transaction: &mut Transaction) -> Result<u64> {
        self.check_placeholders();
        let Self { store, text, arguments, .. } = self;
        Ok(match &mut transaction.0 {
            Connection::Sqlite(on) => prepare!(for_sqlite(&text), arguments).execute(&mut **on).await?.rows_affected(),
            Connection::Postgres(on) => {
                store.with_watchdog(prepare!(text, arguments).execute(&mut **on)).await?.rows_affected()
            }
        })
    }

    /// Boxed, so that the drivers' large futures are not part of every caller's.
    fn rows(self) -> BoxFuture<'a, Result<Rows>> {
        self.check_placeholders();
        let Self { store, transaction, text, arguments, .. } = self;
        Box::pin(async move {
            Ok(match (transaction.map(|open| &mut open.0), &store.0.pools) {
                (Some(Connection::Sqlite(on)), _) => {
                    Rows::Sqlite(prepare!(for_sqlite(&text), arguments).fetch_all(&mut **on).await?)
                }
                (Some(Connection::Postgres(on)), _) => {
                    Rows::Postgres(store.with_watchdog(prepare!(text, arguments).fetch_all(&mut **on)).await?)
                }
                (None, Pools::Sqlite { readers, .. }) => {
                    Rows::Sqlite(prepare!(for_sqlite(&text), arguments).fetch_all(readers).await?)
                }
                (None, Pools::Postgres(pool)) => {
                    Rows::Postgres(store.with_watchdog(prepare!(text, arguments).fetch_all(pool)).await?)
                }
            })
        })
    }

    /// SQLite takes a missing or unused argument without complaint. Handles bind the tenant first,
    /// so this is also what catches a query that forgets its organization or its agent.
    fn check_placeholders(&self) {
        debug_assert!(
            match self.is_unnumbered {
                true => self.text.matches('?').count() == self.arguments.len() && !self.text.contains('$'),
                false => placeholders(&self.text).into_iter().eq(1..=self.arguments.len()),
            },
            "the placeholders do not match the {} arguments: {}",
            self.arguments.len(),
            self.text
        );
    }
}

fn placeholders(text: &str) -> std::collections::BTreeSet<usize> {
    let number = |rest: &str| rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok();
    text.split('$').skip(1).filter_map(number).collect()
}
