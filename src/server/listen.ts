import cluster from 'node:cluster';
import { chmodSync, fstatSync } from 'node:fs';
import { inspect } from 'node:util';
import type { FastifyInstance, FastifyListenOptions } from 'fastify';
import { problem, problemText, StartupError } from '../errors/problems';
import { isSize } from '../errors/rules';
import { messageOf } from '../errors/status-of';
import { unknownKeys } from '../errors/suggestions';
import type { RouteInfo } from '../pipeline/settings';
import { UNIX, type ClientIpOptions } from './client-ip';
import { nameToBind, obstacleTo, removeIfDead, type Obstacle } from './socket-file';

type Address = Readonly<Partial<Record<'port' | 'host' | 'path' | 'mode' | 'fd', unknown>>>;

/** What listening needs of its app. */
interface ListenPlan {
  readonly options: { readonly clientIp?: ClientIpOptions; readonly strict?: boolean };
  readonly routes: readonly RouteInfo[];
}

type Obstacles = Readonly<Record<string, Obstacle>>;

/** The keys that go together. */
const KINDS = [['port', 'host'], ['path', 'mode'], ['fd']] as const;
const NODE_PERMISSIONS = ['readableAll', 'writableAll'];

const AT_PORT: Obstacles = {
  EADDRINUSE: ['the port is already in use.', 'Stop the program that has it, or choose another port.'],
  EACCES: ['this user may not open the port.', 'Choose a port from 1024 up.'],
  EADDRNOTAVAIL: ['this machine has no such address.', "Give one of its own, or '0.0.0.0' for all."],
};
const NOT_WRITABLE: Obstacle = [
  'this user may not create or replace the socket.',
  'Choose a folder that it may write to.',
];
const AT_PATH: Obstacles = {
  EADDRINUSE: ['the socket is already in use.', 'Stop the program that has it, or choose another path.'],
  EACCES: NOT_WRITABLE,
  EPERM: NOT_WRITABLE,
};
const NO_LISTENER: Obstacle = [
  'that is not a listening socket.',
  'Give the descriptor of a TCP or Unix listener that this process has inherited. With systemd it is 3, given Accept=no.',
];
const AT_FD: Obstacles = { EBADF: NO_LISTENER, EINVAL: NO_LISTENER, EEXIST: NO_LISTENER, ENOTSOCK: NO_LISTENER };

/** Resolves to the base URL. A Unix socket has none, and gives its path or, if it is inherited, a name such as `fd:3`. */
export async function listen(fastify: FastifyInstance, given: number | Address, plan: ListenPlan): Promise<string> {
  const address = Object(given) === given ? (given as Address) : { port: given };
  const kind = kindOf(address);
  if (kind === 'path') return atPath(fastify, address, plan);
  return kind === 'fd' ? atDescriptor(fastify, address, plan) : atPort(fastify, address);
}

function kindOf(address: Address): string | undefined {
  const permission = NODE_PERMISSIONS.find((key) => key in address);
  if (permission !== undefined) {
    const fix = "Give the socket's permissions as mode: 0o660 for its group, or 0o666 for all users.";
    throw failure('listen', [`'${permission}' is not passed on.`, fix]);
  }
  const misspelt = unknownKeys('LISTEN_FAILED', 'listen', address, KINDS.flat());
  if (misspelt.length > 0) throw new StartupError(misspelt);
  const isGiven = (key: keyof Address): boolean => address[key] !== undefined;
  const [kind, other] = KINDS.filter((keys) => keys.some(isGiven));
  if (kind && other) {
    const cause = `'${kind.find(isGiven)}' and '${other.find(isGiven)}' do not go together.`;
    throw failure('listen', [cause, 'Give one of { port, host }, { path, mode } and { fd }.']);
  }
  // With no value at all, as from a variable that is not set, the key tells what was meant.
  return (kind ?? KINDS.find(([key]) => key in address))?.[0];
}

async function atPort(fastify: FastifyInstance, { port, host = 'localhost' }: Address): Promise<string> {
  const where = `${String(host)}:${String(port)}`;
  // Node would take text that is no number for the path of a socket file.
  const number = wholeNumber(port, 65535);
  if (number === undefined) {
    const forSocket = String(port).includes('/') ? ' For a Unix socket, write listen({ path }).' : '';
    throw failure(where, ['that is not a port.', `Give a number from 0 to 65535.${forSocket}`]);
  }
  // For 'localhost' Fastify opens a second, hidden server, which shutdown could not drain.
  const options = { port: number, host: host === 'localhost' ? '127.0.0.1' : (host as string) };
  return explaining(where, AT_PORT, 'Check the host and the port.', () => fastify.listen(options));
}

