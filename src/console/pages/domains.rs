use super::prelude::*;

const DOMAINS: &str = "/console/settings/domains";

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_DOMAINS, json!({}), &[]).await?;
    let add = Form::button(request, "Add domain", &catalog::ADD_DOMAIN, json!({}))
        .dialog("New sending domain", "")
        .fields(&["name"]);
    let table = Table::new(&list, ["Domain", "Status", "Added"], |it| {
        [Cell::link(it, "name", DOMAINS), Cell::status(&it["status"]), Cell::time(&it["createdAt"])]
    });
    Ok(Page::new("Domains", "Email from a verified domain is signed with DKIM.")
        .with_buttons([add
            .primary()
            .with_flash("Domain added. Next, publish its DNS records.")
            .redirect(format!("{DOMAINS}/{{id}}"))])
        .with(table.or("No domains yet. Email is sent unsigned until you add and verify one.").paged(request)))
}

pub async fn detail(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let domain = request.invoke(&catalog::GET_DOMAIN, json!({ "domainId": id })).await?;
    let button = |label, operation| Form::button(request, label, operation, json!({ "domainId": id }));
    let records = Table::new(&domain["records"], ["Name", "Type", "Value"], |it| {
        [Cell::codes(&it["name"], 1), Cell::from(&it["type"]), Cell::codes(&it["value"], 1)]
    });
    Ok(Page { badges: vec![Badge::of_status(&domain["status"])], ..Page::new(text(&domain["name"]), "") }
        .back_to("Domains", DOMAINS)
        .with_buttons([
            button("Delete", &catalog::DELETE_DOMAIN)
                .confirming(&domain["name"], "The domain's DKIM signing key will be deleted too.")
                .with_flash("Domain deleted.")
                .redirect(DOMAINS),
            button("Verify", &catalog::VERIFY_DOMAIN).primary().with_outcome(Outcome::Silent),
        ])
        .with_all(domain["problem"].as_str().map(|problem| Block::Notice(Tone::Warning, problem.to_owned())))
        .with(records.titled("DNS records to publish")))
}
