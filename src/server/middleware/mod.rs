//! Middleware that runs before a request is routed.

mod agent_isolation;
pub mod authenticate;
mod body_budget;
mod credential;
pub mod host_origin;
mod path;
mod real_ip;
