-- A node also remembers that there are no policies or issuers, so adding one raises the epoch too.

CREATE CONSTRAINT TRIGGER raises_epoch AFTER INSERT OR UPDATE OR DELETE ON policies
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION raise_epoch();

CREATE CONSTRAINT TRIGGER raises_epoch AFTER INSERT OR UPDATE OR DELETE ON oidc_issuers
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION raise_epoch();
