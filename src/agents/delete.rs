use crate::auth::{AgentHandle, Effect, Requirement, Role, Rule};
use crate::error::Result;
use crate::keys;
use crate::operation::{Deleted, NoInput, Operation, Route};

pub fn delete_agent() -> Operation<AgentHandle> {
    let rule = Rule {
        action: "agent.delete",
        title: "Delete an agent",
        description: "Deletes the agent with its conversations, runs and activity, and revokes its keys. Charges and audit rows stay.",
        requirement: Requirement::Role(Role::Admin),
        effect: Effect::Destructive,
    };
    Operation::new(rule, delete).route(Route::no_content("DELETE /v1/agents/{agentId}"))
}

async fn delete(agent: AgentHandle, _: NoInput) -> Result<Deleted> {
    let mut transaction = agent.begin().await?;
    agent.sql("DELETE FROM agents WHERE organization_id = $1 AND id = $2").run(&mut transaction).await?;
    keys::revoke_all_of(&agent, &mut transaction).await?;
    agent.commit(transaction, agent.id()).await?;
    Ok(Deleted::new(agent.id()))
}
