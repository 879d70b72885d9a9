//! Limits how many bytes of large request bodies are in memory at once. Each sender has its own budget.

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

/// A semaphore for each sender, with one permit per byte. All unauthenticated clients share the `None` entry.
pub struct BodyBudget(moka::sync::Cache<Option<Actor>, Arc<Semaphore>>);

/// The bytes reserved for one body. Hold this permit until the request has been answered.
pub type BodyPermit = Arc<OnceLock<OwnedSemaphorePermit>>;

impl BodyBudget {
    pub fn new() -> Self {
        Self(moka::sync::Cache::builder().time_to_idle(Duration::from_secs(10 * 60)).build())
    }

    /// Makes a large body wait for budget when it is first read, so a request that is rejected unread uses no budget.
    pub fn meter(self: &Arc<Self>, sender: Option<Actor>, body: &mut Body) -> Option<BodyPermit> {
        let size = body.size_hint().upper();
        if size.is_some_and(|size| size <= SMALL_BODY_BYTES) {
            return None;
        }
        let (body_budget, body_permit) = (self.clone(), BodyPermit::default());
        let slot = body_permit.clone();
        let acquire = async move { body_budget.acquire(sender, size).await.map(|permit| drop(slot.set(permit))) };
        *body = Body::new(Metered { body: std::mem::take(body), bytes_read: 0, acquire: Some(Box::pin(acquire)) });
        Some(body_permit)
    }

    async fn acquire(&self, sender: Option<Actor>, size: Option<u64>) -> Result<OwnedSemaphorePermit> {
        let mebibytes = if sender.is_some() { CALLER_BODY_MIB } else { UNAUTHENTICATED_BODY_MIB };
        let capacity = mebibytes << 20;
        let semaphore = self.0.get_with(sender, || Arc::new(Semaphore::new(capacity as usize)));
        let max_bytes = if matches!(sender, Some(Actor::Inbox(_))) { capacity.into() } else { BODY_BYTES as u64 };
        let bytes = size.unwrap_or(max_bytes).min(max_bytes).try_into().unwrap_or(capacity);
        tokio::time::timeout(BODY_BUDGET_WAIT, semaphore.acquire_many_owned(bytes))
            .await
            .ok()
            .and_then(Result::ok)
            .ok_or_else(|| {
                let message = format!(
                    "Too many large bodies are in progress: the limit is {mebibytes} MiB at once. Try again shortly."
                );
                ErrorCode::RateLimited.with_message(message).retry_after(1)
            })
    }
}

struct Metered {
    body: Body,
    bytes_read: u64,
    acquire: Option<BoxFuture<'static, Result<()>>>,
}

impl HttpBody for Metered {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let is_large = self.bytes_read.saturating_add(self.body.size_hint().lower()) > SMALL_BODY_BYTES;
        if let Some(acquire) = self.acquire.as_mut().filter(|_| is_large) {
            let outcome = ready!(acquire.as_mut().poll(cx));
            self.acquire = None;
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
