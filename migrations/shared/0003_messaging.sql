-- Work that must survive a crash. A worker claims a job by moving `run_at` forward: that is its lease.
CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    agent_id TEXT,
    kind TEXT NOT NULL,
    subject_id TEXT NOT NULL,
    attempts BIGINT NOT NULL DEFAULT 0,
    -- Whether `run_at` is the end of a lease or of a pause.
    is_leased BOOLEAN NOT NULL DEFAULT FALSE,
    run_at BIGINT NOT NULL
);
CREATE INDEX jobs_by_time ON jobs (kind, run_at);

ALTER TABLE organizations ADD COLUMN monthly_credits BIGINT;
ALTER TABLE organizations ADD COLUMN rate_limit_per_minute BIGINT;

CREATE TABLE organization_meters (
    organization_id TEXT PRIMARY KEY REFERENCES organizations (id),
    month_start BIGINT NOT NULL,
    spent_in_month BIGINT NOT NULL
);

-- The expiry that was last announced.
ALTER TABLE key_meters ADD COLUMN announced_expiry BIGINT;
CREATE INDEX api_keys_by_expiry ON api_keys (expires_at) WHERE expires_at IS NOT NULL AND revoked_at IS NULL;

-- An SMTP user name, or a Twilio account SID.
ALTER TABLE integrations ADD COLUMN username TEXT;
-- A Twilio secret also lets texts in, so it counts for that only if an admin gave it.
ALTER TABLE integrations ADD COLUMN is_admins_secret BOOLEAN NOT NULL DEFAULT FALSE;

CREATE INDEX runs_unfinished ON runs (agent_id, started_by) WHERE status IN ('queued', 'running');

-- True for an entry of the failure log, false for a notification.
ALTER TABLE notifications ADD COLUMN is_log BOOLEAN NOT NULL DEFAULT FALSE;
DROP INDEX notifications_by_organization;
CREATE INDEX notifications_by_organization ON notifications (organization_id, is_log, id);
CREATE INDEX notifications_by_age ON notifications (created_at);

