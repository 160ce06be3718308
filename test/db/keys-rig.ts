import { randomUUID } from 'node:crypto';
import { createApp, Module, TransactionFactory, Transactions } from 'holdfast';
import type { App, AppOptions, Context, RouteSettings } from 'holdfast';
import { until } from '../support/process';
import type { Dialect, Subject } from './contract';

export const KEYS = 'holdfast_idempotency_keys';

export const range = (length: number) => Array.from({ length }, (_, index) => index + 1);
export const newKey = (): string => randomUUID();

/** The statement that makes every stored key an expired one. */
export function expireAll(dialect: Dialect): string {
  return `update ${KEYS} set expires_at = ${dialect === 'sqlite' ? 1 : "'2001-01-01'"}`;
}

export interface Answer {
  status: number;
  bytes: Buffer;
  headers: Record<string, unknown>;
  /** Such as '201', '201 replayed' or '409 IDEMPOTENCY_KEY_IN_USE in-use'. */
  summary: string;
}

export type Handler = (ctx: Context, instance: Instance) => unknown;

/** Stores the row that the query names, and answers with a text that no other run gives. */
export const addRow: Handler = async (ctx, instance) => {
  await instance.insert(ctx.query.id);
  return { run: randomUUID() };
};

/** One instance of an app that has one route with keys. */
export class Instance {
  app!: App;
  transactions!: Transactions<any>;
  handler = addRow;
  /** How often the handler has started. */
  runs = 0;
  /** The message of each line that was logged as an error. */
  readonly errors: string[] = [];

  constructor(readonly subject: Subject) {}

  async start(settings: RouteSettings = {}, options: AppOptions = {}): Promise<this> {
    const handler = (ctx: Context) => ((this.runs += 1), this.handler(ctx, this));
    const idempotent = { scope: () => 'everyone', ...(settings.idempotent as object) };
    @Module({
      providers: [{ provide: TransactionFactory, useValue: this.subject.factory }],
      routes: [{ method: 'POST', path: '/', handler, ...settings, idempotent }],
    })
    class Root {}
    const logger = { level: 'error', stream: { write: (line: string) => void this.errors.push(JSON.parse(line).msg) } };
    this.app = await createApp(Root, { logger, exposeErrors: true, shutdown: { signals: false }, ...options });
    this.transactions = this.app.get(Transactions);
    return this;
  }

  async post(key: string | undefined, id: number | string = 1): Promise<Answer> {
    const sent = key === undefined ? {} : { 'idempotency-key': key };
    const answer = await this.app.inject({ method: 'POST', url: `/?id=${id}`, headers: sent });
    const { statusCode: status, headers, rawPayload: bytes } = answer;
    const code = status >= 400 && answer.json().code;
    const parts = [status, code, headers['idempotent-replayed'] && 'replayed', headers['idempotency-status']];
    return { status, bytes, headers, summary: parts.filter(Boolean).join(' ') };
  }

  async summary(key: string | undefined, id: number | string = 1): Promise<string> {
    return (await this.post(key, id)).summary;
  }

  sql(text: string): Promise<any[]> {
    return this.subject.sql(this.subject.add ? undefined : this.transactions.db, text);
  }

  async insert(id: unknown): Promise<void> {
    await (this.subject.add?.(Number(id)) ?? this.sql(`insert into items (id) values (${Number(id)})`));
  }

  async stored(): Promise<number[]> {
    return (await this.subject.outside('select id from items order by id')).map(({ id }) => Number(id));
  }
}

/** Closes the apps, and then their databases, whose connections must be at rest. */
export async function closeAll(instances: Instance[]): Promise<void> {
  const subjects = [...new Set(instances.map(({ subject }) => subject))];
  try {
    await Promise.all(instances.map(({ app }) => app?.close()));
    for (const subject of subjects) await until(() => subject.atRest(), 10_000);
  } finally {
    await Promise.all(subjects.map((subject) => subject.close()));
  }
}

export const IN_USE = '409 IDEMPOTENCY_KEY_IN_USE in-use';

/** Expects that one of the answers did the work, and that each other is its replay or was told to wait. */
export function expectOnce(answers: Answer[]): void {
  expect(answers.map(({ summary }) => summary).filter((it) => it !== '201 replayed' && it !== IN_USE)).toEqual(['201']);
  expect(new Set(answers.filter(({ status }) => status === 201).map(({ bytes }) => String(bytes))).size).toBe(1);
}
