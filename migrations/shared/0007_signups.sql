ALTER TABLE organizations ADD COLUMN allow_agent_signup BOOLEAN NOT NULL DEFAULT FALSE;

-- An agent that has asked for an identity. Its agent and key rows are made at the claim, under these ids.
CREATE TABLE signups (
    id TEXT PRIMARY KEY,
    -- Both null if the address is no admin's, or their organization takes no signups.
    organization_id TEXT,
    user_id TEXT,
    -- What the agent is told its organization is, until the claim.
    throwaway_id TEXT NOT NULL,
    key_id TEXT NOT NULL UNIQUE,
    agent_id TEXT NOT NULL,
    secret_hash TEXT NOT NULL UNIQUE,
    last4 TEXT NOT NULL,
    human_email TEXT NOT NULL,
    note_to_human TEXT,
    display_name TEXT NOT NULL,
    agent_handle TEXT NOT NULL,
    email_address TEXT NOT NULL,
    -- The address that it asked from, or for IPv6 its /64.
    source TEXT NOT NULL,
    claim_status TEXT NOT NULL,
    sealed_code TEXT NOT NULL,
    codes_issued BIGINT NOT NULL,
    wrong_tries BIGINT NOT NULL,
    -- Null once claimed.
    expires_at BIGINT,
    revoked_at BIGINT,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX signups_by_organization ON signups (organization_id, id);
CREATE INDEX signups_by_email ON signups (human_email);
CREATE INDEX signups_by_source ON signups (source, created_at);
CREATE INDEX signups_by_expiry ON signups (expires_at);
