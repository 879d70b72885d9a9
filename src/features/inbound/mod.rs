//! What comes in: reading mail and texts, and storing each once in its thread.

mod decoding;
mod door;
mod html;
mod mail;
mod receive;
mod text_message;

pub use door::Door;
pub use mail::read_mail;
pub use receive::{Arrival, RECEIVE};
pub use text_message::read_text_message;

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default().account(receive::receive_message())
}
