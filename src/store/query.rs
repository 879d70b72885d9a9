//! Builds and runs SQL statements that work on both SQLite and PostgreSQL.

use std::fmt::Write;
use std::mem::take;
use std::panic::Location;
use std::sync::Arc;

use futures::future::BoxFuture;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{AssertSqlSafe, FromRow};

use super::error::of_statement;
use super::{Argument, Bind, Connection, Pools, Store, Transaction, WorkspaceLimit, sql_text};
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
    /// Placeholders are written as `?` instead of `$1`, `$2`...
    is_unnumbered: bool,
    workspace_limit: Option<WorkspaceLimit<'a>>,
    /// The source line, for the log.
    built_at: &'static Location<'static>,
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

impl<'a> Query<'a> {
    #[track_caller]
    pub(super) fn new(store: &'a Store, text: String) -> Self {
        Self {
            store,
            transaction: None,
            text,
            arguments: Vec::new(),
            is_unnumbered: false,
            workspace_limit: None,
            built_at: Location::caller(),
        }
    }

    pub(super) fn limited_to(self, workspace_limit: Option<WorkspaceLimit<'a>>) -> Self {
        Self { workspace_limit, ..self }
    }

    /// Lets this statement reach rows outside the caller's workspaces. Say why in a comment wherever it is used.
    ///
    /// Use it also for a write that follows an access check and ignores its row count. Otherwise the write would do
    /// nothing, and report success, if the row's agent moved to another workspace in between.
    pub fn across_workspaces(self) -> Self {
        self.limited_to(None)
    }

    /// Binds a value to the next placeholder: `$1`, then `$2`, and so on.
    pub fn bind(mut self, value: impl Bind) -> Self {
        self.arguments.push(value.into_argument());
        self
    }

    pub fn push(mut self, text: &str) -> Self {
        self.text.push_str(text);
        self
    }

    /// Appends a placeholder and binds its value.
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
        // Prefer `?` on SQLite, which looks up each numbered placeholder by linear search at every execution.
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

    /// Appends a parenthesized list for `IN`. An empty list matches nothing.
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

    /// Reads inside `transaction`, and locks the rows against updates and deletes until it ends.
    pub fn for_no_key_update(self, transaction: &'a mut Transaction) -> Self {
        self.with_lock(" FOR NO KEY UPDATE", transaction)
    }

    /// Like [`Query::for_update`], but skips rows that another transaction has locked.
    pub fn for_update_skip_locked(self, transaction: &'a mut Transaction) -> Self {
        self.with_lock(" FOR UPDATE SKIP LOCKED", transaction)
    }

    /// Reads inside `transaction`, and locks the rows against deletes until it ends.
    pub fn for_key_share(self, transaction: &'a mut Transaction) -> Self {
        self.with_lock(" FOR KEY SHARE", transaction)
    }

    /// Reads inside `transaction`, and locks the rows exclusively, for example before a delete. Also waits for
    /// [`Query::for_key_share`] locks.
    pub fn for_update(self, transaction: &'a mut Transaction) -> Self {
        self.with_lock(" FOR UPDATE", transaction)
    }

    fn with_lock(self, clause: &str, transaction: &'a mut Transaction) -> Self {
        // A SQLite transaction already holds the only write lock.
        let is_postgres = matches!(transaction.0, Connection::Postgres(_));
        self.push(if is_postgres { clause } else { "" }).within(transaction)
    }

    pub async fn all<T: Record>(mut self) -> Result<Vec<T>> {
        let ((text, arguments), built_at) = (self.finish(), self.built_at);
        let records = self.rows(text.clone(), arguments).await?.and_then(|rows| match rows {
            Rows::Sqlite(rows) => rows.iter().map(T::from_row).collect(),
            Rows::Postgres(rows) => rows.iter().map(T::from_row).collect(),
        });
        records.map_err(|error| of_statement(error, Some(&text), built_at))
    }

    pub async fn optional<T: Record>(self) -> Result<Option<T>> {
        Ok(self.all().await?.into_iter().next())
    }

    /// Returns the first row, or a 404 that names `what`.
    pub async fn one_or_not_found<T: Record>(self, what: &str) -> Result<T> {
        self.optional().await?.ok_or_else(|| Error::not_found(what))
    }

    pub async fn exists(self) -> Result<bool> {
        Ok(self.optional::<()>().await?.is_some())
    }

    /// Runs a write statement and returns the number of affected rows.
    pub async fn execute(mut self, transaction: &mut Transaction) -> Result<u64> {
        let (text, arguments) = self.finish();
        let affected = match &mut transaction.0 {
            Connection::Sqlite(on) => {
                prepare!(text.clone(), arguments).execute(&mut **on).await.map(|done| done.rows_affected())
            }
            Connection::Postgres(on) => {
                let statement = prepare!(text.clone(), arguments).execute(&mut **on);
                self.store.with_watchdog(statement).await?.map(|done| done.rows_affected())
            }
        };
        affected.map_err(|error| of_statement(error, Some(&text), self.built_at))
    }

    /// Fetches all rows. The future is boxed, so that the drivers' large futures do not enlarge every caller's future.
    fn rows(self, text: Arc<String>, arguments: Vec<Argument>) -> BoxFuture<'a, Result<sqlx::Result<Rows>>> {
        let Self { store, transaction, .. } = self;
        Box::pin(async move {
            Ok(match (transaction.map(|open| &mut open.0), &store.0.pools) {
                (Some(Connection::Sqlite(on)), _) => {
                    prepare!(text, arguments).fetch_all(&mut **on).await.map(Rows::Sqlite)
                }
                (Some(Connection::Postgres(on)), _) => {
                    store.with_watchdog(prepare!(text, arguments).fetch_all(&mut **on)).await?.map(Rows::Postgres)
                }
                (None, Pools::Sqlite { readers, .. }) => {
                    prepare!(text, arguments).fetch_all(readers).await.map(Rows::Sqlite)
                }
                (None, Pools::Postgres(pool)) => {
                    store.with_watchdog(prepare!(text, arguments).fetch_all(pool)).await?.map(Rows::Postgres)
                }
            })
        })
    }

    /// The SQL and the arguments that go to the driver.
    fn finish(&mut self) -> (Arc<String>, Vec<Argument>) {
        let (mut text, mut arguments) = (take(&mut self.text), take(&mut self.arguments));
        // SQLite accepts a missing or unused argument silently. Handles bind the organization and the agent first,
        // so in a debug build this also catches a query that forgets either.
        debug_assert!(
            sql_text::uses_all_arguments(&text, arguments.len()),
            "the placeholders do not match the {} arguments: {text}",
            arguments.len(),
        );
        if let Some(limit) = self.workspace_limit {
            text = limit.apply(&text, &mut arguments);
        }
        if matches!(self.store.0.pools, Pools::Sqlite { .. }) {
            text = sql_text::for_sqlite(text);
        }
        (Arc::new(text), arguments)
    }
}
