use super::callers::{Caller, Kind, everyone};
use super::world::{World, names_a_thing};
use super::{assert_fits, declared, rows};
use crate::support::*;

struct Tool {
    endpoint: &'static str,
    name: &'static str,
    scope: &'static str,
    effect: &'static str,
    arguments: &'static str,
}

fn table() -> Vec<Tool> {
    rows(include_str!("tools.txt"))
        .map(|row| Tool { endpoint: row[0], name: row[1], scope: row[2], effect: row[3], arguments: row[4] })
        .collect()
}

/// The status with which an endpoint turns a caller away, if it does.
fn turned_away(endpoint: &str, caller: &Caller) -> Option<u16> {
    match (endpoint, caller.kind) {
        (_, Kind::Nobody) => Some(401),
        ("agent", Kind::AgentKey) | ("account", Kind::AccountKey | Kind::Person(_)) => None,
        _ => Some(403),
    }
}

fn at(endpoint: &str, world: &World, caller: &Caller) -> Client {
    caller.client.at_endpoint(&if endpoint == "agent" { world.app.at_agent("mcp") } else { "/v1/mcp".to_owned() })
}

impl Tool {
    fn succeeds_for(&self, caller: &Caller) -> bool {
        turned_away(self.endpoint, caller).is_none()
            && caller.meets(self.scope)
            && !caller.is_foreign_to(self.arguments)
    }

    async fn call(&self, world: &mut World, caller: &Caller) -> Reply {
        let arguments = world.fill(self.arguments, Some(caller).filter(|caller| self.succeeds_for(caller))).await;
        at(self.endpoint, world, caller).call(self.name, serde_json::from_str(&arguments).unwrap()).await
    }
}

#[tokio::test]
async fn each_caller_is_listed_exactly_its_tools_with_truthful_hints() {
    let world = World::new().await;
    for caller in everyone(&world).await {
        for endpoint in ["agent", "account"] {
            let client = at(endpoint, &world, &caller);
            if let Some(status) = turned_away(endpoint, &caller) {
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
async fn every_tool_refuses_everyone_that_the_table_leaves_out_and_changes_nothing() {
    let mut world = World::new().await;
    let (callers, tools) = (everyone(&world).await, table());
    for tool in &tools {
        world.fill(tool.arguments, None).await;
    }
    let before = world.stored().await;
    for tool in &tools {
        for caller in non_empty(callers.iter().filter(|caller| !tool.succeeds_for(caller))) {
            let reply = tool.call(&mut world, caller).await;
            match turned_away(tool.endpoint, caller) {
                Some(status) => reply.refused(status, ""),
                None if caller.meets(tool.scope) => reply.tool_error("not_found"),
                None => reply.tool_error(&format!("needs the scope `{}`", caller.lacks(tool.scope).unwrap())),
            }
        }
    }
    assert_eq!(world.stored().await, before);
}

#[tokio::test]
async fn every_tool_serves_those_in_the_table_as_its_schema_says() {
    let mut world = World::new().await;
    let callers = everyone(&world).await;
    for tool in table() {
        for caller in non_empty(callers.iter().filter(|caller| tool.succeeds_for(caller))) {
            let listed = at(tool.endpoint, &world, caller).tools().await;
            let schema = &listed.iter().find(|listed| listed["name"] == tool.name).unwrap()["outputSchema"];
            let reply = tool.call(&mut world, caller).await;
            assert_fits(schema, &reply.tool_output(), tool.name);
            if caller.is_outsider && !names_a_thing(tool.arguments) {
                world.assert_reveals_nothing(caller, &reply);
            }
            world.forget_spares();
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
