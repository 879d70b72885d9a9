mod anthropic;
mod chat;
mod failures;
mod idempotency;
mod interruption;
mod missions;
mod model_tools;
mod openai;
