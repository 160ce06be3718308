import { existsSync, statSync } from 'node:fs';
import { realpath } from 'node:fs/promises';
import { posix, relative, resolve, sep } from 'node:path';
import type { SendResult } from '@fastify/send';
import { HttpError } from '../../errors/http-error';
import { problem, type StartupProblem } from '../../errors/problems';
import { MethodNotAllowedError, NotFoundError } from '../../errors/statuses';
import { unknownKeys } from '../../errors/suggestions';
import type { CheckedHandler } from '../../mounts/feature';
import type { Context } from '../../pipeline/context';
import type { RequestContext } from '../../pipeline/request-context';
import { originForm, pathOf } from '../../pipeline/request-target';
import { belongsToStricterRoute, dependsOnWhoAsks, spellsOtherRoute } from './file-access';

export interface StaticFilesOptions {
  /** The folder. Nothing outside it is served, not through a link either, and no file whose name starts with a dot. */
  readonly root: string;
  /** Answers a page that is no file with the root's `index.html`. A missing asset is still a 404. */
  readonly spa?: boolean;
  /**
   * How long a browser may keep a file without asking, in milliseconds. The default is 0. A shared cache may keep it too,
   * unless the mount is guarded or has an interceptor.
   */
  readonly maxAge?: number;
}

/**
 * Mounts a folder, with ranges and ETags. Files stream.
 *
 * @example
 * @Module({ mounts: [{ path: '/assets', handler: staticFiles({ root: join(__dirname, 'public') }) }] })
 */
export function staticFiles(options: StaticFilesOptions): (ctx: Context) => Promise<unknown> {
  const serve = async (context: Context): Promise<unknown> => {
    const ctx = context as RequestContext;
    const { method, path, response } = ctx;
    const reads = method === 'GET' || method === 'HEAD';
    if (spellsOtherRoute(ctx)) throw new NotFoundError('There is no such file.');
    const sent = originForm(ctx.request.originalUrl);
    const sentPath = pathOf(sent);
    let found = await find(ctx, path, options);
    // A rewrite has taken the slash that the client sent.
    if (found?.type === 'directory' && sentPath.endsWith('/')) found = await find(ctx, `${path}/`, options);
    if (found === undefined && reads && options.spa === true && isPage(ctx))
      found = await find(ctx, '/', { ...options, maxAge: 0 });
    if (found === undefined) throw new NotFoundError('There is no such file.');
    // Set at once, so that the file is closed whatever happens next.
    response.body = found.stream;
    if (!reads)
      throw new MethodNotAllowedError(undefined, { code: 'METHOD_NOT_ALLOWED', headers: { allow: 'GET, HEAD' } });
    const restricted = /\b(?:private|no-store)\b/i.test(String(response.getHeader('cache-control')));
    const personal = dependsOnWhoAsks(ctx, serve);
    // Without its slash, a folder's page would look for its relative links in the folder above.
    const asked = pathOf(originForm(ctx.request.url));
    if (found.type === 'directory' || (path === '/' && !asked.endsWith('/') && !sentPath.endsWith('/'))) {
      response.redirect(`./${posix.basename(sentPath).replaceAll('\\', '%5C')}/${sent.slice(sentPath.length)}`, 301);
      if (personal && !restricted) response.header('cache-control', 'private');
      return undefined;
    }
    response.status = found.statusCode;
    for (const [name, value] of Object.entries(found.headers)) {
      if (name.toLowerCase() !== 'cache-control') response.header(name, value);
      else if (!restricted) response.header(name, personal ? value.replace('public', 'private') : value);
    }
    return undefined;
  };
  return Object.assign(serve, { check: (where) => check(options, where) } satisfies CheckedHandler);
}

async function find(
  ctx: RequestContext,
  path: string,
  { root, maxAge }: StaticFilesOptions,
): Promise<SendResult | undefined> {
  const { send } = require('@fastify/send') as typeof import('@fastify/send');
  const found = await send(ctx.request.raw, path, { root: resolve(root), maxAge, dotfiles: 'ignore' });
  if (found.type === 'error') {
    if ([400, 403, 404].includes(found.statusCode)) return undefined;
    const range = found.headers['Content-Range'];
    const headers = range === undefined ? undefined : { 'content-range': range };
    throw new HttpError(found.statusCode, undefined, { cause: found.metadata.error, headers });
  }
  found.stream.on('error', () => undefined);
  const [folder, file] = await Promise.all([root, found.metadata.path].map((one) => realpath(one).catch(() => '')));
  if (folder && file && (file === folder || file.startsWith(folder + sep))) {
    // The disk has the last word on which file a path names: it may ignore case, and it follows links.
    const real = `/${relative(folder, file).replaceAll(sep, '/')}`;
    // The page of a single-page app is meant to answer under other paths.
    if ((path === '/' && ctx.path !== '/') || !belongsToStricterRoute(ctx, real)) return found;
  }
  found.stream.destroy();
  return undefined;
}

function isPage({ path, headers }: Context): boolean {
  return !posix.basename(path).includes('.') && /text\/html|^\*\/\*$/.test(headers.accept ?? '*/*');
}

function check(options: StaticFilesOptions, where: string): StartupProblem[] {
  if (Object(options) !== options) {
    return [problem('INVALID_OPTION', where, 'staticFiles was not given an object.', 'Write staticFiles({ root }).')];
  }
  const problems = unknownKeys('INVALID_OPTION', where, options, ['root', 'spa', 'maxAge']);
  const { spa = false, maxAge = 0 } = options;
  if (typeof spa !== 'boolean')
    problems.push(problem('INVALID_OPTION', where, "'spa' is not a boolean.", 'Give true or false.'));
  if (typeof maxAge !== 'number' || !(maxAge >= 0)) {
    problems.push(problem('INVALID_OPTION', where, "'maxAge' is not a duration.", 'Give a number of milliseconds.'));
  }
  const root: unknown = options.root;
  const folder = typeof root === 'string' && root !== '' ? resolve(root) : undefined;
  if (folder !== undefined && existsSync(folder) && statSync(folder).isDirectory()) return problems;
  const fix = "Give the folder's path, and have the build copy it ('assets' in nest-cli-like.config.json).";
  return [...problems, problem('INVALID_OPTION', where, `staticFiles has no folder at '${folder ?? ''}'.`, fix)];
}
