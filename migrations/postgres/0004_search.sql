-- The words of each searchable row, folded to lower-case ASCII.
-- The collation makes a prefix a range in every locale.

CREATE TABLE contact_terms (
    organization_id TEXT NOT NULL,
    term TEXT COLLATE "C" NOT NULL,
    subject_id TEXT NOT NULL REFERENCES contacts (id) ON DELETE CASCADE,
    PRIMARY KEY (organization_id, term, subject_id)
);
CREATE INDEX contact_terms_by_subject ON contact_terms (subject_id, term);

CREATE TABLE note_terms (
    organization_id TEXT NOT NULL,
    term TEXT COLLATE "C" NOT NULL,
    subject_id TEXT NOT NULL REFERENCES notes (id) ON DELETE CASCADE,
    PRIMARY KEY (organization_id, term, subject_id)
);
CREATE INDEX note_terms_by_subject ON note_terms (subject_id, term);

CREATE TABLE message_terms (
    organization_id TEXT NOT NULL,
    term TEXT COLLATE "C" NOT NULL,
    subject_id TEXT NOT NULL REFERENCES messages (id) ON DELETE CASCADE,
    PRIMARY KEY (organization_id, term, subject_id)
);
CREATE INDEX message_terms_by_subject ON message_terms (subject_id, term);

CREATE TABLE conversation_terms (
    organization_id TEXT NOT NULL,
    term TEXT COLLATE "C" NOT NULL,
    subject_id TEXT NOT NULL REFERENCES conversations (id) ON DELETE CASCADE,
    PRIMARY KEY (organization_id, term, subject_id)
);
CREATE INDEX conversation_terms_by_subject ON conversation_terms (subject_id, term);
