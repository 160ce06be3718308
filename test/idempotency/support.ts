import { TransactionFactory, type AppOptions, type Context, type ModuleOptions, type RouteSettings } from 'holdfast';
import { transactionsOn } from 'holdfast/db';
import { Kysely, sql, SqliteDialect } from 'kysely';
import Database from 'libsql';
import { start } from '../support/app';

/** A database in memory, with a table for the work that must be done once. */
export async function database() {
  const file = new Database(':memory:');
  file.exec('create table work (id integer primary key)');
  const db = new Kysely<any>({ dialect: new SqliteDialect({ database: file as any }) });
  const factory = await transactionsOn(db);
  const count = async (table: string) =>
    (await sql<any>`select count(*) n from ${sql.table(table)}`.execute(db)).rows[0].n;
  return {
    db,
    factory,
    providers: [{ provide: TransactionFactory, useValue: factory }],
    work: () => db.insertInto('work').defaultValues().returning('id').executeTakeFirstOrThrow(),
    done: () => count('work'),
    keys: () => count('holdfast_idempotency_keys'),
  };
}

/** The header `x-user` holds the user, as JSON. */
export const authenticator = {
  authenticate: ({ headers }: Context) => JSON.parse(String(headers['x-user'] ?? '{"id":1}')),
};

export const keyed = { auth: 'required', authenticator, idempotent: true } as const;

export async function serveModule(module: ModuleOptions, options: AppOptions = {}, given?: Store) {
  const store = given ?? (await database());
  const providers = [...store.providers, ...(module.providers ?? [])];
  const started = await start({ ...module, providers }, { exposeErrors: true, ...options });
  const send = async (key: string | undefined, init: Sent = {}) => {
    const headers = { ...(key !== undefined && { 'idempotency-key': key }), ...init.headers };
    const response = await fetch(started.url + (init.path ?? '/'), {
      method: 'POST',
      redirect: 'manual',
      ...init,
      headers,
    });
    const bytes = Buffer.from(await response.arrayBuffer());
    const text = bytes.toString();
    const json = /json/.test(response.headers.get('content-type') ?? '') && text ? JSON.parse(text) : undefined;
    const replayed = response.headers.get('idempotent-replayed') === 'true';
    const state = response.headers.get('idempotency-status');
    return { status: response.status, headers: response.headers, bytes, text, json, code: json?.code, replayed, state };
  };
  return { ...store, ...started, send };
}

export type Store = Awaited<ReturnType<typeof database>>;
export type Sent = Omit<RequestInit, 'headers'> & { path?: string; headers?: Record<string, string> };

/** An app with one idempotent route, which does its work and then calls `handler`. */
export async function serve(
  handler: (ctx: Context, row: { id: number }) => unknown = (_ctx, row) => row,
  settings: RouteSettings & { path?: string; method?: string; host?: string } = {},
  options: AppOptions = {},
  given?: Store,
) {
  const store = given ?? (await database());
  const route = { method: 'POST', path: '/', ...keyed, ...settings };
  const routes = [{ ...route, handler: async (ctx: Context) => handler(ctx, await store.work()) }];
  return serveModule({ routes }, options, store);
}

export const json = (value: unknown): Sent => ({
  body: JSON.stringify(value),
  headers: { 'content-type': 'application/json' },
});
