import { readFile } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import type { FastifyInstance } from 'fastify';
import { resolvePeer } from '../errors/optional-peer';
import type { DocumentOptions } from './document';

const SCRIPT = 'text/javascript; charset=utf-8';
const ASSETS = { 'swagger-ui.css': 'text/css; charset=utf-8', 'swagger-ui-bundle.js': SCRIPT };
const START = `const root = document.getElementById('docs');
SwaggerUIBundle({ domNode: root, url: root.dataset.url, deepLinking: true, validatorUrl: null });
`;

export function assetFolder(): string {
  return dirname(resolvePeer('swagger-ui-dist', 'openapi({ ui })'));
}

export function pagePaths(ui: string): string[] {
  return [ui, ...[...Object.keys(ASSETS), 'start.js'].map((file) => posix.join(ui, file))];
}

/** Serves Swagger UI from its package. Links are relative, so that the page also works behind a prefix. */
export function addPage(fastify: FastifyInstance, ui: string, documentPath: string, options: DocumentOptions): void {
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
  const origins = (options.servers ?? []).flatMap((url) => /^https?:\/\/[\w.:[\]-]+/.exec(url)?.[0] ?? []);
  const policy = [
    "default-src 'self'",
    "img-src 'self' data: blob:",
    "style-src 'self' 'unsafe-inline'",
    ["connect-src 'self'", ...origins].join(' '),
    "object-src 'none'",
    "base-uri 'none'",
    "frame-ancestors 'self'",
  ].join('; ');
  fastify.get(ui, (_request, reply) =>
    reply.type('text/html; charset=utf-8').header('content-security-policy', policy).send(html),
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
