import { METHODS } from 'node:http';
import { inspect } from 'node:util';
import { FLAG, isRecord, MAX_TIMER, type Rule } from '../errors/rules';
import { suggest } from '../errors/suggestions';
import { isToken, type Token } from '../modules/token';
import { argument } from '../routing/argument';
import type { RouteDecorator } from '../routing/controller';
import { setting, type SettingRule } from '../routing/settings';

declare module '../pipeline/settings' {
  interface OtherSources {
    readonly transaction: true;
  }
  interface RouteSettings {
    readonly transaction?: TransactionOptions | boolean;
  }
  interface ResolvedSettings {
    readonly transaction: TransactionOptions | false;
  }
}

declare module '../pipeline/events' {
  interface AppEvents {
    readonly transaction: { readonly outcome: 'committed' | 'rolled_back' | 'unknown' };
  }
}

export interface TransactionOptions {
  readonly isolation?: 'read committed' | 'repeatable read' | 'serializable';
  readonly readOnly?: boolean;
  /** How long the transaction may stay open. */
  readonly timeout?: number;
  /** How often to run again after a serialization failure or a deadlock. */
  readonly retries?: number;
  /** What to do inside another transaction: be part of it (the default), take a savepoint, or begin a separate one. */
  readonly propagation?: 'join' | 'nested' | 'new';
  /** Limits an inherited setting to these HTTP methods. */
  readonly methods?: readonly string[];
  /** The token of another database's factory. */
  readonly factory?: Token;
  /** Handed to the factory as it is. */
  readonly extra?: unknown;
}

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
    kind: 'transaction',
    late: true,
    plan({ route: { info }, planning }) {
      if (info.transaction === false) {
        const cause = `@Tx() needs a transaction, and ${info.method} ${info.path} has none.`;
        const fix = 'Add @Transactional(), or remove the parameter.';
        planning.problems.add('INVALID_ARGUMENT', info.handler, cause, fix);
      }
      return (ctx) => ctx.transaction;
    },
  });
}

export const TRANSACTION_SETTING: SettingRule<TransactionOptions | false> = {
  expected: 'true or an object of options',
  accepts: (value) => value === true || isRecord(value),
  default: false,
  onProviders: '@Transactional()',
  resolve: ({ transaction }, { method }) => ({ transaction: transactionFor(transaction, method) }),
};

function transactionFor(given: TransactionOptions | boolean, method: string): TransactionOptions | false {
  if (typeof given === 'boolean') return given && Object.freeze({});
  const { methods } = given;
  const covered =
    !Array.isArray(methods) || method === '*' || methods.some((one) => String(one).toUpperCase() === method);
  return covered && given;
}

const oneOf = (...values: string[]): Rule => [(value) => values.includes(value as string), `'${values.join("', '")}'`];
const isMethod = (value: unknown): boolean => typeof value === 'string' && METHODS.includes(value.toUpperCase());

const RULES: Readonly<Record<keyof TransactionOptions, Rule>> = {
  isolation: oneOf('read committed', 'repeatable read', 'serializable'),
  readOnly: FLAG,
  timeout: [(value) => typeof value === 'number' && value >= 1 && value <= MAX_TIMER, `1 to ${MAX_TIMER} milliseconds`],
  retries: [(value) => Number.isInteger(value) && (value as number) >= 0, 'a whole number from 0'],
  propagation: oneOf('join', 'nested', 'new'),
  methods: [(value) => Array.isArray(value) && value.length > 0 && value.every(isMethod), 'a list of HTTP methods'],
  factory: [isToken, "the token of a TransactionFactory's provider"],
  extra: [() => true, 'anything'],
};

/** The cause and the fix of each mistake in `options`. */
export function mistakesIn(options: unknown, onRoute: boolean): [cause: string, fix: string][] {
  if (!isRecord(options)) {
    return [[`the transaction's options cannot be ${inspect(options)}.`, 'Give an object.']];
  }
  return Object.entries(options).flatMap(([key, value]): [string, string][] => {
    if (!Object.hasOwn(RULES, key))
      return [[`'${key}' is not a transaction option.`, suggest(key, Object.keys(RULES))]];
    // An undefined token comes from a circular import, and would mean the wrong database.
    if (value === undefined && key !== 'factory') return [];
    if (key === 'methods' && !onRoute) return [["'methods' has no meaning outside a route.", 'Remove it.']];
    const [accepts, expected] = RULES[key as keyof TransactionOptions];
    if (accepts(value)) return [];
    return [[`the transaction's '${key}' cannot be ${inspect(value, { depth: 1 })}.`, `It takes ${expected}.`]];
  });
}
