-- Times are milliseconds since 1970 (UTC). Ids are prefixed ULIDs, so they sort by age.

CREATE TABLE instance (
    id BIGINT PRIMARY KEY CHECK (id = 1),
    -- Raised by triggers whenever a row changes that a node may remember.
    epoch BIGINT NOT NULL,
    secret_key_check TEXT
);
INSERT INTO instance (id, epoch) VALUES (1, 0);

CREATE TABLE organizations (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    -- True for one row and null for the rest, so that nodes which start together set up once.
    is_first BOOLEAN UNIQUE,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);

CREATE TABLE users (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    email TEXT NOT NULL UNIQUE,
    role TEXT NOT NULL,
    password_hash TEXT,
    -- A token is good only while it carries this number.
    token_version BIGINT NOT NULL DEFAULT 0,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX users_by_organization ON users (organization_id, id);

CREATE TABLE workspaces (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    name TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX workspaces_by_organization ON workspaces (organization_id, id);

CREATE TABLE integrations (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    url TEXT NOT NULL,
    model TEXT,
    sealed_secret TEXT,
    credits_per_call BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX integrations_by_organization ON integrations (organization_id, id);

CREATE TABLE agents (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    workspace_id TEXT NOT NULL REFERENCES workspaces (id),
    name TEXT NOT NULL,
    description TEXT NOT NULL,
    instructions TEXT NOT NULL,
    tone TEXT NOT NULL,
    status TEXT NOT NULL,
    autonomy_mode TEXT NOT NULL,
    -- No foreign key: an agent whose integration is gone must stop, not fall back to another model.
    integration_id TEXT,
    model TEXT,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX agents_by_organization ON agents (organization_id, id);
CREATE INDEX agents_by_workspace ON agents (workspace_id, id);

CREATE TABLE api_keys (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    -- Null for an account key. No foreign key: the row outlives its agent.
    agent_id TEXT,
    name TEXT NOT NULL,
    description TEXT,
    external_id TEXT,
    labels TEXT NOT NULL,
    secret_hash TEXT UNIQUE,
    previous_secret_hash TEXT UNIQUE,
    rotation_grace_until BIGINT,
    key_prefix TEXT,
    last4 TEXT,
    scopes TEXT NOT NULL,
    workspace_ids TEXT,
    allowed_ips TEXT NOT NULL,
    spend_cap_credits BIGINT,
    spend_cap_period TEXT,
    rate_limit_per_minute BIGINT,
    confirmation TEXT NOT NULL,
    is_system BOOLEAN NOT NULL,
    answerable_user_id TEXT,
    created_by TEXT NOT NULL,
    expires_at BIGINT,
    revoked_at BIGINT,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX api_keys_by_organization ON api_keys (organization_id, id);
CREATE INDEX api_keys_by_agent ON api_keys (agent_id, id);

-- What changes as a key is used. Apart from api_keys, so that use never raises the epoch.
CREATE TABLE key_meters (
    key_id TEXT PRIMARY KEY REFERENCES api_keys (id) ON DELETE CASCADE,
    organization_id TEXT NOT NULL,
    spent_total BIGINT NOT NULL DEFAULT 0,
    day_start BIGINT NOT NULL DEFAULT 0,
    spent_in_day BIGINT NOT NULL DEFAULT 0,
    month_start BIGINT NOT NULL DEFAULT 0,
    spent_in_month BIGINT NOT NULL DEFAULT 0,
    -- The last threshold announced, and the cap and period that it was for.
    alerted_percent BIGINT NOT NULL DEFAULT 0,
    alerted_for TEXT,
    last_used_at BIGINT,
    last_used_ip TEXT
);

-- One row for each paid outside call.
CREATE TABLE charges (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    agent_id TEXT NOT NULL,
    key_id TEXT,
    cause_id TEXT NOT NULL,
    credits BIGINT NOT NULL,
    state TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX charges_by_organization ON charges (organization_id, created_at);
CREATE INDEX charges_by_cause ON charges (cause_id);
CREATE INDEX charges_still_reserved ON charges (created_at) WHERE state = 'reserved';

CREATE TABLE conversations (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    agent_id TEXT NOT NULL REFERENCES agents (id) ON DELETE CASCADE,
    channel TEXT NOT NULL,
    status TEXT NOT NULL,
    started_by TEXT NOT NULL,
    preview TEXT NOT NULL,
    message_count BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX conversations_by_organization ON conversations (organization_id, id);
CREATE INDEX conversations_by_agent ON conversations (agent_id, id);
CREATE INDEX conversations_by_agent_status ON conversations (agent_id, status, id);

CREATE TABLE messages (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    agent_id TEXT NOT NULL,
    conversation_id TEXT NOT NULL REFERENCES conversations (id) ON DELETE CASCADE,
    run_id TEXT,
    role TEXT NOT NULL,
    body TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX messages_by_conversation ON messages (conversation_id, id);

CREATE TABLE runs (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    agent_id TEXT NOT NULL REFERENCES agents (id) ON DELETE CASCADE,
    conversation_id TEXT NOT NULL,
    started_by TEXT NOT NULL,
    status TEXT NOT NULL,
    reply TEXT,
    reply_cut_off BOOLEAN NOT NULL DEFAULT FALSE,
    error_code TEXT,
    error_message TEXT,
    -- Set while running. Past it, the node that ran this is taken to have died.
    lease_until BIGINT,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX runs_by_agent ON runs (agent_id, id);
CREATE INDEX runs_by_lease ON runs (lease_until) WHERE lease_until IS NOT NULL;

CREATE TABLE activity (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    agent_id TEXT NOT NULL REFERENCES agents (id) ON DELETE CASCADE,
    kind TEXT NOT NULL,
    actor TEXT NOT NULL,
    details TEXT NOT NULL,
    -- The agent's configuration before an agent.updated entry. Never listed.
    earlier_config TEXT,
    created_at BIGINT NOT NULL
);
CREATE INDEX activity_by_organization ON activity (organization_id, id);
CREATE INDEX activity_by_agent ON activity (agent_id, id);

CREATE TABLE notifications (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    agent_id TEXT,
    kind TEXT NOT NULL,
    subject_id TEXT NOT NULL,
    message TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX notifications_by_organization ON notifications (organization_id, id);

CREATE TABLE idempotency_keys (
    organization_id TEXT NOT NULL,
    actor TEXT NOT NULL,
    key_hash TEXT NOT NULL,
    request_hash TEXT NOT NULL,
    result_id TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (organization_id, actor, key_hash)
);
CREATE INDEX idempotency_keys_by_expiry ON idempotency_keys (expires_at);

CREATE TABLE used_confirmations (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);

CREATE TABLE audit (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    actor TEXT NOT NULL,
    key_id TEXT,
    agent_id TEXT,
    action TEXT NOT NULL,
    route TEXT,
    resource_id TEXT,
    decision TEXT NOT NULL,
    reason TEXT,
    ip TEXT,
    transport TEXT NOT NULL,
    latency_micros BIGINT NOT NULL,
    request_id TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
