-- How many calls a row stands for. Refusals past a caller's rate limit share a row.
ALTER TABLE audit ADD COLUMN call_count BIGINT NOT NULL DEFAULT 1;

-- What the job waits for, such as a webhook. Each destination gets a fair share of a worker.
ALTER TABLE jobs ADD COLUMN destination TEXT NOT NULL DEFAULT '';
UPDATE jobs SET destination = COALESCE((SELECT webhook_id FROM deliveries WHERE id = subject_id), agent_id, organization_id);
CREATE INDEX jobs_by_destination ON jobs (kind, destination, run_at);

-- Set while `earlier_config` may be dropped to save space. A checkpoint is kept for longer than other versions.
ALTER TABLE activity ADD COLUMN is_checkpoint BOOLEAN;
CREATE INDEX activity_with_versions ON activity (agent_id, id) WHERE is_checkpoint IS NOT NULL;

-- Who asked for an outbound message, and how. Each attempt to send it is authorized as that request.
ALTER TABLE messages ADD COLUMN queued_by TEXT;
ALTER TABLE messages ADD COLUMN queued_request TEXT;
UPDATE messages SET queued_by = (SELECT MIN(key_id) FROM charges WHERE cause_id = messages.id)
WHERE id IN (SELECT subject_id FROM jobs WHERE kind = 'send_message');
-- True from the start of an attempt until its outcome is stored.
ALTER TABLE messages ADD COLUMN is_sending BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE messages ADD COLUMN is_cancelled BOOLEAN NOT NULL DEFAULT FALSE;

-- The request that queued a background run. Policies are evaluated for it again before each attempt.
ALTER TABLE runs ADD COLUMN queued_request TEXT;

-- Phone numbers that sent STOP. Any row for a number blocks it at every inbox of the organization.
CREATE TABLE opt_outs (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    phone_number TEXT NOT NULL,
    -- The inbox that received the STOP. No foreign key: the row outlives its inbox.
    inbox_id TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    UNIQUE (organization_id, phone_number, inbox_id)
);
INSERT INTO opt_outs (id, organization_id, phone_number, inbox_id, created_at)
SELECT id, organization_id, target, inbox_id, created_at FROM inbox_rules WHERE is_opt_out;
DELETE FROM inbox_rules WHERE is_opt_out;

-- When the webhook was found to have a subscriber that is revoked, expired or removed.
ALTER TABLE webhooks ADD COLUMN subscriber_lost_at BIGINT;

-- When the grant's latest refresh token replaced the previous one.
ALTER TABLE key_meters ADD COLUMN refreshed_at BIGINT;

-- The first 100,000 characters of a body that is over 512 KiB. SQLite would load the whole body to take its start.
ALTER TABLE messages ADD COLUMN body_start TEXT;
UPDATE messages SET body_start = SUBSTR(body, 1, 100000) WHERE OCTET_LENGTH(body) > 524288;
