//! Text search that ignores case and accents. It uses plain tables of terms, which work the same on both databases.

use std::collections::HashSet;

use crate::primitives::error::Result;
use crate::primitives::limits::{SEARCH_TERMS_PER_QUERY, SEARCH_TERMS_PER_ROW};
use crate::store::{Query, Tenant, Transaction, Write, row};

const TERM_BYTES: usize = 32;
/// When looking for the rarest search term, stop counting a term's rows at this number.
const MAX_COUNTED_ROWS: usize = 1_000;

#[derive(Clone, Copy)]
pub enum Index {
    Contacts,
    Notes,
    Messages,
    Conversations,
}

/// The distinct words of `text`, in lower-case ASCII: "Zoë O'Neil" gives `zoe`, `o` and `neil`.
fn terms(text: &str, limit: usize) -> Vec<String> {
    let folded = deunicode::deunicode_with_tofu(&text.to_lowercase(), " ").to_ascii_lowercase();
    let words = folded.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut seen = HashSet::new();
    words
        .map(|word| &word[..word.len().min(TERM_BYTES)])
        .filter(|word| seen.insert(*word))
        .take(limit)
        .map(str::to_owned)
        .collect()
}

/// The terms of a search, or `None` if the search is absent or blank.
fn search_terms(search: Option<&str>) -> Option<Vec<String>> {
    search.filter(|search| !search.trim().is_empty()).map(|search| terms(search, SEARCH_TERMS_PER_QUERY))
}

impl Index {
    /// The names of the indexed table and of its table of terms.
    fn tables(self) -> (&'static str, &'static str) {
        match self {
            Self::Contacts => ("contacts", "contact_terms"),
            Self::Notes => ("notes", "note_terms"),
            Self::Messages => ("messages", "message_terms"),
            Self::Conversations => ("conversations", "conversation_terms"),
        }
    }

    /// Indexes the row `id` under the words of `text`. Contacts and notes are editable, so their old terms are deleted.
    pub async fn put(self, tenant: Tenant<'_>, transaction: &mut Transaction, id: &str, text: &str) -> Result<()> {
        let (_, table) = self.tables();
        if matches!(self, Self::Contacts | Self::Notes) {
            tenant
                .sql(format!("DELETE FROM {table} WHERE subject_id = $2 AND organization_id = $1"))
                .bind(id)
                .execute(transaction)
                .await?;
        }
        // Only a conversation can already have a word, from an earlier message.
        let on_conflict = if matches!(self, Self::Conversations) { "ON CONFLICT DO NOTHING" } else { "" };
        let insert = Write::insert(table, "organization_id, subject_id, term").on_conflict(on_conflict);
        for term in terms(text, SEARCH_TERMS_PER_ROW) {
            tenant.write(transaction, &insert, row![id, term]).await?;
        }
        Ok(())
    }

    /// Adds a prefix search to a `WHERE` clause: each word of `search` must be the start of a word in the row. The
    /// query's `$1` must be the organization.
    pub fn by_prefixes<'a>(self, query: Query<'a>, search: Option<&str>) -> Query<'a> {
        let ((_, table), Some(terms)) = (self.tables(), search_terms(search)) else { return query };
        let query = query.push(if terms.is_empty() { " AND FALSE" } else { "" });
        terms.iter().fold(query, |query, term| {
            let query = query.push(&format!(" AND id IN (SELECT subject_id FROM {table} WHERE organization_id = $1"));
            // `{` follows `z` in ASCII, so this range covers every term that starts with the word.
            query.and("term >=", Some(term)).and("term <", Some(format!("{term}{{"))).push(")")
        })
    }

    /// Selects `columns` from the rows that contain every whole word of `search`. The query ends in a `WHERE` clause
    /// that can be extended.
    ///
    /// Each term's rows are stored in id order, so the query scans the rarest term's rows until the page is full.
    pub async fn by_words<'a>(self, tenant: Tenant<'a>, columns: &str, search: Option<&str>) -> Result<Query<'a>> {
        let (rows, table) = self.tables();
        let all = || tenant.sql(format!("SELECT {columns} FROM {rows} WHERE organization_id = $1"));
        let Some(terms) = search_terms(search) else { return Ok(all()) };
        let with_term = format!("SELECT subject_id AS id FROM {table} WHERE organization_id = $1 AND term = $2");
        let mut counted: Vec<(i64, &String)> = Vec::new();
        for term in &terms {
            let (count,) = tenant
                .sql(format!("SELECT COUNT(*) FROM ({with_term} LIMIT {MAX_COUNTED_ROWS}) found"))
                .bind(term)
                .one_or_not_found("count")
                .await?;
            counted.push((count, term));
        }
        counted.sort_unstable();
        let Some(((_, rarest), others)) = counted.split_first() else { return Ok(all().push(" AND FALSE")) };
        let query = tenant
            .sql(format!("SELECT {columns} FROM ({with_term}) found JOIN {rows} USING (id) WHERE organization_id = $1"))
            .bind(*rarest);
        Ok(others.iter().fold(query, |query, (_, term)| {
            query
                .push(&format!(" AND (SELECT TRUE FROM {table} WHERE subject_id = found.id AND term = "))
                .push_value(*term)
                .push(")")
        }))
    }
}
