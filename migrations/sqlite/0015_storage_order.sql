-- Stores a key's counts next to each other, so that updating them changes one or two pages.
CREATE TABLE key_calls_new (
    key_id TEXT NOT NULL,
    day BIGINT NOT NULL,
    route TEXT NOT NULL,
    latency_bucket BIGINT NOT NULL,
    requests BIGINT NOT NULL,
    denied BIGINT NOT NULL,
    scopes_used BIGINT NOT NULL,
    PRIMARY KEY (key_id, day, route, latency_bucket)
) WITHOUT ROWID;
INSERT INTO key_calls_new SELECT * FROM key_calls ORDER BY key_id, day, route, latency_bucket;
DROP TABLE key_calls;
ALTER TABLE key_calls_new RENAME TO key_calls;
CREATE INDEX key_calls_by_day ON key_calls (day);

-- Dropping an index also dropped its fixed statistics.
INSERT INTO sqlite_stat1 (tbl, idx, stat) VALUES
    ('audit', 'audit_by_agent', '1000000 20000 1'),
    ('audit', 'audit_by_key', '1000000 5000 1'),
    ('audit', 'audit_by_agent_shard', '1000000 8000 1 1'),
    ('audit', 'audit_by_key_shard', '1000000 8000 1 1'),
    ('messages', 'messages_by_inbox', '1000000 20000 1'),
    ('messages', 'messages_by_external_id', '1000000 20000 1'),
    ('messages', 'messages_by_fingerprint', '1000000 20000 1'),
    ('messages', 'messages_by_status', '1000000 50000 10000 1');
ANALYZE sqlite_schema;
