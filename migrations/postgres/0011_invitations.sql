-- Several organizations can invite an email address. Only the invitation that is accepted holds it.
ALTER TABLE users DROP CONSTRAINT users_email_key;
CREATE UNIQUE INDEX users_by_email ON users (email, organization_id);
CREATE UNIQUE INDEX users_who_sign_in ON users (email) WHERE password_hash IS NOT NULL;
