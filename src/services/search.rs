//! Search that ignores case and accents, through one kind of index on both databases.

use std::collections::HashSet;

use crate::primitives::error::Result;
use crate::primitives::limits::{SEARCH_TERMS_PER_QUERY, SEARCH_TERMS_PER_ROW};
use crate::store::{Query, Tenant, Transaction};

const TERM_BYTES: usize = 32;
const TERMS_PER_STATEMENT: usize = 16;
/// A word in more rows than this is common, and it is not worth counting how common.
const COMMON: usize = 1_000;

#[derive(Clone, Copy)]
pub enum Index {
    Contacts,
    Notes,
    Messages,
    Conversations,
}

/// The distinct words of `text`, in lower-case ASCII: "Zoë O'Neil" gives `zoe`, `o` and `neil`.
fn terms(text: &str, most: usize) -> Vec<String> {
    let folded = deunicode::deunicode_with_tofu(&text.to_lowercase(), " ").to_ascii_lowercase();
    let words = folded.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut seen = HashSet::new();
    words
        .map(|word| &word[..word.len().min(TERM_BYTES)])
        .filter(|word| seen.insert(*word))
        .take(most)
        .map(str::to_owned)
        .collect()
}

/// `None` if nothing was asked for.
fn asked_for(search: Option<&str>) -> Option<Vec<String>> {
    search.filter(|search| !search.trim().is_empty()).map(|search| terms(search, SEARCH_TERMS_PER_QUERY))
}

impl Index {
    /// The table of the rows, and the table of their words.
    fn tables(self) -> (&'static str, &'static str) {
        match self {
            Self::Contacts => ("contacts", "contact_terms"),
            Self::Notes => ("notes", "note_terms"),
            Self::Messages => ("messages", "message_terms"),
            Self::Conversations => ("conversations", "conversation_terms"),
        }
    }

    /// Makes the row `id` findable by `text`. Contacts and notes are edited, so they lose their earlier words.
    pub async fn put(self, tenant: Tenant<'_>, transaction: &mut Transaction, id: &str, text: &str) -> Result<()> {
        let (_, table) = self.tables();
        if matches!(self, Self::Contacts | Self::Notes) {
            tenant
                .sql(format!("DELETE FROM {table} WHERE subject_id = $2 AND organization_id = $1"))
                .bind(id)
                .execute(transaction)
                .await?;
        }
        for chunk in terms(text, SEARCH_TERMS_PER_ROW).chunks(TERMS_PER_STATEMENT) {
            let query = tenant.sql(format!("INSERT INTO {table} (organization_id, subject_id, term) VALUES ")).bind(id);
            query
                .push_rows(chunk, |row, term| row.push("$1, $2").then_value(term))
                .push(" ON CONFLICT DO NOTHING")
                .execute(transaction)
                .await?;
        }
        Ok(())
    }

    /// Narrows a `WHERE` clause, whose `$1` is the organization, to rows with words that start with those of `search`.
    pub fn by_starts<'a>(self, query: Query<'a>, search: Option<&str>) -> Query<'a> {
        let ((_, table), Some(terms)) = (self.tables(), asked_for(search)) else { return query };
        let query = query.push(if terms.is_empty() { " AND FALSE" } else { "" });
        terms.iter().fold(query, |query, term| {
            let query = query.push(&format!(" AND id IN (SELECT subject_id FROM {table} WHERE organization_id = $1"));
            // `{` follows `z`, so this range is everything that starts with the word.
            query.and("term >=", Some(term)).and("term <", Some(format!("{term}{{"))).push(")")
        })
    }

    /// Selects `columns` of the rows that have every whole word of `search`, for a `WHERE` clause to continue.
    ///
    /// One word's rows are stored in id order, so a page walks the rarest word's and stops when it is full.
    pub async fn by_words<'a>(self, tenant: Tenant<'a>, columns: &str, search: Option<&str>) -> Result<Query<'a>> {
        let (rows, table) = self.tables();
        let all = || tenant.sql(format!("SELECT {columns} FROM {rows} WHERE organization_id = $1"));
        let Some(terms) = asked_for(search) else { return Ok(all()) };
        let having = format!("SELECT subject_id AS id FROM {table} WHERE organization_id = $1 AND term = $2");
        let mut counted: Vec<(i64, &String)> = Vec::new();
        for term in &terms {
            let (count,) = tenant
                .sql(format!("SELECT COUNT(*) FROM ({having} LIMIT {COMMON}) found"))
                .bind(term)
                .one_or_not_found("count")
                .await?;
            counted.push((count, term));
        }
        counted.sort_unstable();
        let Some(((_, rarest), others)) = counted.split_first() else { return Ok(all().push(" AND FALSE")) };
        let query = tenant
            .sql(format!("SELECT {columns} FROM ({having}) found JOIN {rows} USING (id) WHERE organization_id = $1"))
            .bind(*rarest);
        Ok(others.iter().fold(query, |query, (_, term)| {
            query
                .push(&format!(" AND (SELECT TRUE FROM {table} WHERE subject_id = found.id AND term = "))
                .push_value(*term)
                .push(")")
        }))
    }
}
