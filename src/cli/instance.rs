//! An open installation: its database, its secret key and its `AuthState`.

use std::sync::Arc;

use anyhow::{Context, anyhow, bail};
use serde_json::Value;

use super::data_dir::{self, DATABASE_FILE, SECRET_KEY_FILE};
use super::options::Options;
use crate::auth::{self, AuthState, RequestInfo};
use crate::features::organizations;
use crate::operation::Declaration;
use crate::operation::Request;
use crate::primitives::actor::Actor;
use crate::primitives::crypto::Vault;
use crate::primitives::id::OrganizationId;
use crate::services::Services;
use crate::services::audit::{self, Transport};
use crate::services::settings::Settings;
use crate::store::{Location, Store};

const NOT_SET_UP: &str =
    "run `keyward init` or `keyward serve` first, or point KEYWARD_DATA_DIR or KEYWARD_DATABASE_URL at your data";

pub struct Instance {
    pub store: Store,
    pub auth_state: Arc<AuthState>,
    audit: audit::Writer,
}

#[derive(Clone, Copy, PartialEq)]
pub enum IfMissing {
    Create,
    Fail,
}

/// Selects the organization that a command acts on.
#[derive(clap::Args)]
pub struct OrgChoice {
    /// The organization's id or name [default: the first]
    #[arg(long)]
    pub org: Option<String>,
}

impl Instance {
    /// Opens the installation and runs `work`, then flushes the audit log even if `work` failed.
    pub async fn with<T>(
        options: &Options,
        settings: Settings,
        if_missing: IfMissing,
        work: impl AsyncFnOnce(&Self) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let store = Store::open(&locate(options, if_missing)?).await?;
        let vault = load_vault(options, &store).await?;
        let (queue, audit) = audit::Queue::start(store.clone());
        let instance =
            Self { auth_state: AuthState::new(store.clone(), Services::new(settings, vault), queue), store, audit };
        let outcome = work(&instance).await;
        let flushed = instance.audit.flush_and_stop().await;
        instance.store.close().await;
        match (outcome, flushed) {
            (Err(error), Err(unwritten)) => bail!("{error:#}; and {unwritten:#}"),
            (outcome, flushed) => flushed.and(outcome),
        }
    }

    pub async fn with_existing<T>(
        options: &Options,
        work: impl AsyncFnOnce(&Self) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        Self::with(options, options.basic_settings()?, IfMissing::Fail, work).await
    }

    pub fn settings(&self) -> &Settings {
        &self.auth_state.services.settings
    }

    /// Runs an operation as an owner of the organization, with the usual authorization.
    pub async fn invoke(
        &self,
        organization: OrganizationId,
        operation: &'static Declaration,
        arguments: Value,
    ) -> anyhow::Result<Value> {
        let call = auth::resume(&self.auth_state, organization, Actor::CommandLine, RequestInfo::local(Transport::Cli))
            .await?;
        let mut request = Request::new(call, serde_json::from_value(arguments)?);
        request.arguments.retain(|_, value| !value.is_null());
        Ok(operation.invoke(request).await?)
    }

    /// Returns the items from every page of a list operation.
    pub async fn list(
        &self,
        organization: OrganizationId,
        operation: &'static Declaration,
        mut arguments: Value,
    ) -> anyhow::Result<Vec<Value>> {
        let mut items = Vec::new();
        arguments["limit"] = 100.into();
        loop {
            let mut page = self.invoke(organization, operation, arguments.clone()).await?;
            items.extend(serde_json::from_value::<Vec<Value>>(page["data"].take())?);
            arguments["cursor"] = page["nextCursor"].take();
            if arguments["cursor"].is_null() {
                return Ok(items);
            }
        }
    }

    /// Returns the organization that `--org` names, or else the one that contains the agent or key `resource_id`, or
    /// else the first organization.
    pub async fn organization(&self, choice: &OrgChoice, resource_id: Option<&str>) -> anyhow::Result<OrganizationId> {
        let all = organizations::all(&self.store).await?;
        if let Some(input) = choice.org.as_deref().map(str::trim) {
            let mut matching =
                all.iter().filter(|org| input.parse() == Ok(org.id) || org.name.to_lowercase() == input.to_lowercase());
            return match (matching.next(), matching.next()) {
                (Some(only), None) => Ok(only.id),
                (Some(_), Some(_)) => {
                    bail!("several organizations are named `{input}`; give the id from `keyward orgs list`")
                }
                _ => bail!("no organization is named `{input}`; see `keyward orgs list`"),
            };
        }
        if let Some(id) = resource_id
            && let Some(organization_id) = organizations::of_resource(&self.store, id).await?
        {
            return Ok(organization_id);
        }
        let first = all.first().with_context(|| format!("there is no organization yet; {NOT_SET_UP}"))?;
        if all.len() > 1 && resource_id.is_none() {
            eprintln!("Using the first organization, {:?}. --org chooses another.", first.name);
        }
        Ok(first.id)
    }
}

pub fn locate(options: &Options, if_missing: IfMissing) -> anyhow::Result<Location> {
    let location = match options.database_url() {
        Some(url) => Location::from_url(&url).context("KEYWARD_DATABASE_URL is not usable")?,
        None => Location::Sqlite(options.data_dir().join(DATABASE_FILE)),
    };
    match &location {
        Location::Sqlite(path) if path.exists() => {}
        Location::Sqlite(path) if if_missing == IfMissing::Fail => {
            bail!("there is no database at {}; {NOT_SET_UP}", path.display())
        }
        // Creates the file as private first, because SQLite gives its WAL and shared-memory files the same mode.
        Location::Sqlite(path) => drop(data_dir::private_file(path)?),
        Location::Postgres(_) if options.secret_key().is_none() => {
            bail!(
                "KEYWARD_SECRET_KEY is required with PostgreSQL, the same on every node; make one with `openssl rand -hex 32`"
            )
        }
        Location::Postgres(_) => {}
    }
    Ok(location)
}

/// Loads or generates the secret key, and checks that it is the key that the database was first used with.
async fn load_vault(options: &Options, store: &Store) -> anyhow::Result<Vault> {
    let stored_check = async || {
        store
            .sql("SELECT secret_key_check FROM instance")
            .one_or_not_found::<(Option<String>,)>("instance")
            .await
            .map(|(check,)| check)
    };
    let path = options.data_dir().join(SECRET_KEY_FILE);
    let is_new = stored_check().await?.is_none();
    let (key, source) = match options.secret_key() {
        Some(key) => (key, "KEYWARD_SECRET_KEY".to_owned()),
        None if is_new => (data_dir::generate_secret_key(&path)?, path.display().to_string()),
        None => {
            let missing = || {
                format!(
                    "{} is missing; restore it, or set KEYWARD_SECRET_KEY to this database's secret key",
                    path.display()
                )
            };
            (data_dir::read_secret_key(&path)?.with_context(missing)?, path.display().to_string())
        }
    };
    let vault: Vault = key.parse().map_err(|problem| anyhow!("{source} {problem}"))?;
    if is_new {
        let mut transaction = store.begin().await?;
        store
            .sql("UPDATE instance SET secret_key_check = $1 WHERE secret_key_check IS NULL")
            .bind(vault.check_value())
            .execute(&mut transaction)
            .await?;
        transaction.commit().await?;
    }
    if stored_check().await? != Some(vault.check_value()) {
        bail!(
            "{source} is not the secret key that this database was made with; set KEYWARD_SECRET_KEY to the right one"
        );
    }
    Ok(vault)
}
