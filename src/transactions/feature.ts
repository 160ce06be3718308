import { StateKey } from '../pipeline/request-context';
import type { Stage } from '../pipeline/stage';
import type { Feature, Planning, RoutePlanner } from '../routing/feature';
import { inEffect } from '../routing/settings';
import { Factories } from './factories';
import { TransactionManager } from './manager';
import { ProviderMethods } from './provider-methods';
import { RouteTransaction } from './route-transaction';
import { TRANSACTION_SETTING, type TransactionOptions } from './settings';
import { AppTransactions, Transactions } from './transactions';

export const transactions: Feature = {
  settings: { transaction: TRANSACTION_SETTING },
  plan: planTransactions,
  openapi({ transaction }) {
    if (transaction && transaction.retries)
      return { responses: { 409: { description: 'The request kept conflicting with others.' } } };
  },
};

const TRANSACTION = new StateKey<RouteTransaction>();
const begin: Stage = { intercept: (ctx, next) => ctx.stateOf(TRANSACTION)?.begin(next) ?? next(ctx) };

/** Sets an app up for transactions, and gives the function that plans each route's. */
function planTransactions(planning: Planning): RoutePlanner {
  const { app, wiring } = planning;
  const factories = Factories.of(planning);
  const manager = new TransactionManager(app, factories);
  const methods = new ProviderMethods(planning, factories, manager);

  wiring.builtin({ provide: Transactions, useValue: new AppTransactions(manager) });
  wiring.onConstruct(methods.wrap);
  for (const { type } of wiring.providerClasses()) methods.check(type);
  for (const { name, value } of wiring.providerValues()) methods.refuseValue(value, name);

  return ({ info, declared, method }) => {
    if (method !== undefined) methods.check(method.type);
    const [written] = inEffect(declared, 'transaction');
    const options = info.transaction;
    if (written === undefined && options === false) return undefined;
    // Options that leave this route out are checked all the same: a slip in `methods` would leave every route out.
    factories.check(options || (written?.value as TransactionOptions), written?.where ?? info.handler, true);
    return options === false ? undefined : { outer: settle(manager, options, info.method === '*'), inner: begin };
  };
}

function settle(manager: TransactionManager, options: TransactionOptions, anyMethod: boolean): Stage {
  const listed = anyMethod && Array.isArray(options.methods) ? (options.methods as unknown[]) : undefined;
  const methods = listed?.map((method) => String(method).toUpperCase());
  return {
    name: 'transaction',
    intercept(ctx, next) {
      if (methods?.includes(ctx.method) === false) return next(ctx);
      return ctx.setState(TRANSACTION, new RouteTransaction(manager, options, ctx)).settle(next);
    },
  };
}
