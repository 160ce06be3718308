import { readFile } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { Plugin } from '../app/plugin';
import { resolvePeer } from '../errors/optional-peer';
import { Problems } from '../errors/problems';
import type { RouteInfo } from '../pipeline/settings';
import { takesEndpoint } from '../routing/conflicts';
import { hostNameOf } from '../routing/host';
import type { Site } from '../routing/links/site';
import { Urls } from '../routing/links/urls';
import { entryOf } from '../routing/route-entry';
import { checkOptions, DOCUMENT_KEYS, documentWriter, hostsOf, type DocumentOptions } from './document';
import { connectSource, type Viewpoint } from './hosts';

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
          if (!taken.some((endpoint) => takesEndpoint(route, endpoint))) continue;
          const fix = "Change the route, or the plugin's 'path' or 'ui'.";
          problems.add('ROUTE_CONFLICT', route.handler, `openapi() also serves '${route.path}'.`, fix);
        }
      }
      if (ui !== false) problems.collect(assetFolder);
      problems.throwIfAny();
      return [];
    },
    setup(host) {
      const { fastify, routes, log } = host;
      const { site } = host.get(Urls);
      const textFor = documentSource(routes, options, site);
      fastify.get(path, (request, reply) =>
        site.serving(request, reply, () => reply.type('application/json; charset=utf-8').send(textFor(request))),
      );
      if (ui === false) return;
      addPage(fastify, ui, path, options, originSource(routes, options, site));
      fastify.addHook('onListen', (done) => {
        const address = fastify.server.address();
        const place =
          typeof address === 'string' ? `${ui}, on the Unix socket ${address}` : fastify.listeningOrigin + ui;
        log.info(`API docs at ${place}`);
        done();
      });
    },
  };
}

function viewpointOf(site: Site, hostName: string): Viewpoint {
  return { base: site.base(), hostName, originOf: (host, name) => site.originOf(host, name) };
}

/** The client picks its host and may pick its prefix, so only the latest text is kept. */
function documentSource(
  routes: readonly RouteInfo[],
  options: DocumentOptions,
  site: Site,
): (request: FastifyRequest) => string {
  const write = documentWriter(routes, options);
  const hasHosts = !hostsOf(routes).isEmpty;
  let latest: { readonly key: string; readonly text: string } | undefined;
  return ({ headers }) => {
    const viewpoint = viewpointOf(site, hasHosts ? hostNameOf(headers) : '');
    const key = JSON.stringify([viewpoint.base, viewpoint.hostName, site.listening]);
    if (latest?.key !== key) latest = { key, text: write(viewpoint) };
    return latest.text;
  };
}

/** Where "Try it out" may send requests, beside the page's own origin. A local host's port is known only later. */
function originSource(routes: readonly RouteInfo[], { servers = [] }: DocumentOptions, site: Site): () => Set<string> {
  const named = servers.flatMap((url) => /^https?:\/\/[\w.:[\]-]+/.exec(url)?.[0] ?? []);
  const hosts = [...new Set(routes.flatMap((info) => entryOf(info)?.host ?? []))];
  return () => new Set([...named, ...hosts.map((host) => connectSource(host, viewpointOf(site, '')))]);
}

const SCRIPT = 'text/javascript; charset=utf-8';
const ASSETS = { 'swagger-ui.css': 'text/css; charset=utf-8', 'swagger-ui-bundle.js': SCRIPT };
const START = `const root = document.getElementById('docs');
SwaggerUIBundle({ domNode: root, url: root.dataset.url, deepLinking: true, validatorUrl: null });
`;

function assetFolder(): string {
  return dirname(resolvePeer('swagger-ui-dist', 'openapi({ ui })'));
}

function pagePaths(ui: string): string[] {
  return [ui, ...[...Object.keys(ASSETS), 'start.js'].map((file) => posix.join(ui, file))];
}

/** Serves Swagger UI from its package. Links are relative, so that the page also works behind a prefix. */
function addPage(
  fastify: FastifyInstance,
  ui: string,
  documentPath: string,
  options: DocumentOptions,
  origins: () => Iterable<string>,
): void {
  const folder = assetFolder();
  const link = (path: string): string => escape(`./${posix.relative(posix.dirname(ui), path)}`);
  const asset = (file: string): string => link(posix.join(ui, file));
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escape(options.title)}</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="${asset('swagger-ui.css')}">
<div id="docs" data-url="${link(documentPath)}"></div>
<script src="${asset('swagger-ui-bundle.js')}"></script>
<script src="${asset('start.js')}"></script>
</html>
`;
  // The page has a policy of its own: an API's may allow no script, or upgrade requests on a plain-HTTP network.
  const policy = (): string =>
    [
      "default-src 'self'",
      "img-src 'self' data: blob:",
      "style-src 'self' 'unsafe-inline'",
      ["connect-src 'self'", ...origins()].join(' '),
      "object-src 'none'",
      "base-uri 'none'",
      "frame-ancestors 'self'",
    ].join('; ');
  fastify.get(ui, (_request, reply) =>
    reply.type('text/html; charset=utf-8').header('content-security-policy', policy()).send(html),
  );
  fastify.get(posix.join(ui, 'start.js'), (_request, reply) => reply.type(SCRIPT).send(START));
  for (const [file, type] of Object.entries(ASSETS)) {
    let content: Buffer | undefined;
    fastify.get(posix.join(ui, file), async (_request, reply) => {
      content ??= await readFile(join(folder, file));
      return reply.type(type).header('cache-control', 'public, max-age=3600').send(content);
    });
  }
}

function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
