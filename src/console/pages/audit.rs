use url::form_urlencoded::Serializer;

use super::prelude::*;
use crate::console::request::PAGE_ROUTE;

const FILTERS: [&str; 6] = ["apiKeyId", "agentId", "action", "decision", "since", "until"];

pub async fn page(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_AUDIT, json!({ "exceptRoute": PAGE_ROUTE }), &FILTERS).await?;
    let filter = Form::filter(request, &catalog::LIST_AUDIT, &FILTERS)
        .with_choices("apiKeyId", "Any", &request.choices(&catalog::LIST_API_KEYS).await?)
        .with_choices("agentId", "Any", &request.choices(&catalog::LIST_AGENTS).await?);
    let chosen = request.query.iter().filter(|(name, _)| FILTERS.contains(&name.as_str()));
    let export = format!("/console/audit.csv?{}", Serializer::new(String::new()).extend_pairs(chosen).finish());
    Ok(Page::new(
        "Audit log",
        "Every call by a key or a user, allowed or denied. Console page views appear only in the export.",
    )
    .with_link(Some(Link::new("Export CSV", export)))
    .with(filter)
    .with(table(&list).or("No matching calls.").paged(request)))
}

pub fn table(list: &Value) -> Table {
    Table::new(list, ["Actor", "Action", "Decision", "IP address", "Time"], |row| {
        [
            Cell::from(&row["actorName"]).or(&text(&row["actor"])),
            Cell::codes(&row["action"], 1).with_detail(text(&row["route"])),
            Cell::status(&row["decision"]).with_detail(match row["count"] == 1 {
                true => text(&row["reason"]),
                false => format!("{}, {} times", text(&row["reason"]), row["count"]),
            }),
            Cell::from(&row["ip"]).with_detail(text(&row["transport"])),
            Cell::time(&row["createdAt"]),
        ]
    })
}
