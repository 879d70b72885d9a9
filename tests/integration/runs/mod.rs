mod anthropic;
mod chat;
mod failures;
mod idempotency;
mod interruption;
mod model_tools;
mod openai;
