import type { Problems } from '../errors/problems';
import type { ModuleNode } from '../modules/graph';
import type { Wiring } from '../modules/wiring';
import type { AppState } from '../pipeline/app-state';
import type { RequestContext } from '../pipeline/request-context';
import type { RouteInfo } from '../pipeline/settings';
import type { Stage } from '../pipeline/stage';
import type { RouteEntry } from './route-entry';
import type { SettingRules } from './settings';

/** All that the rest of Holdfast knows of a feature. `app/stage-order.ts` lists them. */
export interface Feature {
  readonly settings?: SettingRules;
  /** Runs once for each app, and gives the function that plans each of its routes. */
  plan(planning: Planning): RoutePlanner;
  openapi?(route: RouteInfo): OpenApiPart | undefined;
  /** What decides who may use the route. Two routes that are guarded alike give the same values. */
  guards?(route: RouteInfo): readonly unknown[];
}

export type RoutePlanner = (route: RouteEntry) => RouteStages | undefined;

/** What a feature adds to one route. Stages in the same place run in the order of their features. */
export interface RouteStages {
  /** Runs first, while the user may not be known yet. */
  readonly early?: Stage | undefined;
  /** Runs once the user is known, outside the route's interceptors. */
  readonly outer?: Stage | undefined;
  /** Runs inside the interceptors, where a throw takes back what was done to the response. */
  readonly inner?: Stage | undefined;
  /** Calls the handler. Only the feature that knows a kind of handler gives this. */
  readonly invoke?: Invoke;
}

export type Invoke = (ctx: RequestContext) => unknown;

/** OpenAPI Header Objects by name. */
export type OpenApiHeaders = Readonly<Record<string, object>>;

/** What a feature adds to a route's OpenAPI operation. */
export interface OpenApiPart {
  /** Limits it to these HTTP methods, on a route that takes any. */
  readonly methods?: readonly string[];
  readonly extensions?: Readonly<Record<`x-${string}`, unknown>>;
  readonly parameters?: readonly { readonly name: string; readonly in: 'query' | 'header' }[];
  /** By status, or `false` to leave one out. From 400 up, each gets the body of the route's errors. */
  readonly responses?: Readonly<Record<number, { description: string; headers?: OpenApiHeaders } | false>>;
  /** Further causes of an error, which are told beside whatever else leads to its status. */
  readonly causes?: Readonly<Record<number, { description: string; headers?: OpenApiHeaders }>>;
  /** Those of every success. */
  readonly headers?: OpenApiHeaders;
  /** Security Scheme Objects by name, any one of which will do. With `optional`, so will none. */
  readonly security?: { readonly schemes: Readonly<Record<string, object>>; readonly optional: boolean };
}

export function openApiHeader(description: string, type = 'string'): object {
  return { description, schema: { type } };
}

/** What a feature is given to plan its stages. Planning constructs no provider: `inspectModule` does it too. */
export interface Planning {
  readonly root: ModuleNode;
  readonly problems: Problems;
  readonly wiring: Wiring;
  readonly app: AppState;
  /** Whether plugins add interceptors to those that the route table lists. */
  readonly hasPluginInterceptors: boolean;
  /** The app's options. A check that was not given them assumes that they are right. */
  readonly options:
    { readonly signingKeys?: readonly (string | Uint8Array)[]; readonly createTables?: boolean } | undefined;
  /** Runs `check` once the providers are built and before the port opens. It may add problems. */
  whenStarted(check: () => void): void;
  /** Runs `task` once those checks have passed. It may throw a `StartupError`. */
  beforeServing(task: () => Promise<void>): void;
}
