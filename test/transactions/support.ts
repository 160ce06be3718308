import { TransactionFactory, Transactions } from 'holdfast';
import type { Context, RouteSettings, Transaction, TransactionOptions } from 'holdfast';
import { start } from '../support/app';

export { gate } from '../db/contract';

type Step = 'begin' | 'commit' | 'rollback' | 'savepoint' | 'rollbackTo';

export const conflict = () => Object.assign(new Error('could not serialize access'), { code: '40001' });
export const fail = (message = 'no'): never => {
  throw new Error(message);
};

/** A factory that records its steps, and whose steps can be held up or made to fail at an exact moment. */
export class Scripted extends TransactionFactory<string> {
  readonly db: string;
  readonly events: string[] = [];
  readonly calls: { options: TransactionOptions; ctx?: Context }[] = [];
  readonly on: Partial<Record<Step, () => unknown>> = {};

  constructor(readonly name = 'main') {
    super();
    this.db = `${name} pool`;
  }

  async begin(options: TransactionOptions, ctx?: Context): Promise<Transaction<string>> {
    const number = this.calls.push({ options, ctx });
    const step = (name: Step) => async () => {
      this.events.push(name);
      await this.on[name]?.();
    };
    await step('begin')();
    return {
      db: `${this.name} ${number}`,
      commit: step('commit'),
      rollback: step('rollback'),
      savepoint: step('savepoint'),
      rollbackTo: step('rollbackTo'),
    };
  }
}

export type Handler = (ctx: Context, transactions: Transactions<string>) => unknown;

/** An app with one transactional route. */
export async function serve(handler: Handler = () => {}, settings: RouteSettings = {}, appOptions = {}) {
  const factory = new Scripted();
  const started = await start(
    {
      providers: [{ provide: TransactionFactory, useValue: factory }],
      routes: [
        { method: 'POST', path: '/', handler: (ctx) => handler(ctx, transactions), transaction: true, ...settings },
      ],
    },
    { exposeErrors: true, ...appOptions },
  );
  const transactions = started.app.get(Transactions) as Transactions<string>;
  const post = () => started.app.inject({ method: 'POST', url: '/' });
  return { ...started, factory, events: factory.events, transactions, post };
}
