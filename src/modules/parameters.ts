import type { Problems } from '../errors/problems';
import { isRecord } from '../errors/rules';
import { lineage, type Class } from './annotation';
import type { Need } from './binding';
import { injectables, marks } from './inject';
import { checkToken, isVague, signature } from './messages';
import { checkNestParameter, checkNestProperties } from './nest-providers';
import { tokenName } from './token';

interface Parameter {
  readonly token: unknown;
  readonly optional: boolean;
  /** The token was written down, not reflected. */
  readonly explicit: boolean;
  readonly unsupported?: string;
}

/** What a class's constructor takes, from Holdfast's decorators, tsyringe's, and the reflected types. */
export function constructorNeeds(type: Class, problems: Problems): Need[] {
  refuseProperties(type, problems);
  checkNestProperties(type, problems);
  const owner = lineage(type).findLast((link) => declaresConstructor(link, type)) ?? type;
  const reflected = Reflect.getOwnMetadata('design:paramtypes', owner) as unknown[] | undefined;
  const parameters = readParameters(owner, reflected);
  return parameters.map(({ token, optional, explicit, unsupported }, index) => {
    if (!checkNestParameter(owner, index, { token, optional, explicit }, problems)) return NOTHING;
    // `length` stops at the first default value, which can stand in for what cannot be injected.
    const hasDefault = index >= owner.length;
    if (!explicit && hasDefault && (reflected === undefined || isVague(token))) return NOTHING;
    const where = signature(tokenName(type), parameters, index);
    if (unsupported !== undefined) {
      const fix = 'Provide the finished value with a factory, and use @Inject(token).';
      problems.add('INVALID_PROVIDER', where, `tsyringe's ${unsupported} is not supported.`, fix);
    } else if (!explicit && reflected === undefined) {
      reportMissingMetadata(type, owner, problems);
    } else if (checkToken(problems, where, `argument ${index + 1}`, token)) {
      return { token, optional };
    }
    return NOTHING;
  });
}

export const NOTHING: Need = { token: undefined, optional: true };

function readParameters(owner: Class, reflected: readonly unknown[] | undefined): Parameter[] {
  const written = marks.own(owner);
  const foreign = tsyringeTokens(owner) ?? {};
  const indexes = [...written.map(({ index }) => Number(index)), ...Object.keys(foreign).map(Number)];
  const length = Math.max(reflected?.length ?? owner.length, ...indexes.map((index) => index + 1));
  return Array.from({ length }, (_, index) => {
    const own = written.filter((mark) => mark.index === index);
    const optional = own.some((mark) => mark.optional);
    const named = own.find((mark) => 'token' in mark);
    if (named !== undefined) return { token: named.token, optional, explicit: true };
    const descriptor = foreign[index];
    if (!isRecord(descriptor)) return { token: reflected?.[index], optional, explicit: false };
    return {
      token: undelay(descriptor.token),
      optional: optional || descriptor.isOptional === true,
      explicit: true,
      unsupported: 'transform' in descriptor ? '@injectWithTransform' : descriptor.multiple ? '@injectAll' : undefined,
    };
  });
}

function tsyringeTokens(type: Class): Record<number, unknown> | undefined {
  return Reflect.getOwnMetadata('injectionTokens', type) as Record<number, unknown> | undefined;
}

/** The class behind tsyringe's `delay(() => Class)`. */
function undelay(token: unknown): unknown {
  return isRecord(token) && typeof token.wrap === 'function' ? (token.wrap as () => unknown)() : token;
}

/** Whether `link`, which is `type` or a base of it, has a constructor that does more than pass its arguments up. */
function declaresConstructor(link: Class, type: Class): boolean {
  if (Reflect.hasOwnMetadata('design:paramtypes', link) || marks.own(link).length > 0) return true;
  if (tsyringeTokens(link) !== undefined) return true;
  if (link === type && link.length > 0) return true;
  // Bases that are not written as classes, such as EventEmitter and Map, take only optional arguments.
  const source = Function.prototype.toString.call(link);
  if (!source.startsWith('class')) return false;
  return link.length > 0 || (/(?<![.\w])constructor\s*\(/.test(source) && !/\bsuper\(\.\.\./.test(source));
}

function reportMissingMetadata(type: Class, owner: Class, problems: Problems): void {
  const compile =
    'set "emitDecoratorMetadata": true in tsconfig.json and compile with tsc or SWC (tsx and esbuild emit no ' +
    'metadata), or put @Inject(token) on every parameter.';
  const decorated = injectables.own(owner).length > 0 || marks.own(owner).length > 0;
  problems.add(
    'MISSING_METADATA',
    tokenName(type),
    `the parameter types of ${owner === type ? 'its constructor' : `the constructor of ${owner.name}`} are unknown.`,
    decorated
      ? `To record them, ${compile}`
      : `Add @Injectable() to ${tokenName(owner)}, or use a factory if the class is not yours. If it has a decorator, ${compile}`,
  );
}

function refuseProperties(type: Class, problems: Problems): void {
  for (const member of marks.members(type)) {
    if (marks.all(type, member).every(({ index }) => typeof index === 'number')) continue;
    const cause = 'properties are not injected.';
    const fix = `Make it a parameter: constructor(@Inject(token) private readonly ${String(member)}: …).`;
    problems.add('INVALID_PROVIDER', `${tokenName(type)}.${String(member)}`, cause, fix);
  }
}
