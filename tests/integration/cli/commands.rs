use crate::support::*;

#[tokio::test]
async fn keys_are_created_listed_and_rotated_while_the_server_runs() {
    let app = TestApp::start().await;
    let cli = &app.installation;
    let arguments = [
        "keys",
        "create",
        "--name",
        "CI",
        "--agent",
        &app.agent_id,
        "--scopes",
        "agent:config:read, agent:trigger",
        "--spend-cap",
        "5",
        "--label",
        "team=web",
    ];
    let key = app.key_from(cli.cli_json(&arguments));
    assert_eq!(key.tool_names().await, ["get_agent_config", "trigger_agent"]);
    assert_eq!(
        json!([key.created["spendCapCredits"], key.created["labels"], key.created["createdBy"]]),
        json!([5, { "team": "web" }, "cli"])
    );

    let table = cli.cli(&["keys", "list"]);
    assert!(table.contains(&key.id) && !table.contains(&key.secret), "{table}");
    let rotated = app.key_from(cli.cli_json(&["keys", "rotate", &key.id, "--grace-seconds", "0"]));
    rotated.get(&app.agent_path).await.ok();
    key.get(&app.agent_path).await.refused(401, "");
}

#[tokio::test]
async fn the_command_line_enforces_the_same_rules_as_the_api() {
    let installation = Installation::new().await;
    installation.cli_fails(&["keys", "list"], &[], "keyward init");
    installation.cli(&["init"]);
    let system_key = text(&installation.cli_json(&["keys", "list"])["data"][1]["id"]);
    installation.cli_fails(&["keys", "create", "--name", "k", "--scopes", "*"], &[], "never be granted");
    installation.cli_fails(&["keys", "create", "--name", "k", "--scopes", ""], &[], "empty");
    installation.cli_fails(&["keys", "create", "--name", "k", "--agent", ""], &[], "`agentId` is required");
    installation.cli_fails(&["keys", "create"], &[], "--name");
    installation.cli_fails(&["keys", "revoke", &system_key], &[], "system key");
    installation.cli_fails(&["keys", "revoke", "ca_acct_a-secret"], &[], "key ids look like key_");
}

#[tokio::test]
async fn a_command_acts_on_the_organization_that_is_named_or_that_owns_the_id() {
    let app = TestApp::start().await;
    let (other, cli) = (app.other_organization().await, &app.installation);
    let agent = cli.cli_json(&["agents", "create", "--name", "Theirs\u{1b}[2J", "--org", "other"]);
    assert_eq!(other.owner.list("/v1/agents").await[0]["id"], text(&agent["id"]));
    assert!(
        cli.cli(&["agents", "list", "--org", &text(&other.init_output["organizationId"])]).contains("Theirs\\u{1b}[2J")
    );
    let own_agents = cli.cli(&["agents", "list"]);
    assert!(own_agents.contains(&app.agent_id) && !own_agents.contains("Theirs"), "{own_agents}");

    let key = cli.cli_json(&["keys", "create", "--name", "k", "--agent", &text(&agent["id"])]);
    assert_eq!(other.owner.list("/v1/api_keys").await[0]["id"], text(&key["id"]));
    cli.cli_fails(&["keys", "revoke", &text(&key["id"]), "--org", "My organization"], &[], "No such key");
    cli.cli_fails(&["agents", "list", "--org", "Nobody"], &[], "no organization is named");
}

#[tokio::test]
async fn connect_prints_each_clients_set_up() {
    let installation = Installation::new().await;
    let clients = ["claude-code", "cursor", "vscode", "claude-desktop", "codex", "gemini-cli", "inspector"];
    let agent = "agent_01ARZ3NDEKTSV4RRFFQ69G5FAV";
    let snippets = clients.map(|client| {
        installation.cli(&[
            "connect",
            client,
            "--agent",
            agent,
            "--key",
            "KEY",
            "--public-url",
            "https://keys.example.com",
        ])
    });
    insta::assert_snapshot!(snippets.join("\n"));
    assert!(
        installation
            .cli(&["connect", "claude-code", "--key", "a$(b)'c"])
            .ends_with("/v1/mcp --header 'Authorization: Bearer a$(b)'\\''c'\n")
    );
    installation.cli_fails(&["connect", "claude-code", "--key", "ca_agt_x"], &[], "--agent");
    installation.cli_fails(&["connect", "notepad"], &[], "claude-code");
}

#[tokio::test]
async fn connect_and_the_docs_say_how_to_run_claude_code_unattended() {
    let note = Installation::new().await.cli_json(&["connect", "claude-code"])["note"].clone();
    let troubleshooting = include_str!("../../../docs/getting-started.md").split("## Troubleshooting").nth(1).unwrap();
    for advice in [&text(&note), troubleshooting] {
        assert!(advice.contains("`claude -p`") && advice.contains("`confirmation: none`"), "{advice}");
    }
}
