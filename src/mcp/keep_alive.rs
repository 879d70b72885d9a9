//! Turns a slow reply into an event stream, so that proxies and clients do not drop the silent connection.

use axum::body::{Body, Bytes};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use futures::future::BoxFuture;
use futures::{StreamExt, stream};
use tokio::time::timeout;

use super::endpoint::{EVENT_STREAM, as_event};
use crate::http::unbuffered;
use crate::primitives::limits::KEEP_ALIVE_INTERVAL;

const COMMENT: Bytes = Bytes::from_static(b":\n\n");

/// Returns the reply itself if it comes in time. Otherwise sends comments until it does, and then sends it as an event.
pub async fn while_waiting_for(mut reply: BoxFuture<'static, Response>) -> Response {
    if let Ok(response) = timeout(KEEP_ALIVE_INTERVAL, &mut reply).await {
        return response;
    }
    let bodies = stream::unfold(Some(reply), async |reply| {
        let mut reply = reply?;
        Some(match timeout(KEEP_ALIVE_INTERVAL, &mut reply).await {
            Ok(response) if response.headers().get(CONTENT_TYPE).is_some_and(|label| label == EVENT_STREAM) => {
                (response.into_body(), None)
            }
            Ok(response) => (as_event(response.into_body()), None),
            Err(_) => (COMMENT.into(), Some(reply)),
        })
    });
    let chunks = stream::iter([Body::from(COMMENT)]).chain(bodies).flat_map(Body::into_data_stream);
    unbuffered(([(CONTENT_TYPE, EVENT_STREAM)], Body::from_stream(chunks)).into_response())
}
