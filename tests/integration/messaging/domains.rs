use crate::support::*;

#[tokio::test]
async fn mail_is_signed_only_while_its_domains_record_verifies() {
    let zone = dns::Zone::default();
    let app = TestApp::with(&[("KEYWARD_DNS_SERVERS", &dns::server(zone.clone()).await)]).await;
    let mailbox = app.mailbox().await;
    app.owner.patch(&mailbox.path, json!({ "address": "help@mail.shop.example" })).await.ok();
    let domain = app.owner.call("add_domain", json!({ "name": " https://Shop.Example/ " })).await.tool_output();
    app.owner.post("/v1/domains", json!({ "name": "shop.example." })).await.refused(409, "already");
    let (name, value) = (text(&domain["records"][0]["name"]), text(&domain["records"][0]["value"]));

    let cases = [
        (None, "no TXT record"),
        (Some(value[..200].to_owned()), "another key"),
        (Some(value.replace("AQ", " AQ")), ""),
        (None, "no TXT record"),
    ];
    for (published, problem) in cases {
        *zone.lock() = published.map(|value| (name.clone(), value));
        let verified = app.owner.call("verify_domain", json!({ "id": domain["id"] })).await.tool_output();
        assert_eq!(verified["status"], if problem.is_empty() { "verified" } else { "pending" }, "{verified}");
        if problem.is_empty() {
            assert_eq!(field(&verified, "problem"), Value::Null);
        } else {
            assert!(text(&verified["problem"]).contains(problem), "{verified}");
        }

        app.send(&app.owner, "ann@example.com").await.has_status(202);
        app.finish_jobs().await;
        let mail = mailbox.relay.mails().pop().unwrap();
        assert_eq!(
            mail.starts_with("DKIM-Signature:") && mail.contains("d=shop.example"),
            problem.is_empty(),
            "{mail}"
        );
    }
}
