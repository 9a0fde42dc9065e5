-- Format 1. Times are milliseconds since 1970.

-- Accepted events. There is no index on `expires`: a sweep walks the keys, which spares each
-- commit a second write.
CREATE TABLE events (
    key     BLOB PRIMARY KEY,
    expires INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

-- One-time keys, each bound to the content and the event that it first came with.
CREATE TABLE guards (
    key     BLOB PRIMARY KEY,
    expires INTEGER NOT NULL,
    content BLOB NOT NULL,
    event   BLOB
) STRICT, WITHOUT ROWID;
