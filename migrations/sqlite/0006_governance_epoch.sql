-- A node also remembers that there are no policies or issuers, so adding one raises the epoch too.

CREATE TRIGGER policies_insert_raises_epoch AFTER INSERT ON policies
BEGIN UPDATE instance SET epoch = epoch + 1; END;

CREATE TRIGGER policies_update_raises_epoch AFTER UPDATE ON policies
BEGIN UPDATE instance SET epoch = epoch + 1; END;

CREATE TRIGGER policies_delete_raises_epoch AFTER DELETE ON policies
BEGIN UPDATE instance SET epoch = epoch + 1; END;

CREATE TRIGGER oidc_issuers_insert_raises_epoch AFTER INSERT ON oidc_issuers
BEGIN UPDATE instance SET epoch = epoch + 1; END;

CREATE TRIGGER oidc_issuers_update_raises_epoch AFTER UPDATE ON oidc_issuers
BEGIN UPDATE instance SET epoch = epoch + 1; END;

CREATE TRIGGER oidc_issuers_delete_raises_epoch AFTER DELETE ON oidc_issuers
BEGIN UPDATE instance SET epoch = epoch + 1; END;

INSERT INTO sqlite_stat1 (tbl, idx, stat) VALUES
    ('audit', 'audit_by_organization', '1000000 50000 1'),
    ('audit', 'audit_by_agent', '1000000 20000 1'),
    ('audit', 'audit_by_key', '1000000 5000 1'),
    ('audit', 'audit_denials', '100000 10000 1');
ANALYZE sqlite_schema;
