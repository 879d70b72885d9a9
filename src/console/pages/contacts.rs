//! Contacts and notes, and the agents that each is granted to.

use super::parts::*;

const CONTACTS: &str = "/console/settings/contacts";
const NOTES: &str = "/console/settings/notes";
const CONTACT_FIELDS: [&str; 5] = ["name", "emails", "phones", "company", "labels"];

async fn create(
    visit: &Visit,
    label: &'static str,
    action: &'static str,
    fields: &[&'static str],
    home: &str,
) -> Result<Form> {
    let form = Form::button(visit, label, action, json!({})).dialog(label, "").fields(fields).fields(&["workspaceId"]);
    Ok(form
        .choosing("workspaceId", "", &visit.choices("workspace.list").await?)
        .primary()
        .then(format!("{home}/{{id}}")))
}

pub async fn list(visit: &Visit) -> Result<Page> {
    let list = visit.page_of("contact.list", json!({}), &["query"]).await?;
    let table = Table::new(&list, ["Contact", "Email", "Phone", "Labels"], |it| {
        [
            Cell::link(it, "name", CONTACTS).with_detail(text(&it["company"])),
            Cell::from(&it["emails"]),
            Cell::from(&it["phones"]),
            Cell::codes(&it["labels"], 3),
        ]
    });
    Ok(Page::new("Contacts", "An agent sees only those that are granted to it.")
        .with_buttons([create(visit, "Add contact", "contact.create", &CONTACT_FIELDS, CONTACTS).await?])
        .with(Form::filter(visit, "contact.list", &["query"]))
        .with(table.or("No contacts here.").paged(visit)))
}

pub async fn one(visit: &Visit, id: &str) -> Result<Page> {
    let which = json!({ "contactId": id });
    let contact = visit.invoke("contact.read", which.clone()).await?;
    let button = |label, action| Form::button(visit, label, action, which.clone());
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
    with_grants(visit, page, which, ["contact.grant.list", "contact.grant.create", "contact.grant.delete"]).await
}

pub async fn notes(visit: &Visit) -> Result<Page> {
    let list = visit.page_of("note.list", json!({}), &["query"]).await?;
    let table = Table::new(&list, ["Note", "Changed"], |it| {
        [Cell::link(it, "title", NOTES).with_detail(text(&it["body"])), Cell::time(&it["updatedAt"])]
    });
    Ok(Page::new("Notes", "An agent sees only those that are granted to it.")
        .with_buttons([create(visit, "Add note", "note.create", &["title", "body"], NOTES).await?])
        .with(Form::filter(visit, "note.list", &["query"]))
        .with(table.or("No notes here.").paged(visit)))
}

pub async fn note(visit: &Visit, id: &str) -> Result<Page> {
    let which = json!({ "noteId": id });
    let note = visit.invoke("note.read", which.clone()).await?;
    let title = json!(note["title"].as_str().filter(|title| !title.is_empty()).unwrap_or("Untitled"));
    let button = |label, action| Form::button(visit, label, action, which.clone());
    let edit = button("Save", "note.update").card("Note", "").fields(&["title", "body"]).editing(&note);
    let page = Page::new(text(&title), "")
        .under("Notes", NOTES)
        .with_buttons([button("Delete", "note.delete")
            .confirming(&title, "This cannot be undone.")
            .saying("The note is deleted.")
            .then(NOTES)])
        .with_all(edit.or_facts("Note", &note, &[("Body", "body")]));
    with_grants(visit, page, which, ["note.grant.list", "note.grant.create", "note.grant.delete"]).await
}

async fn with_grants(
    visit: &Visit,
    page: Page,
    which: Value,
    [list, create, delete]: [&'static str; 3],
) -> Result<Page> {
    if !visit.may(list) {
        return Ok(page);
    }
    let (grants, agents) = (visit.page_of(list, which.clone(), &[]).await?, visit.choices("agent.list").await?);
    let grant = Form::button(visit, "Grant", create, which.clone())
        .dialog("Grant to an agent", "")
        .fields(&["agentId"])
        .choosing("agentId", "", &agents);
    let take_back = |grant: &Value| {
        let mut which = which.clone();
        which["agentId"] = grant["agentId"].clone();
        vec![Form::button(visit, "Take back", delete, which)]
    };
    let table = Table::new(&grants, ["Agent", "Since"], |it| {
        [Cell::named(&it["agentId"], &agents), Cell::time(&it["createdAt"])]
    });
    Ok(page
        .with_buttons([grant])
        .with(table.with_forms(&grants, take_back).titled("Granted to").or("No agent can see this.").paged(visit)))
}
