//! What the transports share: reading a request, and writing a reply or an error.

mod body;
mod host;
mod reply;

pub use body::{read_body, read_limited};
pub use host::host_of;
pub use reply::{ErrorBody, error_reply, json_reply};
