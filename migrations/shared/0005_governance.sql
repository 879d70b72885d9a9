ALTER TABLE organizations ADD COLUMN allow_key_minting BOOLEAN NOT NULL DEFAULT FALSE;

-- Someone who is invited has no password yet.
ALTER TABLE users ADD COLUMN invite_hash TEXT;
ALTER TABLE users ADD COLUMN invite_expires_at BIGINT;
ALTER TABLE users ADD COLUMN invited_by TEXT;
CREATE UNIQUE INDEX users_by_invite ON users (invite_hash);

CREATE TABLE oidc_issuers (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    issuer TEXT NOT NULL,
    audience TEXT NOT NULL,
    jwks_url TEXT,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL,
    -- Across organizations, since a token names nothing else that says whose it is.
    UNIQUE (issuer, audience)
);

-- The key that made this one. It bounds this one for as long as this is set.
ALTER TABLE api_keys ADD COLUMN minted_by TEXT;
-- An issuer's rule is a key without a secret. Rules are tried in the order of their ids.
ALTER TABLE api_keys ADD COLUMN oidc_issuer_id TEXT;
ALTER TABLE api_keys ADD COLUMN claims TEXT;
ALTER TABLE api_keys ADD COLUMN role TEXT;
CREATE INDEX api_keys_by_maker ON api_keys (minted_by) WHERE minted_by IS NOT NULL;
CREATE INDEX api_keys_by_issuer ON api_keys (oidc_issuer_id) WHERE oidc_issuer_id IS NOT NULL;
CREATE INDEX api_keys_by_person ON api_keys (answerable_user_id);

ALTER TABLE charges ADD COLUMN maker_id TEXT;

CREATE TABLE policies (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    name TEXT NOT NULL,
    source TEXT NOT NULL,
    enabled BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);
CREATE INDEX policies_by_organization ON policies (organization_id, id);

CREATE INDEX audit_by_organization ON audit (organization_id, id);
CREATE INDEX audit_by_key ON audit (key_id, id) WHERE key_id IS NOT NULL;
CREATE INDEX audit_by_agent ON audit (agent_id, id) WHERE agent_id IS NOT NULL;
CREATE INDEX audit_denials ON audit (organization_id, id) WHERE decision = 'deny';

-- Rollups, so that a key's usage takes no longer to read after millions of calls.
CREATE TABLE key_calls (
    key_id TEXT NOT NULL,
    day BIGINT NOT NULL,
    route TEXT NOT NULL,
    latency_bucket BIGINT NOT NULL,
    requests BIGINT NOT NULL,
    denied BIGINT NOT NULL,
    -- One bit for each scope, in the order of their declaration.
    scopes_used BIGINT NOT NULL,
    PRIMARY KEY (key_id, day, route, latency_bucket)
);
CREATE INDEX key_calls_by_day ON key_calls (day);

CREATE TABLE key_spending (
    key_id TEXT NOT NULL,
    day BIGINT NOT NULL,
    organization_id TEXT NOT NULL,
    credits BIGINT NOT NULL,
    PRIMARY KEY (key_id, day)
);