async function atPath(fastify: FastifyInstance, { path, mode }: Address, plan: ListenPlan): Promise<string> {
  if (typeof path !== 'string' || path === '' || path.includes('\0')) {
    throw failure('listen', [`'path' cannot be ${inspect(path)}.`, 'Give the path of a socket file.']);
  }
  if (mode !== undefined && !(isSize(mode) && (mode as number) <= 0o777)) {
    throw failure(path, [`'mode' cannot be ${inspect(mode)}.`, 'Give permissions as an octal number, such as 0o660.']);
  }
  checkUnixPeers(fastify, path, plan);
  // A named pipe of Windows is no file.
  const isFile = process.platform !== 'win32';
  const name = isFile ? nameToBind(path) : path;
  const obstacle = isFile ? obstacleTo(name) : undefined;
  if (obstacle) throw failure(path, obstacle);
  return explaining(path, AT_PATH, 'Check the path.', async () => {
    // Binding comes first, since the workers of a cluster share a socket that is in use.
    await fastify.listen({ path: name }).catch(async (error: unknown) => {
      if (!isFile || codeOf(error) !== 'EADDRINUSE') throw error;
      const inTheWay = await removeIfDead(name);
      if (inTheWay) throw failure(path, inTheWay, error);
      await fastify.listen({ path: name });
    });
    if (mode !== undefined) chmodSync(name, mode as number);
    return name;
  });
}

async function atDescriptor(fastify: FastifyInstance, address: Address, plan: ListenPlan): Promise<string> {
  const fd = wholeNumber(address.fd, 2 ** 31 - 1);
  if (fd === undefined) {
    throw failure('listen', [`'fd' cannot be ${inspect(address.fd)}.`, 'Give the number of a descriptor, such as 3.']);
  }
  const name = `fd:${fd}`;
  const { server } = fastify;
  // Node has no address for an inherited Unix socket, and Fastify would throw on that where nothing can catch it.
  const ownAddress = server.address.bind(server);
  let isUnix = false;
  server.address = () => (isUnix ? name : ownAddress());
  server.prependOnceListener('listening', () => (isUnix = ownAddress() === null));
  const url = await explaining(name, AT_FD, NO_LISTENER[1], () => {
    // Node closes a descriptor that it fails to listen on, and one that was not inherited may be Node's own.
    // A cluster's worker names a descriptor of the primary.
    if (!cluster.isWorker && !fstatSync(fd).isSocket()) throw failure(name, NO_LISTENER);
    // Node ignores the host. Without one, Fastify would open a second server on 'localhost'.
    return fastify.listen({ fd, host: '127.0.0.1' } as FastifyListenOptions);
  });
  if (url === name) checkUnixPeers(fastify, name, plan);
  return url;
}

/** Peers on a Unix socket have no address, so only a trusted proxy can tell the clients apart. */
function checkUnixPeers({ log }: FastifyInstance, where: string, { options, routes }: ListenPlan): void {
  const trusted = options.clientIp?.trustedProxies ?? [];
  if (trusted.includes(UNIX)) return;
  const trustIt = `Write clientIp: { trustedProxies: ['${UNIX}'] }, and have the proxy send X-Forwarded-For`;
  const limited = routes.find(({ rateLimit }) => rateLimit && (rateLimit.by ?? 'ip') === 'ip');
  if (limited) {
    const cause = `a peer on a Unix socket has no address, so all clients would share the rate limit of ${limited.method} ${limited.path}.`;
    throw failure(where, [cause, `${trustIt}. If one budget for all is meant, give the limit by: () => 'all'.`]);
  }
  if (trusted.length === 0) return;
  const cause = '`trustedProxies` lists only addresses, and a peer on a Unix socket has none.';
  const warning = problem('IGNORED_OPTION', 'clientIp', cause, `${trustIt}.`);
  if (options.strict === true) throw new StartupError([warning]);
  log.warn({ code: warning.code }, problemText(warning));
}

/** It may be text, as the environment gives it. */
function wholeNumber(value: unknown, most: number): number | undefined {
  const text = String(value);
  return /^\d+$/.test(text) && Number(text) <= most ? Number(text) : undefined;
}

async function explaining(where: string, known: Obstacles, fix: string, open: () => Promise<string>): Promise<string> {
  try {
    return await open();
  } catch (error) {
    if (error instanceof StartupError) throw error;
    throw failure(where, known[codeOf(error)] ?? [messageOf(error) ?? 'listening failed.', fix], error);
  }
}

function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? '';
}

function failure(where: string, [cause, fix]: Obstacle, error?: unknown): StartupError {
  return new StartupError([problem('LISTEN_FAILED', where, cause, fix)], { cause: error });
}
