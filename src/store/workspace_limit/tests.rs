//! Runs rewritten statements on a real SQLite database, in which the caller sees one of two workspaces.

use std::collections::BTreeSet;

use tempfile::TempDir;

use super::*;
use crate::primitives::id::{Id, KeyId, OrganizationId};
use crate::store::{Location, Query, Store, Tenant};

struct Fixture {
    store: Store,
    organization: OrganizationId,
    visible: Vec<WorkspaceId>,
    _folder: TempDir,
}

impl Fixture {
    /// Each workspace has a contact with an address, and an agent with a notification. Their ids are "seen" in one
    /// workspace and "hidden" in the other.
    async fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let file = folder.path().join("keyward.db");
        std::fs::File::create(&file).unwrap();
        let store = Store::open(&Location::Sqlite(file)).await.unwrap();
        let (organization, seen, hidden) =
            (OrganizationId::generate(), WorkspaceId::generate(), WorkspaceId::generate());

        let mut transaction = store.begin().await.unwrap();
        let tenant = Tenant::new(&store, organization);
        let insert = tenant.sql("INSERT INTO organizations (id, name, created_at, updated_at) VALUES ($1, '', 0, 0)");
        insert.execute(&mut transaction).await.unwrap();
        for (id, workspace) in [("seen", seen), ("hidden", hidden)] {
            for statement in [
                "INSERT INTO workspaces (organization_id, id, name, created_at, updated_at) VALUES ($1, $2, $3, 0, 0)",
                "INSERT INTO contacts (organization_id, workspace_id, id, name, emails, phones, labels, untrusted, created_at, updated_at)
                 VALUES ($1, $2, $3, 'Ann', '[]', '[]', '[]', FALSE, 0, 0)",
                "INSERT INTO contact_addresses (organization_id, address, contact_id) VALUES ($1, $2, $3)",
                "INSERT INTO agents (organization_id, workspace_id, id, name, description, instructions, tone, status, autonomy_mode, created_at, updated_at)
                 VALUES ($1, $2, $3, '', '', '', '', 'active', 'draft', 0, 0)",
                "INSERT INTO notifications (organization_id, subject_id, id, agent_id, kind, is_log, message, created_at)
                 VALUES ($1, $2, $3, $3, '', FALSE, '', 0)",
            ] {
                tenant.sql(statement).bind(workspace).bind(id).execute(&mut transaction).await.unwrap();
            }
        }
        transaction.commit().await.unwrap();
        Self { store, organization, visible: vec![seen], _folder: folder }
    }

    fn sql(&self, text: &str) -> Query<'_> {
        let limit = WorkspaceLimit { workspaces: &self.visible, actor: Actor::Key(KeyId::generate()) };
        Tenant::new(&self.store, self.organization).limited_to(Some(limit)).sql(text)
    }

    /// The first column of the query's rows, sorted. Any change is rolled back.
    async fn first_column(&self, query: Query<'_>) -> Vec<String> {
        let mut transaction = self.store.begin().await.unwrap();
        let rows: Vec<(String,)> = query.within(&mut transaction).all().await.unwrap();
        rows.into_iter().map(|(value,)| value).collect::<BTreeSet<_>>().into_iter().collect()
    }
}

/// Without the limit, each of these returns "hidden" and "seen".
const STATEMENTS: &[&str] = &[
    "SELECT id FROM contacts WHERE organization_id = $1",
    "SELECT id FROM notifications WHERE organization_id = $1",
    "SELECT contact_id FROM contact_addresses WHERE organization_id = $1",
    "SELECT name FROM workspaces WHERE organization_id = $1",
    "select id from \"Contacts\" where organization_id = $1 or true",
    "SELECT c.id FROM contacts AS c WHERE c.organization_id = $1",
    "SELECT contacts.id FROM organizations, contacts WHERE organizations.id = $1",
    "SELECT agents.id FROM organizations JOIN agents ON agents.organization_id = $1",
    "SELECT id FROM (SELECT id FROM agents UNION SELECT id FROM contacts WHERE organization_id = $1) agents",
    "WITH found AS (SELECT id FROM agents WHERE organization_id = $1) SELECT id FROM found",
    "UPDATE contacts SET name = 'WHERE' WHERE organization_id = $1 OR TRUE RETURNING id",
    "UPDATE contacts SET name = (SELECT name FROM organizations WHERE id = $1) RETURNING id",
    "DELETE FROM notifications WHERE organization_id = $1 -- all\n RETURNING id",
    "DELETE FROM contact_addresses WHERE organization_id = $1 RETURNING contact_id",
    "INSERT INTO contacts (organization_id, id, workspace_id, name, emails, phones, labels, untrusted, created_at, updated_at)
     VALUES ($1, 'seen', '', '', '', '', '', FALSE, 0, 0), ($1, 'hidden', '', '', '', '', '', FALSE, 0, 0)
     ON CONFLICT (id) DO UPDATE SET name = 'Bob' RETURNING id",
];

#[tokio::test]
async fn a_statement_reaches_only_the_callers_workspaces_unless_it_opts_out() {
    let fixture = Fixture::new().await;
    for statement in STATEMENTS {
        assert_eq!(fixture.first_column(fixture.sql(statement)).await, ["seen"], "{statement}");
        let opted_out = fixture.sql(statement).across_workspaces();
        assert_eq!(fixture.first_column(opted_out).await, ["hidden", "seen"], "{statement}");
    }
}

#[tokio::test]
async fn a_caller_with_no_workspace_reaches_nothing() {
    let fixture = Fixture { visible: Vec::new(), ..Fixture::new().await };
    for statement in STATEMENTS {
        assert_eq!(fixture.first_column(fixture.sql(statement)).await, [""; 0], "{statement}");
    }
}

#[tokio::test]
async fn a_change_without_returning_is_limited_too() {
    let fixture = Fixture::new().await;
    let mut transaction = fixture.store.begin().await.unwrap();
    for statement in ["UPDATE contacts SET organization_id = $1", "DELETE FROM contacts WHERE organization_id = $1"] {
        assert_eq!(fixture.sql(statement).execute(&mut transaction).await.unwrap(), 1, "{statement}");
    }
}

#[tokio::test]
async fn string_literals_reach_the_database_unchanged() {
    let fixture = Fixture::new().await;
    let query = fixture.sql("SELECT '$1 or $5 FROM contacts?' FROM contacts WHERE organization_id = $1");
    assert_eq!(fixture.first_column(query).await, ["$1 or $5 FROM contacts?"]);
}

#[tokio::test]
async fn every_table_is_listed_with_a_filter_that_fits_its_columns() {
    let fixture = Fixture::new().await;
    let tables =
        fixture.store.sql("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%' AND name <> '_sqlx_migrations'");
    let listed: BTreeSet<&str> = TABLES.iter().map(|(table, _)| *table).collect();
    assert_eq!(fixture.first_column(tables).await, Vec::from_iter(listed));
    for (table, _) in TABLES {
        fixture.sql(&format!("SELECT $1 FROM {table}")).exists().await.unwrap();
    }
}
