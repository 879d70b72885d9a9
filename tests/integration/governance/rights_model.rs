//! Applies random sequences of key operations, and compares what each secret may do with a small model.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use crate::support::*;

/// One row per right: the account scope, the agent scope, and the account tool and agent tool that need them.
const RIGHTS: [[&str; 4]; 4] = [
    ["read:agents", "agent:config:read", "get_agent", "get_agent_config"],
    ["read:activity", "agent:activity:read", "list_activity", "get_agent_activity"],
    ["write:agents", "agent:config:write", "update_agent", "update_agent_config"],
    ["trigger:agents", "agent:trigger", "trigger_agent", "trigger_agent"],
];
const WRITE: usize = 2;
const HOUR_MILLIS: i64 = 3_600_000;

type Rights = BTreeSet<usize>;

#[derive(Debug, Clone)]
enum Step {
    Create(Rights, Option<i64>),
    Mint(usize, Rights),
    Narrow(usize, Rights),
    Rotate(usize, i64),
    Revoke(usize, bool),
    Demote,
    Wait(i64),
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let (rights, key) = (|| prop::collection::btree_set(0..4_usize, 1..=4), || 0..100_usize);
    let step = prop_oneof![
        3 => (prop::collection::btree_set(0..4_usize, 3..=4), prop::option::of(2..9_i64)).prop_map(|(rights, hours)| Step::Create(rights, hours)),
        8 => (key(), prop::collection::btree_set(0..4_usize, 1..=2)).prop_map(|(parent, rights)| Step::Mint(parent, rights)),
        4 => (key(), rights()).prop_map(|(key, rights)| Step::Narrow(key, rights)),
        3 => (key(), 0..4_i64).prop_map(|(key, hours)| Step::Rotate(key, hours)),
        2 => (key(), any::<bool>()).prop_map(|(key, keep)| Step::Revoke(key, keep)),
        1 => Just(Step::Demote),
        2 => (1..3_i64).prop_map(Step::Wait),
    ];
    prop::collection::vec(step, 25)
}

struct ModelKey {
    granted: Rights,
    is_agent_key: bool,
    parent: Option<usize>,
    /// True once the key belongs to the organization's owner, who is never demoted.
    belongs_to_owner: bool,
    is_revoked: bool,
    expires_at: i64,
    /// Every secret the key has had, with the hour when it expires and its rights at the last check.
    secrets: Vec<(Key, i64, Rights)>,
}

#[derive(Default)]
struct Model {
    keys: Vec<ModelKey>,
    hour: i64,
    is_demoted: bool,
}

impl Model {
    fn is_live(&self, index: usize) -> bool {
        !self.keys[index].is_revoked && self.keys[index].expires_at > self.hour
    }

    fn rights(&self, index: usize) -> Rights {
        let key = &self.keys[index];
        let allowed = |right: &usize| {
            (*right < WRITE || !self.is_demoted || key.belongs_to_owner)
                && key.parent.is_none_or(|parent| self.rights(parent).contains(right))
        };
        key.granted.iter().copied().filter(|right| self.is_live(index) && allowed(right)).collect()
    }

    fn add(&mut self, key: Key, granted: Rights, parent: Option<usize>, expires_at: i64) {
        let secrets = vec![(key, i64::MAX, granted.clone())];
        self.keys.push(ModelKey {
            granted,
            is_agent_key: parent.is_some(),
            parent,
            belongs_to_owner: false,
            is_revoked: false,
            expires_at,
            secrets,
        });
    }

