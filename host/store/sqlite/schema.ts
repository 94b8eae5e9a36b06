/** "Rfnc", in the header of the file. */
export const APPLICATION_ID = 0x52_66_6e_63;

/** The file's `user_version`. Any change to `SCHEMA`'s text or to record.ts needs a new one, and a migration. */
export const FORMAT_VERSION = 1;

/** A message that may be delivered is in lane `9 - priority`, so the index is in delivery order. */
export const Lane = { first: 0, last: 9, delayed: 10, dead: 11 } as const;

/** `owners` and `topics` do not yet count the messages whose id is above every `last_id`: see totals.ts. */
export const SCHEMA = `
  CREATE TABLE owners (
    name TEXT PRIMARY KEY,
    bytes INTEGER NOT NULL,
    topics INTEGER NOT NULL,
    receipts INTEGER NOT NULL
  ) WITHOUT ROWID;

  CREATE TABLE topics (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,       -- who began it
    queued INTEGER NOT NULL DEFAULT 0,
    dead INTEGER NOT NULL DEFAULT 0,
    expired INTEGER NOT NULL DEFAULT 0,
    last_id INTEGER NOT NULL DEFAULT 0,
    last_body_bytes INTEGER NOT NULL DEFAULT 0,
    last_record BLOB           -- without headers or checksum, and with the body cut short
  );
  CREATE INDEX topics_empty ON topics (owner, last_id) WHERE queued + dead = 0;

  CREATE TABLE messages (
    id INTEGER PRIMARY KEY,
    topic INTEGER NOT NULL,
    lane INTEGER NOT NULL,
    priority INTEGER NOT NULL,
    due_at INTEGER NOT NULL,
    expires_at INTEGER NOT NULL,
    failures INTEGER NOT NULL DEFAULT 0,
    error TEXT,                -- JSON: code and message
    payers TEXT NOT NULL,      -- owners, with a space between
    cost INTEGER NOT NULL,
    record BLOB NOT NULL
  );
  CREATE INDEX messages_in_order ON messages (topic, lane);
  CREATE INDEX messages_delayed ON messages (topic, due_at) WHERE lane = ${Lane.delayed};
  CREATE INDEX messages_expiring ON messages (expires_at) WHERE expires_at > 0;

  -- One for each idempotency key that is remembered.
  CREATE TABLE receipts (
    id INTEGER PRIMARY KEY,    -- the message's
    digest BLOB NOT NULL UNIQUE,
    owner TEXT NOT NULL,
    stored_at INTEGER NOT NULL
  );
  CREATE INDEX receipts_by_owner ON receipts (owner);

  CREATE TABLE keys (
    space TEXT NOT NULL,
    key BLOB NOT NULL,
    payers TEXT NOT NULL,
    cost INTEGER NOT NULL,
    value BLOB NOT NULL,
    UNIQUE (space, key)
  );

  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT_VERSION};
`;