CREATE TABLE contacts (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    workspace_id TEXT NOT NULL REFERENCES workspaces (id),
    name TEXT NOT NULL,
    emails TEXT NOT NULL,
    phones TEXT NOT NULL,
    company TEXT,
    labels TEXT NOT NULL,
    -- The name is one that a sender gave themselves.
    untrusted BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX contacts_by_organization ON contacts (organization_id, id);
CREATE INDEX contacts_by_workspace ON contacts (workspace_id, id);

-- Each email and phone number, for finding the contact behind a sender.
CREATE TABLE contact_addresses (
    contact_id TEXT NOT NULL REFERENCES contacts (id) ON DELETE CASCADE,
    address TEXT NOT NULL,
    organization_id TEXT NOT NULL,
    PRIMARY KEY (contact_id, address)
);
CREATE INDEX contact_addresses_by_address ON contact_addresses (organization_id, address);

CREATE TABLE notes (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    workspace_id TEXT NOT NULL REFERENCES workspaces (id),
    contact_id TEXT REFERENCES contacts (id) ON DELETE SET NULL,
    title TEXT NOT NULL,
    body TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX notes_by_organization ON notes (organization_id, id);
CREATE INDEX notes_by_workspace ON notes (workspace_id, id);
CREATE INDEX notes_by_contact ON notes (contact_id, id);

-- Which contacts and notes an agent may see.
CREATE TABLE grants (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    agent_id TEXT NOT NULL REFERENCES agents (id) ON DELETE CASCADE,
    subject_id TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    UNIQUE (agent_id, subject_id)
);
CREATE INDEX grants_by_subject ON grants (subject_id, id);

CREATE TABLE inboxes (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    agent_id TEXT NOT NULL REFERENCES agents (id) ON DELETE CASCADE,
    channel TEXT NOT NULL,
    address TEXT NOT NULL,
    integration_id TEXT,
    filter_mode TEXT NOT NULL,
    token_hash TEXT,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL,
    UNIQUE (organization_id, address)
);
CREATE INDEX inboxes_by_organization ON inboxes (organization_id, id);
CREATE INDEX inboxes_by_agent ON inboxes (agent_id, id);

CREATE TABLE inbox_rules (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    inbox_id TEXT NOT NULL REFERENCES inboxes (id) ON DELETE CASCADE,
    action TEXT NOT NULL,
    target TEXT NOT NULL,
    -- Made by the other side's STOP. It is a row of its own, so that START leaves the team's rule alone.
    is_opt_out BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL,
    UNIQUE (inbox_id, target, is_opt_out)
);

ALTER TABLE conversations ADD COLUMN inbox_id TEXT;
ALTER TABLE conversations ADD COLUMN counterpart TEXT;
ALTER TABLE conversations ADD COLUMN subject TEXT;
CREATE INDEX conversations_by_counterpart ON conversations (inbox_id, counterpart, id);
CREATE INDEX conversations_by_status ON conversations (organization_id, status, id);

ALTER TABLE messages ADD COLUMN channel TEXT NOT NULL DEFAULT 'chat';
ALTER TABLE messages ADD COLUMN inbox_id TEXT;
ALTER TABLE messages ADD COLUMN sender TEXT;
ALTER TABLE messages ADD COLUMN recipient TEXT;
ALTER TABLE messages ADD COLUMN subject TEXT;
ALTER TABLE messages ADD COLUMN attachments TEXT;
ALTER TABLE messages ADD COLUMN status TEXT;
ALTER TABLE messages ADD COLUMN error TEXT;
-- No person wrote or approved it: a bounce or an auto-reply coming in, or an unattended answer going out.
ALTER TABLE messages ADD COLUMN is_automatic BOOLEAN NOT NULL DEFAULT FALSE;
-- The Message-ID of a mail, or Twilio's SID of a text.
ALTER TABLE messages ADD COLUMN external_id TEXT;
-- The same for each delivery of one inbound message.
ALTER TABLE messages ADD COLUMN fingerprint TEXT;
-- The draft that it was sent from.
ALTER TABLE messages ADD COLUMN draft_id TEXT;
CREATE INDEX messages_by_draft ON messages (draft_id) WHERE draft_id IS NOT NULL;
CREATE INDEX messages_by_organization ON messages (organization_id, id);
CREATE INDEX messages_by_agent ON messages (agent_id, id);
CREATE INDEX messages_by_inbox ON messages (inbox_id, id);
CREATE INDEX messages_by_status ON messages (organization_id, status, id);
CREATE INDEX messages_by_external_id ON messages (inbox_id, external_id);
CREATE UNIQUE INDEX messages_by_fingerprint ON messages (inbox_id, fingerprint);
CREATE INDEX messages_that_started_runs ON messages (inbox_id, created_at) WHERE role = 'user' AND run_id IS NOT NULL;

CREATE TABLE drafts (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    agent_id TEXT NOT NULL REFERENCES agents (id) ON DELETE CASCADE,
    inbox_id TEXT,
    conversation_id TEXT,
    run_id TEXT,
    recipient TEXT NOT NULL,
    subject TEXT,
    body TEXT NOT NULL,
    -- Set while the draft is due to go out by itself.
    send_at BIGINT,
    created_by TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX drafts_by_organization ON drafts (organization_id, id);
CREATE INDEX drafts_by_agent ON drafts (agent_id, id);

CREATE TABLE domains (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    name TEXT NOT NULL,
    selector TEXT NOT NULL,
    public_key TEXT NOT NULL,
    sealed_private_key TEXT NOT NULL,
    status TEXT NOT NULL,
    problem TEXT,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL,
    UNIQUE (organization_id, name)
);

CREATE TABLE webhooks (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    url TEXT NOT NULL,
    events TEXT NOT NULL,
    sealed_secret TEXT NOT NULL,
    -- Each delivery needs what this caller may read at that moment.
    subscriber TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX webhooks_by_organization ON webhooks (organization_id, id);

CREATE TABLE deliveries (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    webhook_id TEXT NOT NULL REFERENCES webhooks (id) ON DELETE CASCADE,
    agent_id TEXT,
    workspace_id TEXT,
    event TEXT NOT NULL,
    -- Dropped once the delivery has ended.
    payload TEXT,
    status TEXT NOT NULL,
    attempts BIGINT NOT NULL DEFAULT 0,
    response_status BIGINT,
    error TEXT,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX deliveries_by_webhook ON deliveries (webhook_id, id);
CREATE INDEX deliveries_by_age ON deliveries (created_at);
