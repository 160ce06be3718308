import type { Dialect } from '../transactions/own-sql';
import type { Table } from '../transactions/tables';

const NAME = 'holdfast_idempotency_keys';
const INDEX = `create index if not exists ${NAME}_expiry on ${NAME} (expires_at)`;

function creation(digest: string, bytes: string, time: string, rest = ''): string {
  return `create table if not exists ${NAME} (
  id ${digest} not null primary key,
  request ${digest} not null,
  response ${bytes},
  expires_at ${time} not null${rest}
)`;
}

/**
 * `id` is the digest of a key and its owner, and `request` that of what was sent with it. `response` is null only
 * between the claim and the commit. Being binary, `id` tells `abc` from `Abc` whatever the database's collation.
 */
export const KEYS_TABLE: Table = {
  name: NAME,
  format: 1,
  columns: 'id, request, response, expires_at',
  create: {
    postgres: [creation('bytea', 'bytea', 'timestamptz'), INDEX],
    mysql: [`${creation('binary(32)', 'mediumblob', 'datetime(3)', ',\n  index expiry (expires_at)')} engine = InnoDB`],
    sqlite: [creation('blob', 'blob', 'integer'), INDEX],
  },
};

export const PRUNE_BATCH = 500;

/** The values of each statement are listed beside it. None waits for the lock of another request. */
export interface Statements {
  /** id. Gives the request and the response in hexadecimal, and 'live' or 'expired'. */
  readonly find: string;
  /** Changes one row if the key is free. id, request, ttl, and on PostgreSQL the key's lock. */
  readonly claim: string;
  /** Where `claim` cannot take over an expired row: the same values, and two changed rows if it did. */
  readonly reclaim?: string;
  /** response, ttl, id, and on PostgreSQL the request. */
  readonly store: string;
  /** Gives 'in use', or fails on a lock, while a transaction has claimed the key. id, or on PostgreSQL its lock. */
  readonly probe: string;
  /** Removes one batch of expired rows. Where there is `expired`, it takes `count` of the ids that this gives. */
  prune(count: number): string;
  readonly expired?: string;
}

function repeat(text: string, count: number, separator: string): string {
  return Array<string>(count).fill(text).join(separator);
}

function postgres(table: string): Statements {
  const after = (ttl: string): string => `statement_timestamp() + ${ttl}::float8 * interval '1 millisecond'`;
  const insert = `insert into ${table} as stored (id, request, response, expires_at)`;
  return {
    find: `select encode(request, 'hex') as request, encode(response, 'hex') as response,
      case when expires_at > now() then 'live' else 'expired' end as state from ${table} where id = $1`,
    // The lock answers a duplicate at once, where the unique index would have it wait. The index is still needed, since
    // a snapshot may be older than the lock.
    claim: `${insert} select $1::bytea, $2::bytea, null, ${after('$3')} where pg_try_advisory_xact_lock($4::bigint)
      on conflict (id) do update set request = excluded.request, response = null, expires_at = excluded.expires_at
      where stored.expires_at <= statement_timestamp()`,
    // An UPDATE would read the index. Under serializable, requests with different keys would then conflict.
    store: `${insert} values ($3, $4, $1, ${after('$2')})
      on conflict (id) do update set response = excluded.response, expires_at = excluded.expires_at`,
    probe: "select case when pg_try_advisory_xact_lock_shared($1::bigint) then 'free' else 'in use' end as state",
    prune: () => `delete from ${table} where id = any (array(select id from ${table} where expires_at <= now()
      order by expires_at limit ${PRUNE_BATCH} for update skip locked))`,
  };
}

/** Only MariaDB runs this comment. MySQL has no such setting, so there a duplicate on another instance waits. */
const NO_WAIT = '/*M! set statement innodb_lock_wait_timeout = 0 for */';
const NO_WAIT_UNCHECKED = '/*M! set statement innodb_lock_wait_timeout = 0, sql_safe_updates = 0 for */';

function mysql(table: string): Statements {
  const now = 'utc_timestamp(3)';
  const after = `${now} + interval ? * 1000 microsecond`;
  // A locking read of an absent row would lock the gap, and so the keys of other requests.
  const claim = `${NO_WAIT} insert into ${table} (id, request, expires_at) values (?, ?, ${after})`;
  const ifExpired = (column: string): string => `${column} = if(expires_at <= ${now}, values(${column}), ${column})`;
  return {
    find: `select hex(request) as request, hex(response) as response,
      if(expires_at > ${now}, 'live', 'expired') as state from ${table} where id = ?`,
    claim,
    reclaim: `${claim} on duplicate key update ${['request', 'response', 'expires_at'].map(ifExpired).join(', ')}`,
    store: `update ${table} set response = ?, expires_at = ${after} where id = ?`,
    probe: `${NO_WAIT} select 'free' as state from ${table} where id = ? lock in share mode`,
    expired: `select hex(id) as id from ${table} where expires_at <= ${now} order by expires_at limit ${PRUNE_BATCH}`,
    // For `id in (…)` a small table is scanned, whatever the hint, and that locks its live rows and its gaps.
    prune: (count) => `${NO_WAIT_UNCHECKED} delete ${table}
      from (${repeat('select ? as due', count, ' union all ')}) as batch
      straight_join ${table} force index (primary) on id = due where expires_at <= ${now}`,
  };
}

function sqlite(table: string): Statements {
  const now = "cast(round((julianday('now') - 2440587.5) * 86400000) as integer)";
  return {
    find: `select hex(request) as request, nullif(hex(response), '') as response,
      case when expires_at > ${now} then 'live' else 'expired' end as state from ${table} where id = ?`,
    // A transaction that has read cannot wait for another process's write, so this one writes first.
    claim: `insert into ${table} (id, request, expires_at) values (?, ?, ${now} + ?)
      on conflict (id) do update set request = excluded.request, response = null, expires_at = excluded.expires_at
      where expires_at <= ${now}`,
    store: `update ${table} set response = ?, expires_at = ${now} + ? where id = ?`,
    probe: `delete from ${table} where id = ? and 0`,
    // Even a DELETE that finds nothing would take the one lock that all writers share.
    expired: `select hex(id) as id from ${table} where expires_at <= ${now} limit ${PRUNE_BATCH}`,
    prune: (count) => `delete from ${table} where expires_at <= ${now} and id in (${repeat('?', count, ', ')})`,
  };
}

export function statementsFor(dialect: Dialect, table: string): Statements {
  return { postgres, mysql, sqlite }[dialect](table);
}
