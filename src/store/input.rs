//! Passes many rows to one statement, as a table named `input`.
//!
//! The statement's text does not depend on the number of rows, so each database prepares it only once.
//!
//! A statement that finds rows by id compares their organization with `IS NOT DISTINCT FROM`. With `=`, PostgreSQL may
//! choose the organization's index while the table is small, and keep that plan when it is large.

use super::Argument;

/// One row's values, in the order of its columns. [`row!`] builds one.
pub type Row = Vec<Argument>;

macro_rules! row {
    ($($value:expr),* $(,)?) => {
        vec![$($crate::store::Bind::into_argument($value)),*]
    };
}

pub(crate) use row;

/// How rows are passed to the database.
#[derive(Clone, Copy)]
pub(super) enum Encoding {
    /// One placeholder for each value of a single row. This copies a large value least.
    Values,
    /// For SQLite: one JSON list of rows.
    Json,
    /// For PostgreSQL: one array for each column.
    Arrays,
}

/// Returns a query that yields `rows`, which must not be empty, and appends its values to `arguments`.
pub(super) fn select(rows: Vec<Row>, encoding: Encoding, arguments: &mut Vec<Argument>) -> String {
    let (first, width) = (arguments.len() + 1, rows.first().map_or(0, Vec::len));
    let list = |item: &dyn Fn(usize) -> String| (0..width).map(item).collect::<Vec<_>>().join(", ");
    let placeholder = |column| format!("${}", first + column);
    match encoding {
        Encoding::Values => {
            arguments.extend(rows.into_iter().flatten());
            format!("VALUES ({})", list(&placeholder))
        }
        Encoding::Json => {
            arguments.push(Argument::List(rows.into_iter().map(Argument::List).collect()));
            format!("SELECT {} FROM jsonb_each(${first})", list(&|column| format!("value ->> {column}")))
        }
        Encoding::Arrays => {
            let mut columns: Vec<Vec<Argument>> = (0..width).map(|_| Vec::with_capacity(rows.len())).collect();
            for row in rows {
                columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
            }
            arguments.extend(columns.into_iter().map(Argument::List));
            format!("SELECT * FROM unnest({})", list(&placeholder))
        }
    }
}
