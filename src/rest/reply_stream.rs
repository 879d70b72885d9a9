//! Sends a run's reply as server-sent events: `text` as the model writes it, and then `run` or `error`.

use std::convert::Infallible;

use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures::{FutureExt, StreamExt, stream};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::http::{error_body, error_reply, unbuffered};
use crate::operation::{Declaration, Request};
use crate::primitives::error::Result;
use crate::primitives::limits::KEEP_ALIVE_INTERVAL;
use crate::providers::TextEvent;

/// An event's name and data.
type Named = (&'static str, Value);

enum Update {
    Text(TextEvent),
    Ended(Result<Value>),
}

/// An error that comes before the first text or keep-alive is a plain HTTP error, with its usual status.
pub async fn serve(declaration: &'static Declaration, mut request: Request) -> Response {
    let request_id = request.call.request_info().request_id;
    let (sender, mut receiver) = mpsc::unbounded_channel();
    request.client.text = Some(sender);
    let texts = stream::poll_fn(move |context| receiver.poll_recv(context)).map(Update::Text);
    // Dropping this future, as a closed connection does, tells the run that its caller has hung up.
    let ended = declaration.invoke(request).map(Update::Ended).into_stream();
    let updates = stream::select_with_strategy(texts, ended, |(): &mut ()| stream::PollNext::Left);
    let mut sent = SentText::default();
    let mut events = updates.flat_map(move |update| stream::iter(sent.events_for(update))).boxed();

    let to_event = move |item: Result<Named>| {
        let (name, data) = item.unwrap_or_else(|error| ("error", error_body(&error, request_id)));
        Event::default().event(name).data(data.to_string())
    };
    let first = match tokio::time::timeout(KEEP_ALIVE_INTERVAL, events.next()).await {
        Ok(Some(Err(error))) => return error_reply(&error, request_id),
        Ok(Some(item)) => to_event(item),
        Ok(None) | Err(_) => Event::default().comment(""),
    };
    let events = stream::iter([first]).chain(events.map(to_event)).map(Ok::<_, Infallible>);
    unbuffered(Sse::new(events).keep_alive(KeepAlive::new().interval(KEEP_ALIVE_INTERVAL)).into_response())
}

/// Makes the text since the last `reset` event add up to the run's reply.
#[derive(Default)]
struct SentText {
    text: String,
    /// A reset is sent only with the next text, because the earlier text may turn out to be the reply after all.
    is_superseded: bool,
    has_ended: bool,
}

impl SentText {
    fn events_for(&mut self, update: Update) -> Vec<Result<Named>> {
        match update {
            // The end may overtake the last texts, and already includes them.
            _ if self.has_ended => Vec::new(),
            Update::Text(TextEvent::Reset) => {
                self.is_superseded = true;
                Vec::new()
            }
            Update::Text(TextEvent::Append(more)) => self.append(&more),
            Update::Ended(outcome) => {
                self.has_ended = true;
                let mut events = Vec::new();
                if let Some(reply) = outcome.as_ref().ok().and_then(|run| run["reply"].as_str()) {
                    let rest = reply.strip_prefix(&self.text);
                    self.is_superseded = rest.is_none();
                    events = self.append(rest.unwrap_or(reply));
                }
                events.push(outcome.map(|run| ("run", run)));
                events
            }
        }
    }

    fn append(&mut self, more: &str) -> Vec<Result<Named>> {
        let mut events = Vec::new();
        if std::mem::take(&mut self.is_superseded) && !self.text.is_empty() {
            self.text.clear();
            events.push(Ok(("reset", json!({}))));
        }
        if !more.is_empty() {
            self.text += more;
            events.push(Ok(("text", json!({ "text": more }))));
        }
        events
    }
}
