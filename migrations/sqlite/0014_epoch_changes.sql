-- Each step of the epoch names what changed, so that a node drops only the cached rows that depend on it.

CREATE TRIGGER a_change_raises_epoch AFTER INSERT ON epoch_changes
BEGIN UPDATE instance SET epoch = NEW.epoch; DELETE FROM epoch_changes WHERE epoch = NEW.epoch - 4096; END;

DROP TRIGGER organizations_update_raises_epoch;
CREATE TRIGGER organizations_update_raises_epoch AFTER UPDATE ON organizations
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, OLD.id FROM instance; END;
DROP TRIGGER organizations_delete_raises_epoch;
CREATE TRIGGER organizations_delete_raises_epoch AFTER DELETE ON organizations
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, OLD.id FROM instance; END;

DROP TRIGGER users_update_raises_epoch;
CREATE TRIGGER users_update_raises_epoch AFTER UPDATE ON users
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, OLD.id FROM instance; END;
DROP TRIGGER users_delete_raises_epoch;
CREATE TRIGGER users_delete_raises_epoch AFTER DELETE ON users
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, OLD.id FROM instance; END;

DROP TRIGGER agents_update_raises_epoch;
CREATE TRIGGER agents_update_raises_epoch AFTER UPDATE ON agents
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, OLD.id FROM instance; END;
DROP TRIGGER agents_delete_raises_epoch;
CREATE TRIGGER agents_delete_raises_epoch AFTER DELETE ON agents
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, OLD.id FROM instance; END;

DROP TRIGGER api_keys_update_raises_epoch;
CREATE TRIGGER api_keys_update_raises_epoch AFTER UPDATE ON api_keys
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, OLD.id FROM instance; END;
DROP TRIGGER api_keys_delete_raises_epoch;
CREATE TRIGGER api_keys_delete_raises_epoch AFTER DELETE ON api_keys
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, OLD.id FROM instance; END;

CREATE TRIGGER integrations_update_raises_epoch AFTER UPDATE ON integrations
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, OLD.id FROM instance; END;
CREATE TRIGGER integrations_delete_raises_epoch AFTER DELETE ON integrations
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, OLD.id FROM instance; END;

DROP TRIGGER policies_insert_raises_epoch;
CREATE TRIGGER policies_insert_raises_epoch AFTER INSERT ON policies
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, 'policies of ' || NEW.organization_id FROM instance; END;
DROP TRIGGER policies_update_raises_epoch;
CREATE TRIGGER policies_update_raises_epoch AFTER UPDATE ON policies
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, 'policies of ' || OLD.organization_id FROM instance; END;
DROP TRIGGER policies_delete_raises_epoch;
CREATE TRIGGER policies_delete_raises_epoch AFTER DELETE ON policies
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, 'policies of ' || OLD.organization_id FROM instance; END;

DROP TRIGGER oidc_issuers_insert_raises_epoch;
CREATE TRIGGER oidc_issuers_insert_raises_epoch AFTER INSERT ON oidc_issuers
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, 'issuers' FROM instance; END;
DROP TRIGGER oidc_issuers_update_raises_epoch;
CREATE TRIGGER oidc_issuers_update_raises_epoch AFTER UPDATE ON oidc_issuers
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, 'issuers' FROM instance; END;
DROP TRIGGER oidc_issuers_delete_raises_epoch;
CREATE TRIGGER oidc_issuers_delete_raises_epoch AFTER DELETE ON oidc_issuers
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, 'issuers' FROM instance; END;

CREATE TRIGGER issuer_rules_update_raises_epoch AFTER UPDATE ON api_keys
WHEN COALESCE(OLD.oidc_issuer_id, NEW.oidc_issuer_id) IS NOT NULL
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, 'issuers' FROM instance; END;
CREATE TRIGGER issuer_rules_delete_raises_epoch AFTER DELETE ON api_keys
WHEN OLD.oidc_issuer_id IS NOT NULL
BEGIN INSERT INTO epoch_changes SELECT epoch + 1, 'issuers' FROM instance; END;
