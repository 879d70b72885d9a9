//! What handlers share besides the database.

use tokio::sync::Notify;
use tokio_util::task::TaskTracker;

use crate::in_flight::InFlight;
use crate::providers::Outbound;
use crate::settings::Settings;
use crate::vault::Vault;

pub struct Services {
    pub settings: Settings,
    pub vault: Vault,
    pub outbound: Outbound,
    /// Work that outlives its connection. Shutdown waits for it.
    pub tasks: TaskTracker,
    pub runs_in_flight: InFlight,
    /// Tells this node's worker that a change may have queued a job.
    pub changes: Notify,
}

impl Services {
    pub fn new(settings: Settings, vault: Vault) -> Self {
        Self {
            outbound: Outbound::new(settings.outbound_allow.clone(), settings.provider_timeout),
            runs_in_flight: InFlight::new(settings.max_runs_per_key),
            tasks: TaskTracker::new(),
            changes: Notify::new(),
            settings,
            vault,
        }
    }
}
