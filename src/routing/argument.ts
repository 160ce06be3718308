import { Annotation } from '../modules/annotation';
import type { RequestContext } from '../pipeline/request-context';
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
  /** Whether it is read after BEGIN, just before the handler. Such a value cannot be a promise. */
  readonly late?: boolean;
  /** Reports the parameter's problems, and gives the function that reads its value or a promise of it. */
  plan(site: ArgumentSite): (ctx: RequestContext) => unknown;
}

export const argumentSources = new Annotation<{ readonly index: number; readonly source: ArgumentSource }>();

export function argument(source: ArgumentSource): ParameterDecorator {
  return (target, member, index) => argumentSources.add(target, member, { index, source });
}
