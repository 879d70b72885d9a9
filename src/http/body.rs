//! Reading a JSON request body within the limits.

use std::error::Error as _;

use axum::body::{Body, Bytes, HttpBody};
use http_body_util::BodyExt;

use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::limits::{BODY_BYTES, BODY_TIME, BODY_VALUES, NESTING_LEVELS};

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// `Content-Type` is not consulted: `curl -d` calls everything a form, and no cookie authorizes a call.
pub async fn read_body(body: Body) -> Result<Bytes> {
    let bytes = read_limited(body, BODY_BYTES).await?;
    let bytes = if bytes.starts_with(BYTE_ORDER_MARK) { bytes.slice(BYTE_ORDER_MARK.len()..) } else { bytes };
    check_shape(&bytes).map_err(|problem| ErrorCode::InvalidRequest.with_message(problem))?;
    Ok(bytes)
}

pub async fn read_limited(mut body: Body, limit: usize) -> Result<Bytes> {
    let too_large = || {
        ErrorCode::PayloadTooLarge.with_message(format!("The body is larger than the limit of {} MiB.", limit >> 20))
    };
    // A little over the limit is still read: a client that is cut off while sending never sees the answer.
    let drain_limit = limit + 3 * BODY_BYTES;
    if body.size_hint().lower() > drain_limit as u64 {
        return Err(too_large());
    }
    let collect = async {
        let (mut bytes, mut size) = (Vec::new(), 0);
        while let Some(frame) = body.frame().await {
            let data = frame.map_err(broken_off)?.into_data().unwrap_or_default();
            size += data.len();
            if size > drain_limit {
                break;
            } else if size <= limit {
                bytes.extend_from_slice(&data);
            }
        }
        if size > limit { Err(too_large()) } else { Ok(bytes.into()) }
    };
    tokio::time::timeout(BODY_TIME, collect).await.unwrap_or_else(|_| {
        Err(ErrorCode::RequestTimeout
            .with_message(format!("The body did not arrive within the limit of {} s.", BODY_TIME.as_secs())))
    })
}

/// A body that had no room brings its own refusal.
fn broken_off(error: axum::Error) -> Error {
    let mut causes = std::iter::successors(error.source(), |cause| (*cause).source());
    let refusal = causes.find_map(|cause| cause.downcast_ref().cloned());
    refusal.unwrap_or_else(|| ErrorCode::InvalidRequest.with_message(format!("The body broke off: {error}.")))
}

/// serde_json's own limit on nesting is fixed at 128. It has none on values, which take far more room once parsed.
fn check_shape(json: &[u8]) -> Result<(), String> {
    let (mut depth, mut commas, mut in_string) = (0_usize, 0, false);
    let mut bytes = json.iter();
    while let Some(byte) = bytes.next() {
        match (in_string, byte) {
            (_, b'"') => in_string = !in_string,
            (true, b'\\') => drop(bytes.next()),
            (false, b'[' | b'{') if depth == NESTING_LEVELS => {
                return Err(format!("The body is nested deeper than the limit of {NESTING_LEVELS} levels."));
            }
            (false, b'[' | b'{') => depth += 1,
            (false, b']' | b'}') => depth = depth.saturating_sub(1),
            (false, b',') => commas += 1,
            _ => {}
        }
    }
    match commas < BODY_VALUES {
        true => Ok(()),
        false => Err(format!("The body holds more than the limit of {BODY_VALUES} values.")),
    }
}
