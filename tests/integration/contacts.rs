use crate::support::*;

async fn search_ids(client: &Client, tool: &str, query: &str) -> Vec<String> {
    ids(client.call(tool, json!({ "query": query })).await.tool_output()["data"].as_array().unwrap())
}

#[tokio::test]
async fn emails_and_phone_numbers_are_normalized_and_an_error_names_the_invalid_value() {
    let app = TestApp::with(&[("KEYWARD_PHONE_REGION", "gb")]).await;
    let typed = json!({ "emails": [" Ann@Example.com", "Ann <ann@example.com>"], "phones": ["020 7946 0958", "+1 (415) 555-0100"], "labels": "vip" });
    let contact = app.owner.post("/v1/contacts", typed).await.created();
    let expected = json!(["ann@example.com", ["ann@example.com"], ["+442079460958", "+14155550100"], ["vip"]]);
    assert_eq!(json!([contact["name"], contact["emails"], contact["phones"], contact["labels"]]), expected);
    app.owner.post("/v1/contacts", json!({ "emails": ["a@example.com", "b"] })).await.refused(400, "`emails[1]`");
    app.owner.post("/v1/contacts", json!({ "phones": ["7946 095"] })).await.refused(400, "country code");
    app.owner.post("/v1/contacts", json!({})).await.refused(400, "`name` is required");
}

#[tokio::test]
async fn search_ignores_case_accents_and_the_way_a_number_is_spaced() {
    let app = TestApp::start().await;
    let zoe = json!({ "name": "Zoë Müller-Østergård", "company": "Straße AG", "emails": ["z.m@hats.example"], "phones": ["+44 20 7946 0958"], "labels": ["VIP"] });
    let zoe = app.create("/v1/contacts", zoe).await;
    let wang = app.create("/v1/contacts", json!({ "name": "王小明 Иванов", "phones": ["415-555-0100"] })).await;
    for query in [
        "zoe",
        "ZOË MÜL",
        "zoe\u{308}",
        "ostergard",
        "strasse",
        "Z.M@hats.example",
        "vip",
        "020 7946 0958",
        "7946-0958",
        "+44 (0)20 7946 0958",
        "0958",
    ] {
        assert_eq!(search_ids(&app.owner, "search_contacts", query).await, [zoe.as_str()], "{query}");
    }
    for query in ["小明", "иванов", "(415) 555-0100"] {
        assert_eq!(search_ids(&app.owner, "search_contacts", query).await, [wang.as_str()], "{query}");
    }
    for query in ["zoe иванов", "%", "_", "' OR 1=1 --"] {
        assert_eq!(search_ids(&app.owner, "search_contacts", query).await, Vec::<String>::new(), "{query}");
    }
    assert_eq!(search_ids(&app.owner, "search_contacts", " ").await.len(), 2);
}

#[tokio::test]
async fn search_follows_changes_and_deletions() {
    let app = TestApp::start().await;
    let contact = app.create("/v1/contacts", json!({ "name": "Ann" })).await;
    let note = app.create("/v1/notes", json!({ "title": "Café", "body": "Likes tea.", "contactId": contact })).await;
    app.owner.patch(&format!("/v1/notes/{note}"), json!({ "body": "Likes cocoa." })).await.ok();
    app.owner.delete(&format!("/v1/contacts/{contact}")).await.has_status(204);
    assert_eq!(search_ids(&app.owner, "search_notes", "cafe cocoa").await, [note.as_str()]);
    assert_eq!(
        (search_ids(&app.owner, "search_notes", "tea").await.len(), app.database().count("contact_terms").await),
        (0, 0)
    );
    assert_eq!(field(&app.owner.get(&format!("/v1/notes/{note}")).await.ok(), "contactId"), Value::Null);
}

#[tokio::test]
async fn an_agent_sees_only_what_is_granted_to_it() {
    let app = TestApp::start().await;
    let (key, other_agent) = (app.agent_key(&AGENT_SCOPES).await, app.new_agent().await);
    for (kind, fields) in [("contacts", json!({ "name": "Ann" })), ("notes", json!({ "body": "Ann" }))] {
        let (tool, id) = (format!("get_agent_{kind}"), app.create(&format!("/v1/{kind}"), fields).await);
        let access = format!("/v1/{kind}/{id}/access");
        app.create(&access, json!({ "agentId": other_agent })).await;
        assert_eq!(search_ids(&key, &tool, "ann").await.len(), 0);
        let grant = app.create(&access, json!({ "agentId": app.agent_id })).await;
        assert_eq!(app.create(&access, json!({ "agentId": app.agent_id })).await, grant);
        assert_eq!((search_ids(&key, &tool, "ann").await, app.owner.list(&access).await.len()), (vec![id.clone()], 2));
        app.owner.delete(&format!("{access}/{}", app.agent_id)).await.has_status(204);
        assert_eq!(search_ids(&key, &tool, "").await.len(), 0);
        if kind == "notes" {
            assert_eq!(key.call(&tool, json!({ "noteId": id })).await.tool_output()["data"], json!([]));
        }
    }
}

#[tokio::test]
async fn a_write_only_key_cannot_read_other_fields_of_a_contact_or_note() {
    let app = TestApp::start().await;
    let writer = app.account_key(&["write:contacts"]).await;
    let contact = app.create("/v1/contacts", json!({ "name": "Private" })).await;
    let note = app.create("/v1/notes", json!({ "body": "Private" })).await;
    for reply in [
        writer.patch(&format!("/v1/contacts/{contact}"), json!({ "company": "Hats" })).await,
        writer.patch(&format!("/v1/notes/{note}"), json!({ "title": "T" })).await,
    ] {
        assert!(!reply.body(200).contains("Private"), "{reply}");
    }
}
