import type { TransactionOptions } from '../pipeline/settings';
import { argument } from '../routing/argument';
import type { RouteDecorator } from '../routing/controller';
import { setting } from '../routing/setting';

/**
 * Runs a route, each route of a controller, or a provider's method in a transaction. `false` switches an inherited
 * one off.
 *
 * @example
 * @Post() @Transactional({ isolation: 'serializable', retries: 3 })
 * transfer(@Body() transfer: Transfer) {}
 */
export function Transactional(options: TransactionOptions | boolean = true): RouteDecorator {
  return setting('transaction', options);
}

/**
 * Gives a handler its route's `Transaction`.
 *
 * @example
 * @Post() @Transactional()
 * create(@Tx() transaction: Transaction<PgDb>) {}
 */
export function Tx(): ParameterDecorator {
  return argument({
    label: '@Tx()',
    late: true,
    plan({ route: { info }, planning }) {
      if (info.transaction === false) {
        const cause = `@Tx() needs a transaction, and ${info.method} ${info.path} has none.`;
        planning.problems.add(
          'INVALID_ARGUMENT',
          info.handler,
          cause,
          'Add @Transactional(), or remove the parameter.',
        );
      }
      return (ctx) => ctx.transaction;
    },
  });
}
