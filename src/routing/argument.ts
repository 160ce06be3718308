import { Annotation, lineage, type Class, type Member } from '../modules/annotation';
import { injectedParameters, marks } from '../modules/inject';
import { tokenName } from '../modules/token';
import type { RequestContext } from '../pipeline/request-context';
import type { RouteArgument } from '../pipeline/settings';
import type { Planning } from './feature';
import type { RouteEntry } from './route-entry';

/** One parameter of one route's handler. */
export interface ArgumentSite {
  readonly route: RouteEntry;
  readonly planning: Planning;
  readonly index: number;
  /** The type that the compiler recorded, if it recorded any. */
  readonly reflected: unknown;
}

/** Where a parameter's value comes from. */
export interface ArgumentSource {
  /** As a message shows it, such as `@Param('id')`. */
  readonly label: string;
  /** These three are for `route.args`. Without a `type`, it shows the one that the compiler recorded. */
  readonly kind: RouteArgument['source'];
  readonly name?: unknown;
  readonly type?: unknown;
  /** Whether it is read after BEGIN, just before the handler. Such a value cannot be a promise. */
  readonly late?: boolean;
  /** Reports the parameter's problems, and gives the function that reads its value or a promise of it. */
  plan(site: ArgumentSite): (ctx: RequestContext) => unknown;
}

export const argumentSources = new Annotation<{ readonly index: number; readonly source: ArgumentSource }>();

export function argument(source: ArgumentSource): ParameterDecorator {
  return (target, member, index) => argumentSources.add(target, member, { index, source });
}

export interface Parameter {
  readonly index: number;
  readonly source: ArgumentSource;
  readonly reflected: unknown;
}

/**
 * A method's decorated parameters in order; one with two decorators is listed twice. An override that decorates any
 * parameter replaces them all, and one that decorates none inherits them.
 */
export function parametersOf(type: Class, member: Member): Parameter[] {
  const decorates = (link: Class): boolean =>
    argumentSources.own(link, member).length > 0 || marks.own(link, member).length > 0;
  const owner = lineage(type).findLast(decorates) ?? type;
  const types = Reflect.getMetadata('design:paramtypes', owner.prototype as object, member) as unknown[] | undefined;
  const injected = marks.own(owner, member).length === 0 ? [] : [...injectedParameters(owner, member)];
  const sources = injected.map(([index, { token, optional }]) => {
    const plan: ArgumentSource['plan'] = ({ route, planning }) => {
      const dependency = planning.wiring.require(route.module, token, route.info.handler, optional);
      return (ctx) => dependency.get(ctx);
    };
    const name = typeof token === 'string' ? token : tokenName(token);
    return { index, source: { label: '@Inject()', kind: 'inject' as const, name, plan } };
  });
  return [...argumentSources.own(owner, member), ...sources]
    .map(({ index, source }) => ({ index, source, reflected: types?.[index] }))
    .sort((a, b) => a.index - b.index);
}

/** What `route.args` holds. A parameter with a default needs no decorator, and is listed if a later one has one. */
export function argumentsOf(method: RouteEntry['method']): readonly RouteArgument[] {
  const parameters = method === undefined ? [] : parametersOf(method.type, method.member);
  const described = Array.from({ length: (parameters.at(-1)?.index ?? -1) + 1 }, (_, at): RouteArgument => {
    const { source, reflected } = parameters.find(({ index }) => index === at) ?? {};
    const name = typeof source?.name === 'string' ? source.name : undefined;
    const fields = { source: source?.kind ?? 'none', name, type: source?.type ?? reflected };
    return Object.freeze(Object.defineProperty(fields, 'toJSON', { value: withoutType }));
  });
  return Object.freeze(described);
}

/** Routes get logged and sent as JSON, which has no form for a class and throws on a schema that refers to itself. */
function withoutType(this: RouteArgument): object {
  return { source: this.source, name: this.name };
}
