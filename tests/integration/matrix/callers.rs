use super::world::World;
use crate::support::*;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Nobody,
    AccountKey,
    AgentKey,
    OtherAgentsKey,
    Person(&'static str),
}

pub struct Caller {
    pub name: String,
    pub kind: Kind,
    /// The scopes that it meets, with wildcards spelt out.
    pub scopes: Vec<&'static str>,
    pub is_of_other_organization: bool,
    pub client: Client,
}

impl Caller {
    /// The first scope of a requirement that it does not hold.
    pub fn lacks<'a>(&self, requirement: &'a str) -> Option<&'a str> {
        requirement.split(['+', '&']).find(|scope| !self.scopes.contains(scope))
    }

    /// Whether it meets a scope or a role from the tables.
    pub fn meets(&self, requirement: &str) -> bool {
        let rank = |role| ["viewer", "member", "admin", "owner"].iter().position(|known| *known == role);
        match (rank(requirement), self.kind) {
            (Some(needed), Kind::Person(role)) => rank(role) >= Some(needed),
            _ => self.lacks(requirement).is_none(),
        }
    }
}

pub async fn everyone(world: &World) -> Vec<Caller> {
    let (app, other) = (&world.app, &world.other);
    let mut callers = Vec::new();
    let mut add = |name: &str, kind, scopes: &[&'static str], client: &Client| {
        let is_of_other_organization = name.starts_with("another organization");
        callers.push(Caller {
            name: name.to_owned(),
            kind,
            scopes: scopes.to_vec(),
            is_of_other_organization,
            client: client.clone(),
        });
    };
    add("no key", Kind::Nobody, &[], &app.anonymous());
    for scope in ACCOUNT_SCOPES {
        add(scope, Kind::AccountKey, &[scope], &*app.account_key(&[scope]).await);
    }
    for scope in AGENT_SCOPES {
        add(scope, Kind::AgentKey, &[scope], &*app.agent_key(&[scope]).await);
    }
    let those = |test: fn(&str) -> bool| ACCOUNT_SCOPES.into_iter().filter(|scope| test(scope)).collect::<Vec<_>>();
    add("read:*", Kind::AccountKey, &those(|scope| scope.starts_with("read:")), &*app.account_key(&["read:*"]).await);
    add(
        "*:agents",
        Kind::AccountKey,
        &["read:agents", "write:agents", "trigger:agents"],
        &*app.account_key(&["*:agents"]).await,
    );
    add("legacy *", Kind::AccountKey, &ACCOUNT_SCOPES, &world.legacy_key());
    add("every account scope", Kind::AccountKey, &ACCOUNT_SCOPES, &*app.account_key(&ACCOUNT_SCOPES).await);
    add("every agent scope", Kind::AgentKey, &AGENT_SCOPES, &*app.agent_key(&AGENT_SCOPES).await);

    let neighbour = app.key_of_agent(&app.new_agent().await, json!({ "scopes": AGENT_SCOPES })).await;
    add("another agent's key", Kind::OtherAgentsKey, &AGENT_SCOPES, &neighbour);
    add(
        "another organization's agent key",
        Kind::OtherAgentsKey,
        &AGENT_SCOPES,
        &*other.agent_key(&AGENT_SCOPES).await,
    );
    add(
        "another organization's account key",
        Kind::AccountKey,
        &ACCOUNT_SCOPES,
        &*other.account_key(&ACCOUNT_SCOPES).await,
    );
    add("another organization's owner", Kind::Person("owner"), &ACCOUNT_SCOPES, &other.owner);
    add("the owner", Kind::Person("owner"), &ACCOUNT_SCOPES, &app.owner);
    callers
}
