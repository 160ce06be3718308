import type { Problems } from '../errors/problems';
import type { ModuleNode } from '../modules/graph';
import type { Wiring } from '../modules/wiring';
import type { AppState } from '../pipeline/app-state';

/** What a feature is given to plan its stages. Planning constructs no provider: `inspectModule` does it too. */
export interface Planning {
  readonly root: ModuleNode;
  readonly problems: Problems;
  readonly wiring: Wiring;
  readonly app: AppState;
  /** Whether plugins add interceptors to those that the route table lists. */
  readonly hasPluginInterceptors: boolean;
  /** Runs `check` once the providers are built and before the port opens. It may add problems. */
  whenStarted(check: () => void): void;
}
