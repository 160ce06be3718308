import 'reflect-metadata';
import { Annotation, lineage, type Class, type Member } from './annotation';
import type { Scope } from './provider';
import type { Token } from './token';

/** What `@Inject` or `@Optional` recorded. A property has no `index`; a `token` key may hold `undefined`. */
interface Mark {
  readonly index: unknown;
  readonly token?: unknown;
  readonly injects?: true;
  readonly optional?: true;
}

export const injectables = new Annotation<{ readonly scope?: Scope }>();
export const marks = new Annotation<Mark>();

/**
 * Marks a class whose constructor takes providers. A module must still list it in `providers`.
 *
 * @example
 * @Injectable({ scope: 'request' })
 * class Tenant {
 *   constructor(readonly ctx: Context) {}
 * }
 */
export function Injectable(options: { readonly scope?: Scope } = {}): ClassDecorator {
  return (target) => injectables.add(target, undefined, options);
}

/**
 * Injects a token's value into a parameter of a constructor or a handler. With no token, the parameter's class is used.
 *
 * @example
 * constructor(@Inject(PORT) private readonly port: number) {}
 */
export function Inject(...token: [token?: Token]): ParameterDecorator {
  const named = token.length > 0 ? { token: token[0] } : {};
  return (target, member, index) => marks.add(target, member, { index, injects: true, ...named });
}

/**
 * Injects `undefined` when the module sees no such provider.
 *
 * @example
 * constructor(@Optional() private readonly mailer?: Mailer) {}
 */
export function Optional(): ParameterDecorator {
  return (target, member, index) => marks.add(target, member, { index, optional: true });
}

/** The parameters of a method that have `@Inject`. A token is unchecked: `Wiring.require` reports a bad one. */
export function injectedParameters(type: Class, member: Member): Map<number, { token: Token; optional: boolean }> {
  const found = new Map<number, { token: Token; optional: boolean }>();
  const owner = lineage(type).findLast((link) => marks.own(link, member).length > 0);
  if (owner === undefined) return found;
  const written = marks.own(owner, member);
  const types = Reflect.getOwnMetadata('design:paramtypes', owner.prototype as object, member) as unknown[] | undefined;
  for (const mark of written) {
    if (!mark.injects || typeof mark.index !== 'number') continue;
    found.set(mark.index, {
      token: ('token' in mark ? mark.token : (types?.[mark.index] ?? Object)) as Token,
      optional: written.some((other) => other.optional && other.index === mark.index),
    });
  }
  return found;
}
