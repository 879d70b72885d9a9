//! What the two transports share: reading a body, and writing a reply or an error.

mod body;
mod reply;

pub use body::{read_body, read_limited};
pub use reply::{ErrorBody, error_reply, json_reply};
