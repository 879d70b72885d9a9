//! The fixed limits. `docs/settings.md` states them for users.

use std::time::Duration;

pub const BODY_BYTES: usize = 1024 * 1024;
pub const MAIL_BYTES: usize = 25 * 1024 * 1024;
pub const NESTING_LEVELS: usize = 64;
pub const BODY_VALUES: usize = 20_000;
pub const BATCH_CALLS: usize = 100;
pub const BATCH_REPLY_BYTES: usize = 4 * 1024 * 1024;
pub const CONNECTIONS: usize = 10_000;
pub const HEADER_BYTES: usize = 64 * 1024;
pub const HEADER_TIME: Duration = Duration::from_secs(10);
pub const BODY_TIME: Duration = Duration::from_secs(30);
/// How long a client may go without reading any of its reply.
pub const REPLY_STALL_TIME: Duration = Duration::from_secs(30);
/// A body up to this size never waits for another.
pub const SMALL_BODY_BYTES: u64 = 16 * 1024;
/// Larger bodies in flight, for each caller or inbox, and for all strangers together.
pub const CALLER_BODY_MIB: u32 = 16;
pub const UNAUTHENTICATED_BODY_MIB: u32 = 2;

pub const NAME_CHARS: usize = 200;
pub const DESCRIPTION_CHARS: usize = 2_000;
pub const SUBJECT_CHARS: usize = 900;
/// A message, or an agent's instructions.
pub const TEXT_CHARS: usize = 100_000;

pub const PROVIDER_REPLY_BYTES: usize = 2 * 1024 * 1024;
/// Model calls in one run.
pub const RUN_STEPS: u32 = 6;
pub const HISTORY_MESSAGES: i64 = 40;
pub const HISTORY_CHARS: usize = 200_000;

/// Runs that inbound messages may start in 24 hours.
pub const ANSWERS_PER_SENDER: i64 = 20;
pub const ANSWERS_PER_INBOX: i64 = 500;
pub const WEBHOOKS: i64 = 50;
/// Of an inbound message in an event, which is stored once for each webhook.
pub const EVENT_TEXT_BYTES: usize = 512 * 1024;

/// For all of an organization's policies together, on one call.
pub const POLICY_TIME: Duration = Duration::from_secs(1);
pub const POLICY_MEMORY_BYTES: u64 = 256 << 20;
pub const POLICY_CHARS: usize = 32_000;
pub const POLICIES: i64 = 50;
