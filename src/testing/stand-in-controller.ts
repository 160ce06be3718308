import type { Class } from '../modules/annotation';
import type { RouteArgument } from '../pipeline/settings';
import { argument } from '../routing/argument';
import { Controller, Route } from '../routing/controller';
import { describedTags } from '../routing/route-entry';

/** What only a controller's method can have. */
export interface StandIn {
  /** What `ctx.args` holds once the handler is reached. */
  readonly args?: readonly unknown[] | undefined;
  /** What `ctx.route.args` says of each. The default `source` is `'custom'`. */
  readonly routeArgs?: readonly Partial<RouteArgument>[] | undefined;
  /** What `ctx.route.tags` holds. */
  readonly tags?: readonly string[] | undefined;
}

/** A controller whose one route takes every path, binds the given arguments and calls `handler`. */
export function standInController(
  method: string,
  { args = [], routeArgs = [], tags = [] }: StandIn,
  handler: () => unknown,
): Class {
  @Controller()
  class StandInController {
    @Route(method, '/*')
    handle(): unknown {
      return handler();
    }
  }

  describedTags.add(StandInController, undefined, tags);
  for (let index = 0; index < Math.max(args.length, routeArgs.length); index++) {
    const { source: kind = 'custom', name, type } = routeArgs[index] ?? {};
    const given = argument({ label: 'an argument', kind, name, type, plan: () => () => args[index] });
    given(StandInController.prototype, 'handle', index);
  }
  return StandInController;
}
