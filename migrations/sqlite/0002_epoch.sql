-- Any change to a row that a node may remember raises the epoch, in the same transaction.

CREATE TRIGGER organizations_update_raises_epoch AFTER UPDATE ON organizations
BEGIN UPDATE instance SET epoch = epoch + 1; END;

CREATE TRIGGER organizations_delete_raises_epoch AFTER DELETE ON organizations
BEGIN UPDATE instance SET epoch = epoch + 1; END;

CREATE TRIGGER users_update_raises_epoch AFTER UPDATE ON users
BEGIN UPDATE instance SET epoch = epoch + 1; END;

CREATE TRIGGER users_delete_raises_epoch AFTER DELETE ON users
BEGIN UPDATE instance SET epoch = epoch + 1; END;

CREATE TRIGGER agents_update_raises_epoch AFTER UPDATE ON agents
BEGIN UPDATE instance SET epoch = epoch + 1; END;

CREATE TRIGGER agents_delete_raises_epoch AFTER DELETE ON agents
BEGIN UPDATE instance SET epoch = epoch + 1; END;

CREATE TRIGGER api_keys_update_raises_epoch AFTER UPDATE ON api_keys
BEGIN UPDATE instance SET epoch = epoch + 1; END;

CREATE TRIGGER api_keys_delete_raises_epoch AFTER DELETE ON api_keys
BEGIN UPDATE instance SET epoch = epoch + 1; END;
