ALTER TABLE integrations ADD COLUMN api TEXT NOT NULL DEFAULT 'auto';
-- A JSON object, sealed like the secret. The names are also stored in the clear, so that a read needs no key.
ALTER TABLE integrations ADD COLUMN sealed_headers TEXT;
ALTER TABLE integrations ADD COLUMN header_names TEXT NOT NULL DEFAULT '[]';
ALTER TABLE integrations ADD COLUMN parameters TEXT NOT NULL DEFAULT '{}';
ALTER TABLE integrations ADD COLUMN max_output_tokens BIGINT;
ALTER TABLE integrations ADD COLUMN use_tools BOOLEAN NOT NULL DEFAULT TRUE;
ALTER TABLE integrations ADD COLUMN credits_per_million_input_tokens BIGINT;
ALTER TABLE integrations ADD COLUMN credits_per_million_output_tokens BIGINT;
ALTER TABLE integrations ADD COLUMN credits_per_million_cached_tokens BIGINT;
ALTER TABLE integrations ADD COLUMN credits_per_million_cache_write_tokens BIGINT;

ALTER TABLE organizations ADD COLUMN currency TEXT;
ALTER TABLE organizations ADD COLUMN credits_per_unit BIGINT;
-- The operator's monthly limit on this organization's use of the default model.
ALTER TABLE organizations ADD COLUMN default_model_credits BIGINT;

ALTER TABLE organization_meters ADD COLUMN default_model_spent_in_month BIGINT NOT NULL DEFAULT 0;
-- For each of the two limits, the last alert, and the limit and month that it was for.
ALTER TABLE organization_meters ADD COLUMN alerted_percent BIGINT NOT NULL DEFAULT 0;
ALTER TABLE organization_meters ADD COLUMN alerted_for TEXT;
ALTER TABLE organization_meters ADD COLUMN default_model_alerted_percent BIGINT NOT NULL DEFAULT 0;
ALTER TABLE organization_meters ADD COLUMN default_model_alerted_for TEXT;

-- The part of a reservation that is for tokens, which the call may not use.
ALTER TABLE charges ADD COLUMN token_credits BIGINT NOT NULL DEFAULT 0;
ALTER TABLE charges ADD COLUMN on_default_model BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE charges ADD COLUMN input_tokens BIGINT NOT NULL DEFAULT 0;
ALTER TABLE charges ADD COLUMN output_tokens BIGINT NOT NULL DEFAULT 0;
ALTER TABLE charges ADD COLUMN cached_tokens BIGINT NOT NULL DEFAULT 0;
CREATE INDEX charges_reserved_by_organization ON charges (organization_id, created_at) WHERE state = 'reserved';

ALTER TABLE key_spending ADD COLUMN input_tokens BIGINT NOT NULL DEFAULT 0;
ALTER TABLE key_spending ADD COLUMN output_tokens BIGINT NOT NULL DEFAULT 0;
ALTER TABLE key_spending ADD COLUMN cached_tokens BIGINT NOT NULL DEFAULT 0;

ALTER TABLE runs ADD COLUMN cut_off_reason TEXT;
-- The model's reasoning as a JSON object, and a fingerprint of the model. It is sent back to that model only.
ALTER TABLE runs ADD COLUMN reasoning TEXT;
ALTER TABLE runs ADD COLUMN reasoning_source TEXT;
-- True if the provider rejected the run's message, which later runs then leave out of the history.
ALTER TABLE runs ADD COLUMN is_rejected BOOLEAN NOT NULL DEFAULT FALSE;
UPDATE runs SET is_rejected = TRUE
WHERE error_message LIKE 'The provider answered 400:%'
    OR error_message LIKE 'The provider answered 413:%'
    OR error_message LIKE 'The provider answered 422:%';
ALTER TABLE runs ADD COLUMN cancelled_at BIGINT;
-- The attempt of a background run that may make paid calls. An earlier one may still be alive, if its lease expired.
ALTER TABLE runs ADD COLUMN attempt BIGINT NOT NULL DEFAULT 0;
-- The request that waits for the answer. The two hashes are set only over MCP.
ALTER TABLE runs ADD COLUMN waiting_request_id TEXT;
ALTER TABLE runs ADD COLUMN rpc_id_hash TEXT;
ALTER TABLE runs ADD COLUMN arguments_hash TEXT;
ALTER TABLE runs ADD COLUMN hung_up_at BIGINT;
-- True if the hang-up was an MCP client closing its connection, which does not say that it has given up.
ALTER TABLE runs ADD COLUMN expects_retry BOOLEAN NOT NULL DEFAULT FALSE;
CREATE INDEX runs_hung_up ON runs (agent_id, started_by, hung_up_at) WHERE hung_up_at IS NOT NULL;

CREATE INDEX conversations_by_starter ON conversations (started_by, agent_id, id);
