import { Annotation, type Class, type Member } from '../modules/annotation';
import type { ModuleNode } from '../modules/graph';
import type { InterceptorDescription } from '../pipeline/interceptor';
import type { RouteRuntime } from '../pipeline/request-context';
import type { RouteInfo } from '../pipeline/settings';
import type { Step } from '../pipeline/stage';
import type { HostPattern } from './host';
import type { Pattern } from './pattern';
import type { Declared } from './settings';

/** A row of the route table, with what start-up needs to compile it. */
export interface RouteEntry {
  readonly info: RouteInfo;
  readonly pattern: Pattern;
  readonly host?: HostPattern | undefined;
  readonly module: ModuleNode;
  /** Every setting written on the way to the route, outermost first. `inEffect` picks those of one key. */
  readonly declared: readonly Declared[];
  /** The controller's method. A function route and a module's mount have `handler` instead. */
  readonly method?: { readonly type: Class; readonly member: Member };
  readonly handler?: unknown;
  /** `false` for a mount whose output goes straight to the client. */
  readonly buffer?: boolean;
  /** Whether a mount throws the errors that its handler does not handle. */
  readonly forwardErrors?: boolean;
  /** The interceptors that apply to the route, outermost first. Planning fills it. */
  readonly described: InterceptorDescription[];
}

const entries = new WeakMap<RouteInfo, RouteEntry>();

export function routeEntry(fields: Omit<RouteEntry, 'described'>): RouteEntry {
  const entry = { ...fields, described: [] };
  entries.set(entry.info, entry);
  return entry;
}

/** The entry behind a row of the public table. */
export function entryOf(info: RouteInfo): RouteEntry | undefined {
  return entries.get(info);
}

/** A route, ready to serve. */
export interface CompiledRoute {
  readonly entry: RouteEntry;
  readonly runtime: RouteRuntime;
  readonly serve: Step;
}

/** What a decorator recorded on the route's method. A function route has none. */
export function writtenOn<T>({ method }: RouteEntry, annotation: Annotation<T>): readonly T[] {
  return method ? annotation.nearest(method.type, method.member) : [];
}

/** What `@Describe` says of tags. It is kept here so that the route table needs nothing of `holdfast/openapi`. */
export const describedTags = new Annotation<unknown>();

/** A method's tags replace its controller's, which replace the controller's name. */
export function tagsOf(method: RouteEntry['method']): readonly string[] {
  if (method === undefined) return Object.freeze([]);
  const name = method.type.name.replace(/(?<=.)Controller$/, '');
  const shared = describedTags.all(method.type).at(-1) ?? (name ? [name] : []);
  const tags = [shared, ...describedTags.all(method.type, method.member)].at(-1);
  // Anything but a list of strings is refused when the document is made.
  return Object.freeze(Array.isArray(tags) ? tags.filter((tag) => typeof tag === 'string') : []);
}
