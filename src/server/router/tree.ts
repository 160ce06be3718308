import createRouter from 'find-my-way';
import { ignore } from '../../modules/promises';
import type { Params, Registration } from './registrations';

/** A plain Fastify route. */
export interface Foreign {
  readonly methods: readonly string[];
  readonly url: string;
  /** Whether it takes only some hosts or versions, and so can share its path. */
  readonly constrained: boolean;
}

export interface Found {
  /** Absent for a plain Fastify route. */
  readonly own?: Registration;
  readonly template: string;
  readonly params: Params;
}

export interface TreeOptions {
  readonly ignoreDuplicateSlashes?: boolean | undefined;
  readonly useSemicolonDelimiter?: boolean | undefined;
  readonly maxParamLength?: number;
}

type Method = createRouter.HTTPMethod;

/** Some routes, in a router of the kind that Fastify has. With `fold` it holds their paths in lower case. */
export class Tree {
  readonly #finder: ReturnType<typeof createRouter>;

  constructor(
    own: readonly Registration[],
    foreign: readonly Foreign[],
    options: TreeOptions,
    private readonly fold = false,
  ) {
    this.#finder = createRouter({ ...options, allowUnsafeRegex: true, querystringParser: ignore });
    for (const one of [...own, ...foreign]) {
      const url = one.url === '*' ? '/*' : one.url;
      for (const method of one.methods as Method[]) {
        try {
          this.#finder.on(method, fold ? url.toLowerCase() : url, ignore, one);
        } catch {
          // Another has that path, in some spelling, and the first is enough here.
        }
      }
    }
  }

  find(method: string, url: string): Found | undefined {
    const found = this.#finder.find(method as Method, url);
    if (found === null) return undefined;
    const one = found.store as Registration | Foreign;
    const params = found.params as Params;
    if (!('route' in one)) return { template: one.url, params };
    return !this.fold && one.accepts?.(params, url) === false
      ? undefined
      : { own: one, template: one.template, params };
  }

  /** The plain Fastify route that has this very pattern. */
  declaredAt(method: string, url: string): Foreign | undefined {
    return this.#finder.findRoute(method as Method, url)?.store as Foreign | undefined;
  }
}
