import type { Problems } from '../errors/problems';
import { FLAG, FUNCTION, isCount, isRecord, optional, type Rules } from '../errors/rules';
import type { Context } from '../pipeline/context';
import type { Key, ResolvedSettings } from '../pipeline/settings';
import type { RouteDecorator } from '../routing/controller';
import { inEffect, setting, type Inheritor, type SettingRule } from '../routing/settings';
import type { TransactionOptions } from '../transactions/settings';

declare module '../pipeline/settings' {
  interface RouteSettings {
    readonly idempotent?: IdempotentOptions | boolean;
  }
  interface ResolvedSettings {
    readonly idempotent: IdempotentOptions | false;
  }
}

export interface IdempotentOptions {
  /** Refuses a request that has no `Idempotency-Key`. */
  readonly required?: boolean;
  /** How long a response is kept for retries. The default is 24 hours. */
  readonly ttl?: number;
  /** Whose keys they are, in place of the user. Requests with the same scope can get each other's responses. */
  readonly scope?: (ctx: Context) => Key | Promise<Key>;
}

/**
 * Does a request's work once, however often it is sent with the same `Idempotency-Key`. The response is stored in the
 * route's transaction, which it implies. On a controller it applies to POST and PATCH, and `false` switches it off.
 *
 * @example
 * @Post('/orders') @Auth() @Idempotent()
 * place(@Body() order: NewOrder) {}
 */
export function Idempotent(options: IdempotentOptions | boolean = true): RouteDecorator {
  return setting('idempotent', options);
}

const DAY = 24 * 60 * 60 * 1000;
export const DEFAULT_TTL = DAY;
const MAX_TTL = 36_500 * DAY;

export const IDEMPOTENT_FIELDS: Rules = {
  required: FLAG,
  ttl: [optional((ttl) => isCount(ttl) && ttl <= MAX_TTL), 'a whole number of milliseconds, from 1 up to 100 years'],
  scope: FUNCTION,
};

export const IDEMPOTENT_SETTING: SettingRule<IdempotentOptions | false> = {
  expected: 'true or an object of options',
  accepts: (value) => value === true || isRecord(value),
  default: false,
  resolve,
};

export const SWITCH_OFF = 'switch the keys off here, with @Idempotent(false) or idempotent: false';
const INHERITED_BY = ['POST', 'PATCH'];
const WRITES = [...INHERITED_BY, 'PUT', 'DELETE'];
const READS = ['GET', 'HEAD', 'OPTIONS'];

/** The HTTP methods for which a route takes keys. */
export function keyedMethods({ method, where, declared }: Inheritor): readonly string[] {
  const [written] = inEffect(declared, 'idempotent');
  if (written === undefined || READS.includes(method)) return [];
  const own = written.where === where;
  if (method === '*') return own ? WRITES : INHERITED_BY;
  return own || INHERITED_BY.includes(method) ? [method] : [];
}

function resolve(inherited: ResolvedSettings, route: Inheritor, problems: Problems): Partial<ResolvedSettings> {
  const { method, where, declared } = route;
  const [written] = inEffect(declared, 'idempotent');
  const methods = keyedMethods(route);
  if (written === undefined || methods.length === 0) {
    if (written?.where === where) {
      const cause = `it is idempotent, but a ${method} request does no work that could be done twice.`;
      problems.add('INVALID_SETTING', where, cause, 'Remove the setting, or make the route a POST.');
    }
    return { idempotent: false };
  }
  const last = declared.findLast(({ key }) => key === 'transaction');
  if (last?.value === false && (last.where === written.where || declared.indexOf(last) > declared.indexOf(written))) {
    const cause = 'it is idempotent and its transaction is switched off, but a key is stored in the transaction.';
    problems.add('INVALID_SETTING', where, cause, `Keep the transaction, or ${SWITCH_OFF}.`);
  }
  const idempotent = written.value === true ? Object.freeze({}) : (written.value as IdempotentOptions);
  return { idempotent, transaction: transactionFor(last?.value, methods, method === '*') };
}

/** The route's own options, widened to the methods that take keys. */
function transactionFor(given: unknown, keyed: readonly string[], anyMethod: boolean): TransactionOptions {
  if (given === true) return Object.freeze({});
  if (!isRecord(given)) return Object.freeze(anyMethod ? { methods: keyed } : {});
  if (!Array.isArray(given.methods)) return given;
  const listed: unknown[] = given.methods;
  const missing = keyed.filter((method) => !listed.some((one) => String(one).toUpperCase() === method));
  return missing.length === 0 ? given : Object.freeze({ ...given, methods: [...(listed as string[]), ...missing] });
}
