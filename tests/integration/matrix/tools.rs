use super::callers::{Caller, Kind, all_callers};
use super::fixture::{Fixture, names_a_resource};
use super::{assert_matches_schema, declared, rows};
use crate::support::*;

pub struct Tool {
    pub endpoint: &'static str,
    pub name: &'static str,
    scope: &'static str,
    effect: &'static str,
    pub arguments: &'static str,
}

pub fn table() -> Vec<Tool> {
    rows(include_str!("tools.txt"))
        .map(|row| Tool { endpoint: row[0], name: row[1], scope: row[2], effect: row[3], arguments: row[4] })
        .collect()
}

/// The HTTP status with which an endpoint rejects a caller, or `None` if it accepts the caller.
fn rejection_status(endpoint: &str, caller: &Caller) -> Option<u16> {
    match (endpoint, caller.kind) {
        (_, Kind::Anonymous) => Some(401),
        ("agent", Kind::AgentKey) | ("account", Kind::AccountKey | Kind::Person(_)) => None,
        _ => Some(403),
    }
}

fn client_for(endpoint: &str, fixture: &Fixture, caller: &Caller) -> Client {
    caller.client.at_endpoint(&if endpoint == "agent" {
        fixture.app.agent_subpath("mcp")
    } else {
        "/v1/mcp".to_owned()
    })
}

impl Tool {
    fn succeeds_for(&self, caller: &Caller) -> bool {
        rejection_status(self.endpoint, caller).is_none()
            && caller.meets(self.scope)
            && !caller.cannot_see(self.arguments)
    }

    async fn call(&self, fixture: &mut Fixture, caller: &Caller) -> Reply {
        let arguments = fixture.fill(self.arguments, Some(caller).filter(|caller| self.succeeds_for(caller))).await;
        client_for(self.endpoint, fixture, caller).call(self.name, serde_json::from_str(&arguments).unwrap()).await
    }
}

#[tokio::test]
async fn each_caller_sees_exactly_its_allowed_tools_with_correct_hints() {
    let fixture = Fixture::new().await;
    for caller in all_callers(&fixture).await {
        for endpoint in ["agent", "account"] {
            let client = client_for(endpoint, &fixture, &caller);
            if let Some(status) = rejection_status(endpoint, &caller) {
                client.rpc("tools/list", json!({})).await.refused(status, "");
                continue;
            }
            let hints = |tool: &Value| {
                json!([tool["name"], tool["annotations"]["readOnlyHint"], tool["annotations"]["destructiveHint"]])
            };
            let listed: Vec<_> = client.tools().await.iter().map(hints).collect();
            let allowed =
                table().into_iter().filter(|tool| tool.endpoint == endpoint && caller.meets(declared(tool.scope)));
            let expected: Vec<_> =
                allowed.map(|tool| json!([tool.name, tool.effect == "read", tool.effect == "destructive"])).collect();
            assert_eq!(listed, expected, "with {}", caller.name);
        }
    }
}

#[tokio::test]
async fn every_tool_refuses_callers_that_the_table_does_not_allow_and_changes_nothing() {
    let mut fixture = Fixture::new().await;
    let (callers, tools) = (all_callers(&fixture).await, table());
    for tool in &tools {
        fixture.fill(tool.arguments, None).await;
    }
    let before = fixture.database_dump().await;
    for tool in &tools {
        for caller in non_empty(callers.iter().filter(|caller| !tool.succeeds_for(caller))) {
            let reply = tool.call(&mut fixture, caller).await;
            match rejection_status(tool.endpoint, caller) {
                Some(status) => reply.refused(status, ""),
                None if caller.meets(tool.scope) => reply.tool_error("not_found"),
                None => reply.tool_error(&format!("needs the scope `{}`", caller.lacks(tool.scope).unwrap())),
            }
        }
    }
    assert_eq!(fixture.database_dump().await, before);
}

#[tokio::test]
async fn every_tool_serves_allowed_callers_and_matches_its_output_schema() {
    let mut fixture = Fixture::new().await;
    let callers = all_callers(&fixture).await;
    for tool in table() {
        for caller in non_empty(callers.iter().filter(|caller| tool.succeeds_for(caller))) {
            let listed = client_for(tool.endpoint, &fixture, caller).tools().await;
            let schema = &listed.iter().find(|listed| listed["name"] == tool.name).unwrap()["outputSchema"];
            let reply = tool.call(&mut fixture, caller).await;
            assert_matches_schema(schema, &reply.tool_output(), tool.name);
            if caller.is_outsider && !names_a_resource(tool.arguments) {
                fixture.assert_reveals_nothing(caller, &reply);
            }
            fixture.reset_spares();
        }
    }
}

#[tokio::test]
async fn a_tool_of_the_other_registry_does_not_exist() {
    let app = TestApp::start().await;
    let (agent_key, account_key) = (app.agent_key(&AGENT_SCOPES).await, app.account_key(&ACCOUNT_SCOPES).await);
    let tools = table();
    for tool in non_empty(tools.iter().filter(|tool| tools.iter().filter(|other| other.name == tool.name).count() == 1))
    {
        let key = if tool.endpoint == "agent" { &account_key } else { &agent_key };
        key.call(tool.name, json!({})).await.rpc_error(200, -32602);
    }
}
