-- An OAuth grant is a key without a secret. Clients, codes and tokens are signed, not stored.
ALTER TABLE api_keys ADD COLUMN oauth_client TEXT;
ALTER TABLE api_keys ADD COLUMN oauth_client_hash TEXT;
CREATE INDEX api_keys_by_oauth_client ON api_keys (oauth_client_hash) WHERE oauth_client_hash IS NOT NULL;

-- How many of the grant's tickets, its code and then each refresh token, have been used.
ALTER TABLE key_meters ADD COLUMN tickets_used BIGINT NOT NULL DEFAULT 0;
