//! The parts of a driver that sqlx's `Database` trait requires, and that decoding rows does not use. No value of
//! [`Unused`] can exist.

use std::str::FromStr;
use std::time::Duration;

use log::LevelFilter;
use sqlx::error::BoxDynError;
use sqlx::query::{Query, QueryAs, QueryScalar};
use sqlx::{Either, Encode, Error, Result, SqlStr, Transaction, Type};

use super::Rusqlite;
use super::row::{AnyType, Column};

#[derive(Debug, Clone)]
pub enum Unused {}

#[derive(Default)]
pub struct NoArguments;

const ONLY_ROWS: &str = "this driver only decodes rows";

/// Implements methods that cannot be called, because their first argument is an [`Unused`].
macro_rules! uncallable {
    ($($($word:ident)+ $(<$($generic:tt),+>)? ($($arguments:tt)*) $(-> $output:ty)? = $unused:expr;)+) => {$(
        $($word)+ $(<$($generic),+>)? ($($arguments)*) $(-> $output)? {
            match $unused {}
        }
    )+};
}

impl sqlx::Connection for Unused {
    type Database = Rusqlite;
    type Options = Self;

    uncallable! {
        async fn close(self) -> Result<()> = self;
        async fn close_hard(self) -> Result<()> = self;
        async fn ping(&mut self) -> Result<()> = *self;
        async fn begin(&mut self) -> Result<Transaction<'_, Rusqlite>> = *self;
        async fn flush(&mut self) -> Result<()> = *self;
        fn shrink_buffers(&mut self) = *self;
        fn should_flush(&self) -> bool = *self;
    }
}

impl sqlx::ConnectOptions for Unused {
    type Connection = Self;

    fn from_url(url: &url::Url) -> Result<Self> {
        url.as_str().parse()
    }

    uncallable! {
        async fn connect(&self) -> Result<Self> = *self;
        fn log_statements(self, _: LevelFilter) -> Self = self;
        fn log_slow_statements(self, _: LevelFilter, _: Duration) -> Self = self;
    }
}

impl FromStr for Unused {
    type Err = Error;

    fn from_str(_: &str) -> Result<Self> {
        Err(Error::Configuration(ONLY_ROWS.into()))
    }
}

impl sqlx_core::transaction::TransactionManager for Unused {
    type Database = Rusqlite;

    uncallable! {
        async fn begin(connection: &mut Self, _: Option<SqlStr>) -> Result<()> = *connection;
        async fn commit(connection: &mut Self) -> Result<()> = *connection;
        async fn rollback(connection: &mut Self) -> Result<()> = *connection;
        fn start_rollback(connection: &mut Self) = *connection;
        fn get_transaction_depth(connection: &Self) -> usize = *connection;
    }
}

impl sqlx::Statement for Unused {
    type Database = Rusqlite;

    uncallable! {
        fn into_sql(self) -> SqlStr = self;
        fn sql(&self) -> &SqlStr = *self;
        fn parameters(&self) -> Option<Either<&[AnyType], usize>> = *self;
        fn columns(&self) -> &[Column] = *self;
        fn query(&self) -> Query<'_, Rusqlite, NoArguments> = *self;
        fn query_with<A>(&self, _: A) -> Query<'_, Rusqlite, A> = *self;
        fn query_as<O>(&self) -> QueryAs<'_, Rusqlite, O, NoArguments> = *self;
        fn query_as_with<'s, O, A>(&'s self, _: A) -> QueryAs<'s, Rusqlite, O, A> = *self;
        fn query_scalar<O>(&self) -> QueryScalar<'_, Rusqlite, O, NoArguments> = *self;
        fn query_scalar_with<'s, O, A>(&'s self, _: A) -> QueryScalar<'s, Rusqlite, O, A> = *self;
    }
}

impl sqlx::Arguments for NoArguments {
    type Database = Rusqlite;

    fn reserve(&mut self, _: usize, _: usize) {}

    fn add<'t, T: Encode<'t, Rusqlite> + Type<Rusqlite>>(&mut self, _: T) -> Result<(), BoxDynError> {
        Err(ONLY_ROWS.into())
    }

    fn len(&self) -> usize {
        0
    }
}
