//! HTTP helpers that the transports share: reading requests, and writing replies and errors.

mod address;
mod body;
mod large_reply;
mod reply;

pub use address::{HadTrailingSlash, host_of};
pub use body::{read_body, read_limited};
pub use large_reply::holding;
pub use reply::{ErrorBody, error_body, error_reply, json_reply, json_text_reply, unbuffered};
