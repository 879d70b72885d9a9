//! Writes a transaction's buffered rows, in the way that is cheapest for each database.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::buffer::{Action, StatementId, Write};
use super::error::of_statement;
use super::input::{self, Encoding};
use super::sqlite::{self, SqliteTransaction};
use super::{Argument, Row, Store, postgres, sql_text};
use crate::primitives::error::Result;

/// The statement for `rows`. Its values are appended to `arguments`.
fn statement(write: &Write, rows: Vec<Row>, encoding: Encoding, arguments: &mut Vec<Argument>) -> String {
    let (Write { table, columns, .. }, rows) = (write, input::select(rows, encoding, arguments));
    match write.action {
        Action::Insert { on_conflict } => format!("INSERT INTO {table} ({columns}) {rows} {on_conflict}"),
        Action::Update { assignments, condition } => {
            format!("WITH input ({columns}) AS ({rows}) UPDATE {table} SET {assignments} FROM input WHERE {condition}")
        }
        Action::Statement(text) => format!("WITH input ({columns}) AS ({rows}) {text}"),
    }
}

/// SQLite's statement for one row.
fn sqlite_statement(write: &Write) -> String {
    let columns = Vec::from_iter(write.columns.split(',').map(str::trim));
    sql_text::for_sqlite(match write.action {
        // With `FROM input`, SQLite would fill a temporary table, and copy each page before changing it.
        Action::Update { assignments, condition } => sql_text::input_as_placeholders(
            &format!("UPDATE {} SET {assignments} WHERE {condition}", write.table),
            &columns,
        ),
        _ => statement(write, vec![vec![Argument::Text(None); columns.len()]], Encoding::Values, &mut Vec::new()),
    })
}

thread_local! {
    static SQLITE_STATEMENTS: RefCell<BTreeMap<StatementId, String>> = RefCell::default();
}

/// SQLite is in this process, so a prepared statement is simply run for each row.
pub(super) async fn to_sqlite(transaction: &mut SqliteTransaction, buffered: Vec<(Write, Vec<Row>)>) -> Result<()> {
    let write_all = move |connection: &rusqlite::Connection| {
        SQLITE_STATEMENTS.with_borrow_mut(|statements| {
            for (write, rows) in buffered {
                let sql = statements.entry(write.id()).or_insert_with(|| sqlite_statement(&write));
                sqlite::execute(connection, sql, rows).map_err(|error| (error, sql.clone(), write.declared_at))?;
            }
            Ok(())
        })
    };
    let outcome: Result<(), (rusqlite::Error, String, _)> = transaction.run(write_all).await?;
    outcome.map_err(|(error, sql, at)| of_statement(error, Some(&sql), at))
}

/// PostgreSQL gets three queries: plain inserts, other statements, and inserts that may meet a stored row. Those come last
/// so that their parent row is locked first. The statements within one query cannot see each other's rows, but foreign
/// keys are checked at its end.
pub(super) async fn to_postgres(
    store: &Store,
    connection: &mut sqlx::PgConnection,
    buffered: Vec<(Write, Vec<Row>)>,
) -> Result<()> {
    let mut queries: [Vec<(Write, Vec<Row>)>; 3] = Default::default();
    for (write, rows) in buffered {
        let position = match write.action {
            Action::Insert { on_conflict: "" } => 0,
            Action::Update { .. } | Action::Statement(_) => 1,
            Action::Insert { .. } => 2,
        };
        queries[position].push((write, rows));
    }
    for writes in queries {
        let Some(at) = writes.first().map(|(write, _)| write.declared_at) else { continue };
        let encoding = if writes.iter().all(|(_, rows)| rows.len() == 1) { Encoding::Values } else { Encoding::Arrays };
        let (mut parts, mut arguments) = (Vec::new(), Vec::new());
        for (write, rows) in writes {
            parts.push(format!("write_{} AS ({})", parts.len(), statement(&write, rows, encoding, &mut arguments)));
        }
        let sql = std::sync::Arc::new(format!("WITH {} SELECT", parts.join(", ")));
        let outcome = store.with_watchdog(postgres::query(sql.clone(), arguments).execute(&mut *connection)).await?;
        outcome.map_err(|error| of_statement(error, Some(&sql), at))?;
    }
    Ok(())
}
