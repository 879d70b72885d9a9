//! Contacts and notes, and the agents that each is granted to.

use super::parts::*;

const CONTACTS: &str = "/console/settings/contacts";
const NOTES: &str = "/console/settings/notes";
const CONTACT_FIELDS: [&str; 5] = ["name", "emails", "phones", "company", "labels"];

async fn create(
    request: &ConsoleRequest,
    label: &'static str,
    action: &'static str,
    fields: &[&'static str],
    home: &str,
) -> Result<Form> {
    let form =
        Form::button(request, label, action, json!({})).dialog(label, "").fields(fields).fields(&["workspaceId"]);
    Ok(form
        .choosing("workspaceId", "", &request.choices("workspace.list").await?)
        .primary()
        .then(format!("{home}/{{id}}")))
}

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of("contact.list", json!({}), &["query"]).await?;
    let table = Table::new(&list, ["Contact", "Email", "Phone", "Labels"], |it| {
        [
            Cell::link(it, "name", CONTACTS).with_detail(text(&it["company"])),
            Cell::from(&it["emails"]),
            Cell::from(&it["phones"]),
            Cell::codes(&it["labels"], 3),
        ]
    });
    Ok(Page::new("Contacts", "An agent sees only those that are granted to it.")
        .with_buttons([create(request, "Add contact", "contact.create", &CONTACT_FIELDS, CONTACTS).await?])
        .with(Form::filter(request, "contact.list", &["query"]))
        .with(table.or("No contacts here.").paged(request)))
}

pub async fn one(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let params = json!({ "contactId": id });
    let contact = request.invoke("contact.read", params.clone()).await?;
    let button = |label, action| Form::button(request, label, action, params.clone());
    let edit = button("Save", "contact.update").card("Details", "").fields(&CONTACT_FIELDS).editing(&contact);
    let page = Page::new(text(&contact["name"]), "")
        .under("Contacts", CONTACTS)
        .with_buttons([button("Delete", "contact.delete")
            .confirming(&contact["name"], "This cannot be undone.")
            .saying("The contact is deleted.")
            .then(CONTACTS)])
        .with_all(edit.or_facts(
            "Details",
            &contact,
            &[("Email", "emails"), ("Phone", "phones"), ("Company", "company"), ("Labels", "labels")],
        ));
    with_grants(request, page, params, ["contact.grant.list", "contact.grant.create", "contact.grant.delete"]).await
}

pub async fn notes(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of("note.list", json!({}), &["query"]).await?;
    let table = Table::new(&list, ["Note", "Changed"], |it| {
        [Cell::link(it, "title", NOTES).with_detail(text(&it["body"])), Cell::time(&it["updatedAt"])]
    });
    Ok(Page::new("Notes", "An agent sees only those that are granted to it.")
        .with_buttons([create(request, "Add note", "note.create", &["title", "body"], NOTES).await?])
        .with(Form::filter(request, "note.list", &["query"]))
        .with(table.or("No notes here.").paged(request)))
}

pub async fn note(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let params = json!({ "noteId": id });
    let note = request.invoke("note.read", params.clone()).await?;
    let title = json!(note["title"].as_str().filter(|title| !title.is_empty()).unwrap_or("Untitled"));
    let button = |label, action| Form::button(request, label, action, params.clone());
    let edit = button("Save", "note.update").card("Note", "").fields(&["title", "body"]).editing(&note);
    let page = Page::new(text(&title), "")
        .under("Notes", NOTES)
        .with_buttons([button("Delete", "note.delete")
            .confirming(&title, "This cannot be undone.")
            .saying("The note is deleted.")
            .then(NOTES)])
        .with_all(edit.or_facts("Note", &note, &[("Body", "body")]));
    with_grants(request, page, params, ["note.grant.list", "note.grant.create", "note.grant.delete"]).await
}

async fn with_grants(
    request: &ConsoleRequest,
    page: Page,
    params: Value,
    [list, create, delete]: [&'static str; 3],
) -> Result<Page> {
    if !request.may(list) {
        return Ok(page);
    }
    let (grants, agents) = (request.page_of(list, params.clone(), &[]).await?, request.choices("agent.list").await?);
    let grant = Form::button(request, "Grant", create, params.clone())
        .dialog("Grant to an agent", "")
        .fields(&["agentId"])
        .choosing("agentId", "", &agents);
    let take_back = |grant: &Value| {
        let mut params = params.clone();
        params["agentId"] = grant["agentId"].clone();
        vec![Form::button(request, "Take back", delete, params)]
    };
    let table = Table::new(&grants, ["Agent", "Since"], |it| {
        [Cell::named(&it["agentId"], &agents), Cell::time(&it["createdAt"])]
    });
    Ok(page
        .with_buttons([grant])
        .with(table.with_forms(&grants, take_back).titled("Granted to").or("No agent can see this.").paged(request)))
}
