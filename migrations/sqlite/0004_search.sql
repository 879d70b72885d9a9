-- The words of each searchable row, folded to lower-case ASCII.

CREATE TABLE contact_terms (
    organization_id TEXT NOT NULL,
    term TEXT NOT NULL,
    subject_id TEXT NOT NULL REFERENCES contacts (id) ON DELETE CASCADE,
    PRIMARY KEY (organization_id, term, subject_id)
) WITHOUT ROWID;
CREATE INDEX contact_terms_by_subject ON contact_terms (subject_id, term);

CREATE TABLE note_terms (
    organization_id TEXT NOT NULL,
    term TEXT NOT NULL,
    subject_id TEXT NOT NULL REFERENCES notes (id) ON DELETE CASCADE,
    PRIMARY KEY (organization_id, term, subject_id)
) WITHOUT ROWID;
CREATE INDEX note_terms_by_subject ON note_terms (subject_id, term);

CREATE TABLE message_terms (
    organization_id TEXT NOT NULL,
    term TEXT NOT NULL,
    subject_id TEXT NOT NULL REFERENCES messages (id) ON DELETE CASCADE,
    PRIMARY KEY (organization_id, term, subject_id)
) WITHOUT ROWID;
CREATE INDEX message_terms_by_subject ON message_terms (subject_id, term);

CREATE TABLE conversation_terms (
    organization_id TEXT NOT NULL,
    term TEXT NOT NULL,
    subject_id TEXT NOT NULL REFERENCES conversations (id) ON DELETE CASCADE,
    PRIMARY KEY (organization_id, term, subject_id)
) WITHOUT ROWID;
CREATE INDEX conversation_terms_by_subject ON conversation_terms (subject_id, term);

-- Without statistics SQLite takes every equality to be selective, and may walk a whole organization to find
-- one thread. These fixed figures (sqlite.org/lang_analyze.html) mark the broad indexes as broad.
ANALYZE sqlite_schema;
INSERT INTO sqlite_stat1 (tbl, idx, stat) VALUES
    ('agents', 'agents_by_organization', '1000000 50000 1'),
    ('api_keys', 'api_keys_by_organization', '1000000 50000 1'),
    ('contacts', 'contacts_by_organization', '1000000 50000 1'),
    ('notes', 'notes_by_organization', '1000000 50000 1'),
    ('drafts', 'drafts_by_organization', '1000000 50000 1'),
    ('inboxes', 'inboxes_by_organization', '1000000 50000 1'),
    ('activity', 'activity_by_organization', '1000000 50000 1'),
    ('charges', 'charges_by_organization', '1000000 50000 1'),
    ('conversations', 'conversations_by_organization', '1000000 50000 1'),
    ('conversations', 'conversations_by_agent', '1000000 20000 1'),
    ('conversations', 'conversations_by_status', '1000000 50000 10000 1'),
    ('conversations', 'conversations_by_agent_status', '1000000 20000 5000 1'),
    ('messages', 'messages_by_organization', '1000000 50000 1'),
    ('messages', 'messages_by_agent', '1000000 20000 1'),
    ('messages', 'messages_by_inbox', '1000000 20000 1'),
    ('messages', 'messages_by_external_id', '1000000 20000 1'),
    ('messages', 'messages_by_fingerprint', '1000000 20000 1'),
    ('messages', 'messages_by_status', '1000000 50000 10000 1'),
    ('runs', 'runs_by_agent', '1000000 20000 1'),
    ('contact_terms', 'contact_terms', '1000000 50000 10 1'),
    ('note_terms', 'note_terms', '1000000 50000 10 1'),
    ('message_terms', 'message_terms', '1000000 50000 10 1'),
    ('conversation_terms', 'conversation_terms', '1000000 50000 10 1');
ANALYZE sqlite_schema;
