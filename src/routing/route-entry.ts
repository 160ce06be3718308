import type { Class, Member } from '../modules/annotation';
import type { ModuleNode } from '../modules/graph';
import type { RouteInfo } from '../pipeline/settings';
import type { Declared } from './cascade';
import type { Pattern } from './pattern';

/** A row of the route table, with what start-up needs to compile it. */
export interface RouteEntry {
  readonly info: RouteInfo;
  readonly pattern: Pattern;
  readonly module: ModuleNode;
  /** Every setting written on the way to the route, outermost first. `inEffect` picks those of one key. */
  readonly declared: readonly Declared[];
  /** The controller's method. A function route and a module's mount have `handler` instead. */
  readonly method?: { readonly type: Class; readonly member: Member };
  readonly handler?: unknown;
  /** `false` for a mount whose output goes straight to the client. */
  readonly buffer?: boolean;
}
