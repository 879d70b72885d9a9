//! Reads a reply as server-sent events, with limits on one event and on the whole stream.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::body::Bytes;
use futures::{Stream, StreamExt, stream};
use sse_stream::{Sse, SseStream};

use super::exchange::{OpenReply, too_large};
use super::failure::Failure;
use crate::primitives::limits::PROVIDER_REPLY_BYTES;

/// `first` is the part of the body that has already been read.
pub fn events(first: Bytes, reply: OpenReply, max_bytes: usize) -> impl Stream<Item = Result<Sse, Failure>> {
    let rest =
        stream::try_unfold(reply, async |mut reply| Ok::<_, Failure>(reply.chunk().await?.map(|chunk| (chunk, reply))));
    // Ends a last event that lacks its blank line.
    let chunks = stream::iter([Ok(first)]).chain(rest).chain(stream::iter([Ok(Bytes::from_static(b"\n\n"))]));
    let (mut total, event_bytes) = (0, Arc::new(AtomicUsize::new(0)));
    let counted_bytes = event_bytes.clone();
    let bounded = chunks.map(move |chunk| {
        let chunk = chunk?;
        total += chunk.len();
        match counted_bytes.fetch_add(chunk.len(), Ordering::Relaxed) {
            _ if total > max_bytes => Err(too_large(max_bytes)),
            so_far if so_far > PROVIDER_REPLY_BYTES => Err(too_large(PROVIDER_REPLY_BYTES)),
            _ => Ok(chunk),
        }
    });
    SseStream::from_bytes_stream(bounded).map(move |event| {
        event_bytes.store(0, Ordering::Relaxed);
        event.map_err(stream_failure)
    })
}

fn stream_failure(error: sse_stream::Error) -> Failure {
    let unreadable = |cause: &dyn std::fmt::Display| {
        Failure::bad_reply(format!("The provider's event stream could not be read: {cause}."))
    };
    match error {
        sse_stream::Error::Body(cause) => cause.downcast().map_or_else(|other| unreadable(&other), |failure| *failure),
        other => unreadable(&other),
    }
}
