import type { Plugin } from '../app/plugin';
import { Problems } from '../errors/problems';
import { checkOptions, DOCUMENT_KEYS, documentText, type DocumentOptions } from './document';
import { addPage, assetFolder, pagePaths } from './page';

export interface OpenApiOptions extends DocumentOptions {
  /** Where the document is served: `/openapi.json` by default. */
  readonly path?: string;
  /** Where the page is served: `/docs` by default. It needs `swagger-ui-dist`; `false` leaves it out. */
  readonly ui?: string | false;
}

const PLAIN_PATH = /^(?:\/[\w~-][\w.~-]*)+$/;

/**
 * Serves the app's OpenAPI document, and a page to read it and try the routes.
 *
 * @example
 * await createApp(AppModule, { plugins: [openapi({ title: 'Shop', version: '1.0.0' })] });
 */
export function openapi(options: OpenApiOptions): Plugin {
  const { path = '/openapi.json', ui = '/docs' } = { ...options };
  return {
    name: 'openapi',
    check(routes) {
      const problems = new Problems();
      checkOptions(options, [...DOCUMENT_KEYS, 'path', 'ui'], 'openapi()', problems);
      const isPlain = (value: unknown): boolean => typeof value === 'string' && PLAIN_PATH.test(value);
      if (!isPlain(path) || !(ui === false || ui === '/' || isPlain(ui)) || path === ui) {
        const cause = "'path' and 'ui' must be two different paths without parameters or a trailing slash.";
        problems.add('INVALID_OPTION', 'openapi()', cause, "Pass paths such as '/openapi.json' and '/docs'.");
      } else {
        const taken = [path, ...(ui === false ? [] : pagePaths(ui))];
        for (const route of routes) {
          if (!taken.includes(route.path) || !['GET', 'HEAD', '*'].includes(route.method)) continue;
          const fix = "Change the route, or the plugin's 'path' or 'ui'.";
          problems.add('ROUTE_CONFLICT', route.handler, `openapi() also serves '${route.path}'.`, fix);
        }
      }
      if (ui !== false) problems.collect(assetFolder);
      problems.throwIfAny();
      return [];
    },
    setup({ fastify, routes, log }) {
      const text = documentText(routes, options);
      fastify.get(path, (_request, reply) => reply.type('application/json; charset=utf-8').send(text));
      if (ui === false) return;
      addPage(fastify, ui, path, options);
      fastify.addHook('onListen', (done) => {
        log.info(`API docs at ${fastify.listeningOrigin}${ui}`);
        done();
      });
    },
  };
}
