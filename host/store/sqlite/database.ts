import { closeSync, fsyncSync, mkdirSync, openSync, statSync } from "node:fs";
import { dirname } from "node:path";
import Libsql from "libsql";
import { RingfenceError } from "../../protocol/errors.js";
import { APPLICATION_ID, FORMAT_VERSION, SCHEMA } from "./schema.js";

type Parameter = string | number | Uint8Array | null;

/** The connection, on the store's thread. It holds the file's lock until that thread ends. Text is read as bytes. */
export class Database {
  private readonly connection: Libsql.Database;
  private readonly statements = new Map<string, Libsql.Statement>();
  private syncs = true;
  /** About how long a commit that waits for the disk has taken lately. It rises slowly, so one stall hardly counts. */
  syncMs = 0;

  constructor(readonly file: string) {
    createIfMissing(file);
    this.connection = new Libsql(file);
    // The kernel drops this lock however the process ends, so none is ever left stale.
    this.connection.exec("PRAGMA locking_mode = EXCLUSIVE");
    const isNew = this.checkFormat();
    this.connection.exec(`
      PRAGMA journal_mode = WAL;
      PRAGMA synchronous = FULL;
      PRAGMA fullfsync = ON;
      PRAGMA cell_size_check = ON;
      PRAGMA cache_size = -8192;
      PRAGMA journal_size_limit = 16777216;
      BEGIN EXCLUSIVE; ${isNew ? SCHEMA : ""} COMMIT;
    `);
  }

  /** Returns how many rows changed. */
  run(sql: string, ...parameters: Parameter[]): number {
    return this.use(sql, (statement) => statement.run(parameters).changes);
  }

  row<Row extends unknown[]>(sql: string, ...parameters: Parameter[]): Row | undefined {
    return this.use(sql, (statement) => statement.get(parameters) as Row | undefined);
  }

  rows<Row extends unknown[]>(sql: string, ...parameters: Parameter[]): Row[] {
    return this.use(sql, (statement) => statement.all(parameters) as Row[]);
  }

  /** Without `sync`, the commit survives the process but perhaps not the machine. */
  transact<Result>(sync: boolean, work: () => Result): Result {
    if (sync !== this.syncs) this.connection.exec(`PRAGMA synchronous = ${sync ? "FULL" : "NORMAL"}`);
    this.syncs = sync;
    this.run("BEGIN");
    try {
      const result = work();
      const start = performance.now();
      this.run("COMMIT");
      if (sync) this.syncMs = Math.min(performance.now() - start, this.syncMs + 0.1);
      return result;
    } catch (error) {
      if (this.connection.inTransaction) this.connection.exec("ROLLBACK");
      throw error;
    }
  }

  private use<Result>(sql: string, step: (statement: Libsql.Statement) => Result): Result {
    const statement = this.statements.get(sql) ?? this.prepare(sql);
    try {
      return step(statement);
    } catch (error) {
      // libsql does not reset a statement that failed, and would run it with its old parameters.
      this.statements.delete(sql);
      throw error;
    }
  }

  /** libsql ends the whole process on text that is not UTF-8, and in a damaged file any column may be that. */
  private prepare(sql: string): Libsql.Statement {
    let statement = this.connection.prepare(sql);
    if (statement.reader) {
      const names = statement.columns().map((_, index) => `c${index}`);
      const values = names.map((name) => `iif(typeof(${name}) = 'text', CAST(${name} AS BLOB), ${name})`);
      statement = this.connection.prepare(`WITH found (${names}) AS (${sql}) SELECT ${values} FROM found`).raw();
    }
    this.statements.set(sql, statement);
    return statement;
  }

  /** Writes nothing, so a file that is refused stays as it was. Returns whether it is empty. */
  private checkFormat(): boolean {
    const [[version, application]] = this.rows("SELECT * FROM pragma_user_version, pragma_application_id");
    const definitions = this.rows("SELECT sql FROM sqlite_schema WHERE name NOT LIKE 'sqlite%'").map(String);
    if (version === 0 && definitions.length === 0) return true;
    if (application !== APPLICATION_ID) {
      throw new RingfenceError("failed", `${this.file} is not a Ringfence store; move it, or use another data folder`);
    }
    if (version !== FORMAT_VERSION) {
      const formats = `${this.file} is in format ${version}, and this Ringfence reads format ${FORMAT_VERSION}`;
      throw new RingfenceError("failed", `${formats}; upgrade Ringfence, or use another data folder`);
    }
    if (!definitions.every((sql) => SCHEMA.includes(sql))) throw damaged(this.file, "its tables have been altered");
    return false;
  }
}

/** Closing any descriptor of a file drops the process's locks on it, so an existing one is never opened here. */
function createIfMissing(file: string): void {
  const size = (path: string) => statSync(path, { throwIfNoEntry: false })?.size;
  const bytes = size(file);
  // SQLite would take this for a new database and delete the log.
  if (!bytes && size(`${file}-wal`)) throw damaged(file, "it is empty or missing, but its -wal file is not");
  if (bytes !== undefined) return;
  const made = mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  closeSync(openSync(file, "a", 0o600));
  if (made === undefined || process.platform === "win32") return;
  // SQLite syncs the folder that holds the file, but not the new folder's own entry.
  for (let folder = dirname(file); folder.length >= made.length; folder = dirname(folder)) {
    const parent = openSync(dirname(folder), "r");
    fsyncSync(parent);
    closeSync(parent);
  }
}

export function damaged(file: string, how: string): RingfenceError {
  const fix = "restore the data folder from a backup, or move it aside to start empty";
  return new RingfenceError("failed", `${file} is damaged (${how}); ${fix}`);
}

export function isCorruption(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB)/.test(codeOf(error));
}

/** An error of SQLite's or the file system's, with its cause and its fix. */
export function explain(error: unknown, file: string): RingfenceError {
  if (error instanceof RingfenceError) return error;
  const code = codeOf(error);
  const { message } = error as Error;
  if (isCorruption(error)) return damaged(file, message);
  let text = `cannot use ${file} (${message}); check that the data folder is a folder that this user may write to`;
  if (code.startsWith("SQLITE_BUSY")) {
    text = `${file} is in use by another host; stop that one, or give this one its own data folder`;
  } else if (code === "SQLITE_FULL" || code === "ENOSPC") {
    text = `the disk that holds ${file} is full; free some space, and try again`;
  } else if (code.startsWith("SQLITE_IOERR")) {
    text = `the disk that holds ${file} is full or failing (${code}); check it, and try again`;
  }
  return new RingfenceError("failed", text);
}

function codeOf(error: unknown): string {
  return String((error as { code?: string }).code);
}
