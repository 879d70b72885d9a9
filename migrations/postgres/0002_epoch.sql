-- Any change to a row that a node may remember raises the epoch, in the same transaction.
-- The triggers are deferred so that the epoch is always the last lock taken, which cannot deadlock.

CREATE FUNCTION raise_epoch() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE instance SET epoch = epoch + 1;
    RETURN NULL;
END $$;

CREATE CONSTRAINT TRIGGER raises_epoch AFTER UPDATE OR DELETE ON organizations
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION raise_epoch();

CREATE CONSTRAINT TRIGGER raises_epoch AFTER UPDATE OR DELETE ON users
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION raise_epoch();

CREATE CONSTRAINT TRIGGER raises_epoch AFTER UPDATE OR DELETE ON agents
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION raise_epoch();

CREATE CONSTRAINT TRIGGER raises_epoch AFTER UPDATE OR DELETE ON api_keys
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION raise_epoch();
