//! Reads a provider's successful response, which is an event stream or plain JSON.

use std::pin::pin;
use std::time::Duration;

use axum::body::Bytes;
use futures::StreamExt;
use serde_json::Value;

use super::inline_reasoning::ReasoningFilter;
use super::wire_format::{Progress, WireFormat, field};
use crate::primitives::json::count_values;
use crate::primitives::limits::{
    PROVIDER_REPLY_BYTES, PROVIDER_REPLY_VALUES, PROVIDER_STREAM_BYTES, STREAM_KEPT_VALUES,
};
use crate::providers::event_stream;
use crate::providers::exchange::{OpenReply, too_large};
use crate::providers::failure::Failure;

/// How long to wait for the end of the response after its last event. Only a connection read to the end is reused.
const CLOSE_WAIT: Duration = Duration::from_millis(50);

/// The text of a reply as it arrives.
pub enum TextEvent {
    Append(String),
    /// The text so far is not part of the reply.
    Reset,
}

pub type TextListener<'a> = &'a (dyn Fn(TextEvent) + Sync);

pub struct Received {
    /// The reply, in the form that it has when it is not streamed. It has an `error` if the stream reported one.
    pub body: Value,
    /// Whether the model had started to produce output, which the provider may bill for.
    pub has_output: bool,
}

/// If `waits_for_closing_tag`, text goes to the listener only after a tag that closes reasoning.
pub async fn read(
    mut reply: OpenReply,
    format: &dyn WireFormat,
    listener: Option<TextListener<'_>>,
    waits_for_closing_tag: bool,
) -> Result<Received, Failure> {
    let first = reply.chunk().await?.unwrap_or_default();
    let start = first.trim_ascii_start();
    // Servers mislabel their replies in both directions, so the content decides where it can.
    let is_stream = match reply.is_labelled_event_stream() {
        true => !start.starts_with(b"{"),
        false => start.starts_with(b"data:") || start.starts_with(b"event:"),
    };
    if is_stream {
        let relay = listener.map(|listener| Relay::new(listener, waits_for_closing_tag));
        return read_stream(first, reply, format, relay).await;
    }
    let body = parse(&reply.read_rest(first.into()).await?.body)?;
    Ok(Received { body, has_output: false })
}

async fn read_stream(
    first: Bytes,
    reply: OpenReply,
    format: &dyn WireFormat,
    mut relay: Option<Relay<'_>>,
) -> Result<Received, Failure> {
    let mut events = pin!(event_stream::events(first, reply, PROVIDER_STREAM_BYTES));
    let mut received = Received { body: Value::Null, has_output: false };
    let (mut bytes_since_measured, mut values_since_measured) = (0, 0);
    while let Some(event) = events.next().await {
        let data = match event {
            Ok(event) => event.data.unwrap_or_default(),
            // The answer is whole, and only the usage may be lost.
            Err(_) if format.has_stop_reason(&received.body) => return Ok(received),
            Err(failure) => return Err(failure),
        };
        let progress = match data.trim() {
            "" => Progress::NoOutput,
            "[DONE]" => Progress::Done,
            json => add_event(format, &mut received.body, parse(json.as_bytes())?),
        };
        received.has_output |= matches!(progress, Progress::Text(_) | Progress::HiddenOutput);
        // Most of a stream's bytes are framing, so the limit on a reply applies to what is kept.
        bytes_since_measured += data.len();
        values_since_measured += check_values(data.as_bytes(), PROVIDER_REPLY_VALUES)?;
        if bytes_since_measured > PROVIDER_REPLY_BYTES / 4 || values_since_measured > STREAM_KEPT_VALUES {
            (bytes_since_measured, values_since_measured) = (0, 0);
            let relayed = relay.as_ref().map_or(0, |relay| relay.filter.answer().len());
            let kept = received.body.to_string();
            if kept.len().max(relayed) > PROVIDER_REPLY_BYTES {
                return Err(too_large(PROVIDER_REPLY_BYTES));
            }
            check_values(kept.as_bytes(), STREAM_KEPT_VALUES)?;
        }
        match (progress, &mut relay) {
            (Progress::Text(text), Some(relay)) => relay.push(&text),
            (Progress::Done, _) => {
                let _ = tokio::time::timeout(CLOSE_WAIT, events.next()).await;
                return Ok(received);
            }
            _ => {}
        }
    }
    match format.has_stop_reason(&received.body) {
        true => Ok(received),
        false => Err(Failure::bad_reply("The provider's stream ended before its reply did.").worth_another_run()),
    }
}

fn check_values(json: &[u8], limit: usize) -> Result<usize, Failure> {
    count_values(json, limit).map_err(|problem| Failure::bad_reply(format!("The provider's reply {problem}.")))
}

fn parse(json: &[u8]) -> Result<Value, Failure> {
    check_values(json, PROVIDER_REPLY_VALUES)?;
    serde_json::from_slice(json).map_err(not_json)
}

fn add_event(format: &dyn WireFormat, body: &mut Value, event: Value) -> Progress {
    // In the Responses API, an error's fields are at the top level of its event.
    let whole = Some(&event).filter(|event| event["type"] == "error");
    let error = [&event["error"], &event["choices"][0]["error"]].into_iter().find(|error| !error.is_null());
    match error.or(whole) {
        Some(error) => {
            *field(body, "error") = error.clone();
            Progress::Done
        }
        None => format.add_event(body, event),
    }
}

fn not_json(error: serde_json::Error) -> Failure {
    Failure::bad_reply(format!("The provider's reply is not JSON: {error}.")).worth_another_run()
}

/// Passes streamed text to a listener, without its reasoning.
struct Relay<'a> {
    listener: TextListener<'a>,
    filter: ReasoningFilter,
    waits_for_closing_tag: bool,
    sent_bytes: usize,
}

impl<'a> Relay<'a> {
    fn new(listener: TextListener<'a>, waits_for_closing_tag: bool) -> Self {
        Self { listener, filter: ReasoningFilter::default(), waits_for_closing_tag, sent_bytes: 0 }
    }

    fn push(&mut self, text: &str) {
        let restarts = self.filter.restarts;
        self.filter.push(text);
        if self.filter.restarts > restarts {
            (self.sent_bytes, self.waits_for_closing_tag) = (0, false);
            (self.listener)(TextEvent::Reset);
        }
        let unsent = self.filter.answer().get(self.sent_bytes..).unwrap_or_default();
        // Leading whitespace is held back, because the filter drops it if reasoning follows.
        let is_blank = if self.sent_bytes == 0 { unsent.trim_start().is_empty() } else { unsent.is_empty() };
        if !is_blank && !self.waits_for_closing_tag {
            self.sent_bytes += unsent.len();
            (self.listener)(TextEvent::Append(unsent.to_owned()));
        }
    }
}
