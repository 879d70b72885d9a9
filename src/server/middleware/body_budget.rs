//! A bound on the large bodies that are in memory at once. Each sender waits only for its own.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use futures::future::BoxFuture;
use hyper::body::{Frame, SizeHint};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::primitives::actor::Actor;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::limits::{
    BODY_BUDGET_WAIT, BODY_BYTES, CALLER_BODY_MIB, SMALL_BODY_BYTES, UNAUTHENTICATED_BODY_MIB,
};

/// Bytes of room for each sender. Strangers are `None`.
pub struct BodyBudget(moka::sync::Cache<Option<Actor>, Arc<Semaphore>>);

/// The room that a body has taken, to be held until its request is answered.
pub type BodyPermit = Arc<OnceLock<OwnedSemaphorePermit>>;

impl BodyBudget {
    pub fn new() -> Self {
        Self(moka::sync::Cache::builder().time_to_idle(Duration::from_secs(10 * 60)).build())
    }

    /// Makes a large body wait for room when it is first read. So a request that is refused unread takes none.
    pub fn meter(self: &Arc<Self>, sender: Option<Actor>, body: &mut Body) -> Option<BodyPermit> {
        let size = body.size_hint().upper();
        if size.is_some_and(|size| size <= SMALL_BODY_BYTES) {
            return None;
        }
        let (body_budget, room) = (self.clone(), BodyPermit::default());
        let taken = room.clone();
        let turn = async move { body_budget.enter(sender, size).await.map(|permit| drop(taken.set(permit))) };
        *body = Body::new(Metered { body: std::mem::take(body), bytes_read: 0, turn: Some(Box::pin(turn)) });
        Some(room)
    }

    async fn enter(&self, sender: Option<Actor>, size: Option<u64>) -> Result<OwnedSemaphorePermit> {
        let mebibytes = if sender.is_some() { CALLER_BODY_MIB } else { UNAUTHENTICATED_BODY_MIB };
        let width = mebibytes << 20;
        let lane = self.0.get_with(sender, || Arc::new(Semaphore::new(width as usize)));
        let most = if matches!(sender, Some(Actor::Inbox(_))) { width.into() } else { BODY_BYTES as u64 };
        let bytes = size.unwrap_or(most).min(most).try_into().unwrap_or(width);
        tokio::time::timeout(BODY_BUDGET_WAIT, lane.acquire_many_owned(bytes))
            .await
            .ok()
            .and_then(Result::ok)
            .ok_or_else(|| {
                let message = format!(
                    "Too many large bodies are under way: the limit is {mebibytes} MiB at once. Try again shortly."
                );
                ErrorCode::RateLimited.with_message(message).retry_after(1)
            })
    }
}

struct Metered {
    body: Body,
    bytes_read: u64,
    turn: Option<BoxFuture<'static, Result<()>>>,
}

impl HttpBody for Metered {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let is_large = self.bytes_read.saturating_add(self.body.size_hint().lower()) > SMALL_BODY_BYTES;
        if let Some(turn) = self.turn.as_mut().filter(|_| is_large) {
            let outcome = ready!(turn.as_mut().poll(cx));
            self.turn = None;
            outcome.map_err(axum::Error::new)?;
        }
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        self.bytes_read +=
            frame.iter().flatten().filter_map(Frame::data_ref).map(|data| data.len() as u64).sum::<u64>();
        Poll::Ready(frame)
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
