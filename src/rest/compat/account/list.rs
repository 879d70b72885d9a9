//! Lists keys. The native list cannot filter by label or workspace, so those filters are applied to its pages.

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::reply::{self, Items, KeyReply};
use crate::catalog;
use crate::features::keys::{KeyRelations, WorkspaceFilter};
use crate::primitives::error::{Error, Result};
use crate::primitives::id::WorkspaceId;
use crate::primitives::text::shortened;
use crate::rest::compat::exchange::Exchange;
use crate::rest::compat::native::{self, Key, Page};
use crate::store::pagination::{Cursor, DEFAULT_LIMIT};

const LARGEST_PAGE: u16 = 100;
/// One request reads at most this many native pages. It then returns the matches so far, and a cursor.
const MAX_PAGES: usize = 10;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Filter {
    cursor: Option<String>,
    #[schemars(range(min = 1, max = LARGEST_PAGE))]
    limit: Option<u16>,
    /// The start of the id.
    prefix: Option<String>,
    /// Part of the name, the description or the external id.
    query: Option<String>,
    /// `desc`, the default, or `asc`, by the time of creation.
    sort_order: Option<String>,
    /// Only keys that have all of these labels, such as `env=prod,team=ai`.
    labels: Option<String>,
    /// Only keys that can access this workspace, and keys that have no workspace.
    workspace_id: Option<WorkspaceId>,
}

pub async fn list(exchange: Exchange, filter: Filter) -> Result<Items<KeyReply>> {
    // Every id starts with `apikey_`, so a prefix of `apikey_` matches all keys and needs no filter.
    let prefix = filter.prefix.filter(|prefix| !native::COMPAT_KEY_PREFIX.starts_with(prefix.trim()));
    let arguments = json!({
        "cursor": filter.cursor,
        "limit": filter.limit,
        "idPrefix": prefix.as_deref().map(native::key_id),
        "query": filter.query,
        "order": filter.sort_order,
    });
    let labels = parse_labels(filter.labels.as_deref().unwrap_or_default())?;
    let page = if labels.is_empty() && filter.workspace_id.is_none() {
        exchange.invoke(&catalog::LIST_API_KEYS, arguments).await?
    } else {
        let criteria = Criteria { labels, workspace_id: filter.workspace_id };
        matching_page(&exchange, arguments, &criteria, filter.limit.unwrap_or(DEFAULT_LIMIT).into()).await?
    };
    Ok(Items::new(exchange.version, reply::of_each(&exchange, page.data).await?, page.next_cursor))
}

fn parse_labels(text: &str) -> Result<Vec<(&str, &str)>> {
    let pairs = text.split(',').filter(|pair| !pair.trim().is_empty()).map(|pair| match pair.split_once('=') {
        Some((name, value)) => Ok((name.trim(), value.trim())),
        None => Err(Error::invalid(
            "labels",
            format!("takes pairs such as `env=prod,team=ai`, and `{}` has no `=`", shortened(pair, 100)),
        )),
    });
    pairs.collect()
}

async fn matching_page(
    exchange: &Exchange,
    mut arguments: Value,
    criteria: &Criteria<'_>,
    limit: usize,
) -> Result<Page<Key>> {
    arguments["limit"] = LARGEST_PAGE.into();
    let mut found = Page { data: Vec::new(), next_cursor: None };
    for _ in 0..MAX_PAGES {
        let page: Page<Key> = exchange.invoke(&catalog::LIST_API_KEYS, arguments.clone()).await?;
        found.data.extend(criteria.keep_matching(exchange, page.data).await?);
        found.next_cursor = page.next_cursor;
        if found.data.len() > limit {
            found.data.truncate(limit);
            let owner = exchange.organization_id()?;
            found.next_cursor = found.data.last().map(|last| Cursor::after(last.id, owner).to_string());
            break;
        }
        match &found.next_cursor {
            Some(cursor) => arguments["cursor"] = cursor.as_str().into(),
            None => break,
        }
    }
    Ok(found)
}

struct Criteria<'a> {
    labels: Vec<(&'a str, &'a str)>,
    workspace_id: Option<WorkspaceId>,
}

impl Criteria<'_> {
    async fn keep_matching(&self, exchange: &Exchange, mut keys: Vec<Key>) -> Result<Vec<Key>> {
        keys.retain(|key| self.labels.iter().all(|(name, value)| key.labels.get(*name).is_some_and(|it| it == value)));
        let Some(wanted) = self.workspace_id else { return Ok(keys) };

        // The last filter checks that the caller can see the workspace.
        let only_wanted = WorkspaceFilter { agent_id: None, workspace_ids: Some(&[wanted]) };
        let filters = keys.iter().map(Key::workspace_filter).chain([only_wanted]).collect();
        let mut workspaces = KeyRelations::of(&exchange.call)?.workspaces_of_each(filters).await?;
        if workspaces.pop().is_none_or(|visible| visible.is_empty()) {
            return Err(Error::not_found("workspace (`workspaceId`)"));
        }
        // The SDK cannot list without a workspace, so it could never find a key that has none if those were left out.
        let pairs = keys.into_iter().zip(workspaces);
        let kept = pairs.filter(|(_, own)| own.is_empty() || own.iter().any(|workspace| workspace.id == wanted));
        Ok(kept.map(|(key, _)| key).collect())
    }
}
