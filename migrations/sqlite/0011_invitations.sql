-- Several organizations can invite an email address. Only the invitation that is accepted holds it.
-- SQLite cannot drop the UNIQUE constraint on `email`, so the table is made again without it.
CREATE TABLE users_new (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    email TEXT NOT NULL,
    role TEXT NOT NULL,
    password_hash TEXT,
    token_version BIGINT NOT NULL DEFAULT 0,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL,
    invite_hash TEXT,
    invite_expires_at BIGINT,
    invited_by TEXT
);
INSERT INTO users_new
SELECT id, organization_id, email, role, password_hash, token_version, created_at, updated_at, invite_hash, invite_expires_at, invited_by
FROM users;
DROP TABLE users;
ALTER TABLE users_new RENAME TO users;

CREATE INDEX users_by_organization ON users (organization_id, id);
CREATE UNIQUE INDEX users_by_invite ON users (invite_hash);
CREATE UNIQUE INDEX users_by_email ON users (email, organization_id);
CREATE UNIQUE INDEX users_who_sign_in ON users (email) WHERE password_hash IS NOT NULL;

CREATE TRIGGER users_update_raises_epoch AFTER UPDATE ON users
BEGIN UPDATE instance SET epoch = epoch + 1; END;
CREATE TRIGGER users_delete_raises_epoch AFTER DELETE ON users
BEGIN UPDATE instance SET epoch = epoch + 1; END;
