import { existsSync, statSync } from 'node:fs';
import { realpath } from 'node:fs/promises';
import { posix, resolve, sep } from 'node:path';
import type { SendResult } from '@fastify/send';
import { HttpError } from '../../errors/http-error';
import { problem, type StartupProblem } from '../../errors/problems';
import { MethodNotAllowedError, NotFoundError } from '../../errors/statuses';
import { unknownKeys } from '../../errors/suggestions';
import type { CheckedHandler } from '../../mounts/feature';
import type { Context } from '../../pipeline/context';
import { originForm, pathOf } from '../../pipeline/request-target';

export interface StaticFilesOptions {
  /** The folder. Nothing outside it is served, not through a link either, and no file whose name starts with a dot. */
  readonly root: string;
  /** Answers a page that is no file with the root's `index.html`. A missing asset is still a 404. */
  readonly spa?: boolean;
  /** How long a browser may keep a file without asking, in milliseconds. The default is 0. */
  readonly maxAge?: number;
}

/**
 * Mounts a folder, with ranges and ETags. Files stream.
 *
 * @example
 * @Module({ mounts: [{ path: '/assets', handler: staticFiles({ root: join(__dirname, 'public') }) }] })
 */
export function staticFiles(options: StaticFilesOptions): (ctx: Context) => Promise<unknown> {
  const serve = async (ctx: Context): Promise<unknown> => {
    const { method, path, response } = ctx;
    const reads = method === 'GET' || method === 'HEAD';
    let found = await find(ctx, path, options);
    if (found === undefined && reads && options.spa === true && isPage(ctx))
      found = await find(ctx, '/', { ...options, maxAge: 0 });
    if (found === undefined) throw new NotFoundError('There is no such file.');
    // Set at once, so that the file is closed whatever happens next.
    response.body = found.stream;
    if (!reads)
      throw new MethodNotAllowedError(undefined, { code: 'METHOD_NOT_ALLOWED', headers: { allow: 'GET, HEAD' } });
    // Without its slash, a folder's page would look for its relative links in the folder above.
    const asked = pathOf(originForm(ctx.request.url));
    if (found.type === 'directory' || (path === '/' && !asked.endsWith('/'))) {
      response.redirect(`./${posix.basename(asked)}/${ctx.url.slice(path.length)}`, 301);
      return undefined;
    }
    response.status = found.statusCode;
    for (const [name, value] of Object.entries(found.headers)) response.header(name, value);
    return undefined;
  };
  return Object.assign(serve, { check: (where) => check(options, where) } satisfies CheckedHandler);
}

async function find(ctx: Context, path: string, { root, maxAge }: StaticFilesOptions): Promise<SendResult | undefined> {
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
  if (folder && (file === folder || file?.startsWith(folder + sep))) return found;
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
