//! HTTP helpers that the transports share: reading requests, and writing replies and errors.

mod body;
mod host;
mod reply;

pub use body::{read_body, read_limited};
pub use host::host_of;
pub use reply::{ErrorBody, error_body, error_reply, json_reply, unbuffered};
