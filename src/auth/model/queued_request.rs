//! The details of a request that are stored with the work that it queued, so that the work can be authorized again.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::services::audit::Transport;

#[derive(Clone, Serialize, Deserialize)]
pub struct QueuedRequest {
    pub action: String,
    pub(in crate::auth) ip: Option<IpAddr>,
    pub(in crate::auth) transport: Transport,
}
