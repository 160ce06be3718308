import { isThenable } from '../../modules/thenable';
import type { Dependency } from '../../modules/wiring';
import type { RequestContext } from '../../pipeline/request-context';
import type { Authenticator } from '../../pipeline/settings';
import type { ReadyMade } from './described';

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
