-- What changed at each of the latest steps of `instance.epoch`. Triggers write it.
CREATE TABLE epoch_changes (
    epoch BIGINT PRIMARY KEY,
    subject TEXT NOT NULL
);

-- Set on a row that was written among the rows of very many other keys or agents. Such a row is indexed by a hash of
-- the id, so that one batch appends to a few pages and not to one page for each key.
ALTER TABLE audit ADD COLUMN key_shard BIGINT;
ALTER TABLE audit ADD COLUMN agent_shard BIGINT;
DROP INDEX audit_by_key;
DROP INDEX audit_by_agent;
CREATE INDEX audit_by_key ON audit (key_id, id) WHERE key_id IS NOT NULL AND key_shard IS NULL;
CREATE INDEX audit_by_agent ON audit (agent_id, id) WHERE agent_id IS NOT NULL AND agent_shard IS NULL;
CREATE INDEX audit_by_key_shard ON audit (key_shard, id, key_id) WHERE key_shard IS NOT NULL;
CREATE INDEX audit_by_agent_shard ON audit (agent_shard, id, agent_id) WHERE agent_shard IS NOT NULL;

-- The calls of those keys, until they are added to `key_calls`. `counts` is a JSON list.
CREATE TABLE pending_usage (
    id TEXT PRIMARY KEY,
    shard BIGINT NOT NULL,
    counts TEXT NOT NULL
);
CREATE INDEX pending_usage_by_shard ON pending_usage (shard);

-- These indexes are only for mail and SMS, so chat messages stay out of them.
DROP INDEX conversations_by_counterpart;
DROP INDEX messages_by_inbox;
DROP INDEX messages_by_status;
DROP INDEX messages_by_external_id;
DROP INDEX messages_by_fingerprint;
DROP INDEX messages_that_started_runs;
CREATE INDEX conversations_by_counterpart ON conversations (inbox_id, counterpart, id) WHERE inbox_id IS NOT NULL;
CREATE INDEX messages_by_inbox ON messages (inbox_id, id) WHERE inbox_id IS NOT NULL;
CREATE INDEX messages_by_status ON messages (organization_id, status, id) WHERE status IS NOT NULL;
CREATE INDEX messages_by_external_id ON messages (inbox_id, external_id) WHERE inbox_id IS NOT NULL;
CREATE UNIQUE INDEX messages_by_fingerprint ON messages (inbox_id, fingerprint) WHERE inbox_id IS NOT NULL;
CREATE INDEX messages_that_started_runs ON messages (inbox_id, created_at)
WHERE role = 'user' AND run_id IS NOT NULL AND inbox_id IS NOT NULL;
