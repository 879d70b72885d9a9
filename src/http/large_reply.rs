//! Keeps a large reply counted against its caller's budget until the client has read it.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::{Body, Bytes, HttpBody};
use axum::response::Response;
use hyper::body::{Frame, SizeHint};

/// hyper takes a whole frame into its buffer, but takes the next one only when the client has read most of the buffer.
const FRAME_BYTES: usize = 64 * 1024;

pub fn holding(response: Response, reservation: Option<impl Send + Unpin + 'static>) -> Response {
    match reservation {
        Some(_reservation) => response.map(|body| Body::new(LargeReply { body, unsent: Bytes::new(), _reservation })),
        None => response,
    }
}

struct LargeReply<R> {
    body: Body,
    unsent: Bytes,
    _reservation: R,
}

impl<R: Unpin> HttpBody for LargeReply<R> {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        if self.unsent.is_empty() {
            match ready!(Pin::new(&mut self.body).poll_frame(cx)) {
                Some(Ok(frame)) => self.unsent = frame.into_data().unwrap_or_default(),
                end => return Poll::Ready(end),
            }
        }
        let length = self.unsent.len().min(FRAME_BYTES);
        // A copy, because a slice would keep the whole reply in memory after its reservation has been given back.
        Poll::Ready(Some(Ok(Frame::data(Bytes::copy_from_slice(&self.unsent.split_to(length))))))
    }

    fn size_hint(&self) -> SizeHint {
        let exact = self.body.size_hint().exact();
        exact.map_or_else(SizeHint::new, |rest| SizeHint::with_exact(rest + self.unsent.len() as u64))
    }
}