    async fn apply(&mut self, app: &TestApp, admin: &Person, step: Step) {
        let scopes = |rights: &Rights, is_agent_key: bool| {
            json!(rights.iter().map(|right| RIGHTS[*right][usize::from(is_agent_key)]).collect::<Vec<_>>())
        };
        let count = self.keys.len().max(1);
        let current = |model: &Self, index: usize| (*model.keys[index].secrets.last().unwrap().0).clone();
        let path = |model: &Self, index: usize| model.keys[index].secrets[0].0.path.clone();
        // Checks the exact status, and returns whether that status is a success.
        let expect = |reply: &Reply, status: u16| {
            reply.has_status(status);
            matches!(status, 200 | 201)
        };
        match step {
            Step::Create(rights, hours) => {
                let expiry =
                    hours.map(|hours| (jiff::Timestamp::now() + jiff::SignedDuration::from_hours(hours)).to_string());
                let reply = admin
                    .post("/v1/api_keys", json!({ "name": "k", "scopes": scopes(&rights, false), "expiresAt": expiry }))
                    .await;
                if expect(&reply, if self.is_demoted { 403 } else { 201 }) {
                    self.add(app.key_from(reply.json), rights, None, hours.map_or(i64::MAX, |hours| self.hour + hours));
                }
            }
            Step::Demote => {
                self.is_demoted = expect(&app.owner.patch(&admin.path, json!({ "role": "viewer" })).await, 200)
            }
            Step::Wait(hours) => {
                let past = hours * HOUR_MILLIS;
                app.database().execute(&format!("UPDATE api_keys SET expires_at = expires_at - {past}, rotation_grace_until = rotation_grace_until - {past}")).await;
                self.hour += hours;
            }
            _ if self.keys.is_empty() => {}
            Step::Mint(parent, rights) => {
                let (parent, held) = (parent % count, self.rights(parent % count));
                let reply = current(self, parent)
                    .post(&app.agent_subpath("api-keys"), json!({ "name": "k", "scopes": scopes(&rights, true) }))
                    .await;
                let may_mint = !self.keys[parent].is_agent_key && held.contains(&WRITE) && rights.is_subset(&held);
                let status = match (self.is_live(parent), may_mint) {
                    (false, _) => 401,
                    (true, false) => 403,
                    (true, true) => 201,
                };
                if expect(&reply, status) {
                    self.add(app.key_from(reply.json), rights, Some(parent), self.keys[parent].expires_at);
                }
            }
            Step::Narrow(index, rights) => {
                let index = index % count;
                let reply = app
                    .owner
                    .patch(&path(self, index), json!({ "scopes": scopes(&rights, self.keys[index].is_agent_key) }))
                    .await;
                let status = match (self.is_live(index), rights.is_subset(&self.keys[index].granted)) {
                    (false, _) => 409,
                    (true, false) => 400,
                    (true, true) => 200,
                };
                if expect(&reply, status) {
                    self.keys[index].granted = rights;
                }
            }
            Step::Rotate(index, hours) => {
                let index = index % count;
                let reply = app
                    .owner
                    .post(&format!("{}/rotate", path(self, index)), json!({ "graceSeconds": hours * 3600 }))
                    .await;
                if expect(&reply, if self.is_live(index) { 200 } else { 409 }) {
                    let secrets = &mut self.keys[index].secrets;
                    let previous_rights = secrets.last().unwrap().2.clone();
                    secrets
                        .iter_mut()
                        .for_each(|(_, until, _)| *until = if *until == i64::MAX { self.hour + hours } else { 0 });
                    secrets.push((app.key_from(reply.json), i64::MAX, previous_rights));
                }
            }
            Step::Revoke(index, keeps_minted) => {
                let index = index % count;
                app.owner
                    .post(&format!("{}/deactivate", path(self, index)), json!({ "keepMinted": keeps_minted }))
                    .await
                    .ok();
                for minted in 0..count {
                    let previous_rights = self.rights(minted);
                    let key = &mut self.keys[minted];
                    if key.parent == Some(index) && keeps_minted && !previous_rights.is_empty() {
                        (key.granted, key.parent, key.belongs_to_owner) = (previous_rights, None, true);
                    }
                    key.is_revoked |= key.parent == Some(index);
                }
                self.keys[index].is_revoked = true;
            }
        }
    }

    async fn check(&mut self, history: &[Step]) {
        for index in 0..self.keys.len() {
            let is_live = self.is_live(index);
            let (rights, hour, key) = (self.rights(index), self.hour, &mut self.keys[index]);
            for (secret, until, previous_rights) in &mut key.secrets {
                let listed =
                    secret.rpc("tools/list", json!({})).await.body(if is_live && *until > hour { 200 } else { 401 });
                let current_rights: Rights = (0..4)
                    .filter(|right| {
                        listed.contains(&format!("\"name\":\"{}\"", RIGHTS[*right][2 + usize::from(key.is_agent_key)]))
                    })
                    .collect();
                assert!(current_rights.is_subset(previous_rights), "key {index} gained a right after {history:?}");
                assert_eq!(
                    current_rights,
                    if *until > hour { rights.clone() } else { Rights::new() },
                    "key {index} after {history:?}"
                );
                *previous_rights = current_rights;
            }
        }
    }
}

#[tokio::test]
async fn no_key_ever_gains_a_right() {
    let app = TestApp::with(&[("KEYWARD_RATE_LIMIT_PER_MINUTE", "1000000")]).await;
    app.owner.patch("/v1/organization", json!({ "allowKeyMinting": true })).await.ok();
    let (mut runner, mut minted) = (TestRunner::deterministic(), 0);
    for _ in 0..12 {
        let (history, admin, mut model) =
            (steps().new_tree(&mut runner).unwrap().current(), app.person("admin").await, Model::default());
        for (index, step) in history.iter().enumerate() {
            model.apply(&app, &admin, step.clone()).await;
            model.check(&history[..=index]).await;
        }
        minted += model.keys.iter().filter(|key| key.is_agent_key).count();
    }
    assert!(minted >= 10, "too few keys were minted: {minted}");
}
