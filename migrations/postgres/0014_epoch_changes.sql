-- Each step of the epoch names what changed, so that a node drops only the cached rows that depend on it.

CREATE FUNCTION log_change(changed TEXT) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    raised BIGINT;
BEGIN
    UPDATE instance SET epoch = epoch + 1 RETURNING epoch INTO raised;
    INSERT INTO epoch_changes (epoch, subject) VALUES (raised, changed);
    DELETE FROM epoch_changes WHERE epoch = raised - 4096;
END $$;

CREATE OR REPLACE FUNCTION raise_epoch() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    CASE TG_TABLE_NAME
    WHEN 'policies' THEN
        PERFORM log_change('policies of ' || COALESCE(OLD.organization_id, NEW.organization_id));
    WHEN 'oidc_issuers' THEN
        PERFORM log_change('issuers');
    WHEN 'api_keys' THEN
        PERFORM log_change(OLD.id);
        IF COALESCE(OLD.oidc_issuer_id, NEW.oidc_issuer_id) IS NOT NULL THEN
            PERFORM log_change('issuers');
        END IF;
    ELSE
        PERFORM log_change(OLD.id);
    END CASE;
    RETURN NULL;
END $$;

CREATE CONSTRAINT TRIGGER raises_epoch AFTER UPDATE OR DELETE ON integrations
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION raise_epoch();
