import { Problems } from '../errors/problems';
import { checkFields, optional, type Rules } from '../errors/rules';
import type { Class } from '../modules/annotation';
import { isThenable } from '../modules/promises';
import type { Token, TypedToken } from '../modules/token';
import type { Dependency } from '../modules/wiring';
import type { Context } from '../pipeline/context';
import type { RequestContext } from '../pipeline/request-context';
import type { Planning } from '../routing/feature';
import type { Authenticator } from './settings';

/** The values that a list of tokens stands for. */
type Injected<Tokens extends readonly Token[]> = {
  -readonly [Index in keyof Tokens]: Tokens[Index] extends Class<infer T>
    ? T
    : Tokens[Index] extends TypedToken<infer T>
      ? T
      : unknown;
};

/** The options that every ready-made authenticator has. */
export interface Verifying<Credentials extends unknown[], Tokens extends readonly Token[]> {
  /** Providers that `verify` gets after `ctx`, as the module where the authenticator is set sees them. */
  readonly inject?: Tokens;
  /** Gives the user that the credentials belong to, or a promise of it. Anything falsy is no user. */
  verify(...args: [...Credentials, ctx: Context, ...Injected<Tokens>]): unknown;
}

/** A symbol, since a user's authenticator may have a method of any name. */
export const CHECK = Symbol('check');

export interface ReadyMade extends Authenticator {
  /** What is wrong with a ready-made authenticator's options. Start-up reports it with everything else. */
  readonly problems?: Problems;
  /** A provider that must exist, such as a plugin's. */
  readonly needs?: Token;
  /** Reports what is wrong with it in this app. `where` is the place that sets it. */
  [CHECK]?(planning: Planning, where: string): void;
  /** The providers that `verify` wants, and the authenticator that has them. */
  readonly injection?: { readonly tokens: readonly Token[]; bind(values: readonly unknown[]): Authenticator };
}

type Verify = (...args: unknown[]) => unknown;

const COMMON: Rules = {
  verify: [(verify) => typeof verify === 'function', 'a function that returns the user, or nothing'],
  inject: [optional(Array.isArray), 'a list of tokens'],
};

/**
 * Builds a ready-made authenticator if its options fit `rules`. `build` gets the `verify` to call, with the credentials
 * and then the context.
 */
export function readyMade(
  name: string,
  options: unknown,
  rules: Rules,
  build: (verify: Verify) => Authenticator,
): Authenticator {
  const found = new Problems();
  const given = typeof options === 'object' && options !== null ? options : {};
  checkFields(name, given, { ...COMMON, ...rules }, 'authenticator', found);
  if (found.size > 0) {
    const broken: ReadyMade = { problems: found, authenticate: () => found.throwIfAny() };
    return broken;
  }
  const { inject: tokens = [] } = given as { inject?: readonly Token[] };
  const verify = (given as { verify: Verify }).verify.bind(given);
  if (tokens.length === 0) return Object.freeze(build(verify));
  const unbound = (): never => {
    throw new Error(
      `${name} has \`inject\`, so it must be a route's authenticator itself, and not be called by another.`,
    );
  };
  const injecting: ReadyMade = {
    ...build(unbound),
    injection: { tokens, bind: (values) => build((...args) => verify(...args, ...values)) },
  };
  return Object.freeze(injecting);
}

/** A ready-made authenticator with its providers: bound once if they are singletons, else for each request. */
export function injected(
  { challenge }: Authenticator,
  injection: NonNullable<ReadyMade['injection']>,
  wanted: readonly Dependency<unknown>[],
): Authenticator {
  let shared: Authenticator | undefined;

  // One at a time, so that a provider that throws leaves no other's promise unhandled.
  function gather(ctx: RequestContext, values: unknown[]): unknown {
    const next = wanted[values.length];
    if (next === undefined) return injection.bind(values).authenticate(ctx);
    if (!next.perRequest) return gather(ctx, [...values, next.value]);
    const value = next.get(ctx);
    return isThenable(value) ? value.then((made) => gather(ctx, [...values, made])) : gather(ctx, [...values, value]);
  }

  return {
    challenge,
    authenticate(ctx) {
      if (shared === undefined && wanted.some(({ perRequest }) => perRequest)) return gather(ctx as RequestContext, []);
      return (shared ??= injection.bind(wanted.map(({ value }) => value))).authenticate(ctx);
    },
  };
}
