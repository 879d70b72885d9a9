//! The parts of its caller's memory budgets that one call holds.

use std::time::Duration;

use parking_lot::Mutex;

use crate::primitives::actor::Actor;
use crate::primitives::error::Result;
use crate::primitives::limits::{BUDGET_WAIT, SMALL_BODY_VALUES, SMALL_REPLY_BYTES};
use crate::services::memory::{MemoryBudgets, Reservation};

#[derive(Default)]
pub(super) struct Reservations {
    values: Mutex<Option<Reservation>>,
    reply: Mutex<Option<Reservation>>,
    refused_bytes: Mutex<Option<usize>>,
}

pub struct CallMemory<'a> {
    pub(super) budgets: &'a MemoryBudgets,
    pub(super) caller: Option<Actor>,
    pub(super) held: &'a Reservations,
}

impl CallMemory<'_> {
    /// Waits for room to parse a body of `count` values. The room is held until the call ends.
    pub async fn reserve_values(&self, count: usize) -> Result<()> {
        if count > SMALL_BODY_VALUES {
            // Boxed, so that this rare wait does not add to the size of every request.
            let reservation = Box::pin(self.budgets.values.reserve(self.caller, count)).await?;
            *self.held.values.lock() = Some(reservation);
        }
        Ok(())
    }

    /// Gives back the room for values before the call ends.
    pub fn release_values(&self) {
        self.held.values.lock().take();
    }

    /// Waits for room for a reply of `bytes`, unless the call already has that much. The client decides how long this
    /// takes, so it must come before the gate. A handler uses [`Self::try_reserve_reply`].
    pub async fn reserve_reply(&self, bytes: usize) -> Result<()> {
        self.reserve_reply_within(BUDGET_WAIT, bytes).await
    }

    /// Like [`Self::reserve_reply`], but fails at once if there is no room.
    pub async fn try_reserve_reply(&self, bytes: usize) -> Result<()> {
        let reserved = self.reserve_reply_within(Duration::ZERO, bytes).await;
        reserved.inspect_err(|_| *self.held.refused_bytes.lock() = Some(bytes))
    }

    /// The size of the reply that [`Self::try_reserve_reply`] had no room for, if any.
    pub fn take_refused_bytes(&self) -> Option<usize> {
        self.held.refused_bytes.lock().take()
    }

    async fn reserve_reply_within(&self, wait: Duration, bytes: usize) -> Result<()> {
        if bytes <= SMALL_REPLY_BYTES || self.held.reply.lock().as_ref().is_some_and(|held| held.covers(bytes)) {
            return Ok(());
        }
        // Calls that waited while they held a smaller reservation could block each other.
        self.take_reply();
        let reservation = Box::pin(self.budgets.replies.reserve_within(wait, self.caller, bytes)).await?;
        *self.held.reply.lock() = Some(reservation);
        Ok(())
    }

    /// Takes over an earlier call's reservation, because the two calls share one reply.
    pub fn continue_reply(&self, earlier: &CallMemory) {
        *self.held.reply.lock() = earlier.take_reply();
    }

    /// Takes the reply's reservation, for the transport to hold until the client has read the reply.
    pub fn take_reply(&self) -> Option<Reservation> {
        self.held.reply.lock().take()
    }
}
