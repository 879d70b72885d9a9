-- A foreign key locks the parent row once for each word, which is half the cost of indexing a message. Words are only
-- added by a transaction that has just written that row, so it is enough to delete them with it.
ALTER TABLE message_terms DROP CONSTRAINT message_terms_subject_id_fkey;
ALTER TABLE conversation_terms DROP CONSTRAINT conversation_terms_subject_id_fkey;

CREATE FUNCTION delete_terms() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_TABLE_NAME = 'messages' THEN
        DELETE FROM message_terms WHERE subject_id = OLD.id;
    ELSE
        DELETE FROM conversation_terms WHERE subject_id = OLD.id;
    END IF;
    RETURN NULL;
END $$;

CREATE TRIGGER deletes_terms AFTER DELETE ON messages FOR EACH ROW EXECUTE FUNCTION delete_terms();
CREATE TRIGGER deletes_terms AFTER DELETE ON conversations FOR EACH ROW EXECUTE FUNCTION delete_terms();
