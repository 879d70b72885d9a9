use crate::support::*;

#[tokio::test]
async fn the_owner_says_what_a_credit_is_worth_with_both_fields_or_neither() {
    let app = TestApp::start().await;
    let set = async |fields| app.owner.patch("/v1/subscriptions", fields).await;
    set(json!({ "currency": "USD" })).await.refused(400, "together");
    set(json!({ "currency": "dollars", "creditsPerUnit": 100 })).await.refused(400, "three-letter");
    set(json!({ "currency": " eur ", "creditsPerUnit": 100 })).await.ok();
    let plan = set(json!({ "monthlyCredits": 5 })).await.ok();
    assert_eq!(json!([plan["currency"], plan["creditsPerUnit"]]), json!(["EUR", 100]));
    assert!(set(json!({ "currency": null, "creditsPerUnit": null })).await.ok()["currency"].is_null());
}

#[tokio::test]
async fn the_command_line_takes_a_cap_in_money_and_a_plain_number_stays_credits() {
    let app = TestApp::start().await;
    let create = |cap| ["keys", "create", "--name", "K", "--spend-cap", cap];
    app.installation.cli_fails(&create("5 USD"), &[], "orgs plan --currency");
    app.installation.cli(&["orgs", "plan", "--currency", "usd", "--credits-per-unit", "10000"]);
    for (cap, credits) in [("5 USD", 50_000), ("$0.25", 2500), ("5", 5), ("5 credits", 5)] {
        assert_eq!(app.installation.cli_json(&create(cap))["spendCapCredits"], credits, "{cap}");
    }
    assert!(app.installation.cli(&create("$5")).contains("5.00 USD (50000 credits)"));
    // A shell turns an unquoted $5 into nothing, which must not mean "no cap".
    for cap in ["5.00", "5 EUR", "$0.00001", ""] {
        app.installation.cli_fails(&create(cap), &[], "--spend-cap");
    }
}
