import type { RequestListener } from 'node:http';
import type { Class } from '../modules/annotation';
import { defineModule, type ModuleStructure } from '../modules/graph';
import type { Context } from '../pipeline/context';
import type { RouteSettings } from '../pipeline/settings';
import type { Urls } from './links/urls';

/** A route that needs no controller. */
export interface FunctionRoute extends RouteSettings {
  readonly method: string | readonly string[];
  readonly path: string;
  readonly name?: string;
  readonly handler: (ctx: Context) => unknown;
}

/** An `App`, as far as a mount needs it. */
export interface MountedApp {
  readonly handler: RequestListener;
  readonly urls: Urls;
  close(): Promise<void>;
}

export interface MountOptions extends RouteSettings {
  readonly path: string;
  readonly name?: string;
  /** Another `App`, a handler from `holdfast/web`, or a function of your own. It sees the path without the prefix. */
  readonly handler: MountedApp | ((ctx: Context) => unknown);
  /** `false` streams a foreign handler's output instead of holding it. */
  readonly buffer?: boolean;
  /** Throws the errors that a mounted `App` or Express app does not handle, so that this app answers them. */
  readonly forwardErrors?: boolean;
}

interface ModuleRoutes extends RouteSettings {
  readonly routes?: readonly FunctionRoute[];
  readonly mounts?: readonly MountOptions[];
  /** Starts the path of each route of this module and of its children. */
  readonly prefix?: string;
  /** Starts the name of each route of this module and of its children. */
  readonly namePrefix?: string;
  /** Names for `Urls` that this app does not serve, such as `{ help: 'https://help.example.com/:page' }`. */
  readonly links?: Readonly<Record<string, string>>;
}

export interface ModuleOptions extends ModuleStructure<ModuleRoutes>, ModuleRoutes {}

/** A module class with keys that add to those of its decorator. */
export interface ConfigurableModule extends ModuleOptions {
  readonly module: Class;
}

/**
 * Groups controllers and providers, and gives their routes a prefix and settings.
 *
 * @example
 * @Module({ imports: [DatabaseModule], controllers: [UsersController], providers: [Users], prefix: '/api' })
 * class AppModule {}
 */
export function Module(options: ModuleOptions = {}): ClassDecorator {
  return (target) => defineModule(target as unknown as Class, options);
}
