import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { connect, type AddressInfo } from 'node:net';
import { dirname, join, relative } from 'node:path';
import { connect as connectTls } from 'node:tls';
import type { AppOptions, Context, ModuleOptions } from 'holdfast';
import { openapi } from 'holdfast/openapi';
import { build, gate, start } from '../support/app';
import { until } from '../support/process';
import { getOver, socketPath } from '../support/unix';

const who = ({ ip, secure, viaTrustedProxy, request }: Context) => [ip, secure, viaTrustedProxy, request.ip ?? null];
const routes = [{ method: 'GET', path: '/', handler: who }];
const rateLimit = { limit: 1, window: 60_000 };
const UNIX = { clientIp: { trustedProxies: ['unix'] } };
const FORWARDED = { 'x-forwarded-for': '192.0.2.1, 203.0.113.7', 'x-forwarded-proto': 'https' };
const NAMED = ['203.0.113.7', true, true, '203.0.113.7'];
const NOBODY = ['', false, false, null];

async function serve(module: ModuleOptions = { routes }, options: AppOptions = {}, path = socketPath()) {
  const { app, logs } = await build(module, options);
  return { app, logs, path: await app.listen({ path }) };
}

const listenOn = async (address: any, module: ModuleOptions = { routes }, options: AppOptions = {}) =>
  (await build(module, options)).app.listen(address);
const seen = async (path: string, headers = {}, url = '/') => JSON.parse((await getOver(path, url, headers)).body);

/** A socket file that nothing listens on. */
async function deadSocket(): Promise<string> {
  const [first, path] = [socketPath(), socketPath()];
  const server = createServer().listen(first);
  await once(server, 'listening');
  fs.renameSync(first, path);
  await once(server.close(), 'close');
  return path;
}

describe('the socket file', () => {
  test('listen resolves to its absolute path, and closing finishes the requests and removes it', async () => {
    const [given, entered, release] = [socketPath(), gate(), gate<string>()];
    const handler = () => (entered.open(), release.opened);
    const { app, path } = await serve({ routes: [{ method: 'GET', path: '/', handler }] }, {}, relative('.', given));
    expect(path).toBe(given);
    const answer = getOver(path);
    await entered.opened;
    const closed = app.close();
    await until(() => !fs.existsSync(path));
    const successor = await serve({ routes }, {}, path);
    release.open('done');
    await closed;
    expect(await answer).toEqual({ status: 200, body: 'done' });
    expect(await seen(successor.path)).toEqual(NOBODY);
  });

  test.each([0o600, 0o666])('it gets the mode %d', async (mode) => {
    expect(fs.statSync(await listenOn({ path: socketPath(), mode })).mode & 0o777).toBe(mode);
  });

  test('a dead socket is replaced', async () => {
    expect(await seen(await listenOn({ path: await deadSocket() }))).toEqual(NOBODY);
  });

  test('of two apps that find the same dead socket, one gets it', async () => {
    const [path, apps] = [await deadSocket(), [await build({ routes }), await build({ routes })]];
    const results = await Promise.allSettled(apps.map(({ app }) => app.listen({ path })));
    expect(results.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    expect(await seen(path)).toEqual(NOBODY);
  });

  test('a socket in use stays with its owner', async () => {
    const { path } = await serve();
    await expect(listenOn({ path })).rejects.toThrow(`[LISTEN_FAILED] ${path}: the socket is already in use.`);
    expect(await seen(path)).toEqual(NOBODY);
  });

  test.each<[string, (path: string) => unknown]>([
    ['a file', (path) => fs.writeFileSync(path, 'data')],
    ['a folder', (path) => fs.mkdirSync(path)],
    ['a link to a dead socket', async (path) => fs.symlinkSync(await deadSocket(), path)],
  ])('%s at the path stays', async (_what, make) => {
    const path = socketPath();
    await make(path);
    const { ino } = fs.lstatSync(path);
    await expect(listenOn({ path })).rejects.toThrow('something that is not a socket is at that path.');
    expect(fs.lstatSync(path).ino).toBe(ino);
  });

  test('a missing folder is named', async () => {
    const folder = join(dirname(socketPath()), 'missing');
    await expect(listenOn({ path: join(folder, 'a.sock') })).rejects.toThrow(`there is no folder '${folder}'.`);
  });

  test('the longest path works, and one more byte is refused', async () => {
    const folder = dirname(socketPath());
    const longest = `${folder}/`.padEnd(process.platform === 'linux' ? 107 : 103, 'a');
    await expect(listenOn({ path: `${longest.slice(0, -1)}é` })).rejects.toThrow(`has ${longest.length + 1} bytes`);
    expect(fs.readdirSync(folder)).toEqual([]);
    await listenOn({ path: longest });
    expect(fs.statSync(longest).isSocket()).toBe(true);
  });

  test('so it is with a relative path', async () => {
    const [before, longest] = [process.cwd(), 'a'.repeat(process.platform === 'linux' ? 107 : 103)];
    const { app } = await build({ routes });
    process.chdir(dirname(socketPath()));
    try {
      await expect(listenOn({ path: `${longest}a` })).rejects.toThrow(`has ${longest.length + 1} bytes`);
      expect(await seen(await app.listen({ path: longest }))).toEqual(NOBODY);
      await app.close();
    } finally {
      process.chdir(before);
    }
  });
});

test.each<[(path: string) => unknown, string]>([
  [(path) => ({ path, port: 0 }), "'port' and 'path' do not go together"],
  [(path) => ({ path, host: 'localhost' }), "'host' and 'path' do not go together"],
  [(path) => ({ path, fd: 3 }), "'path' and 'fd' do not go together"],
  [() => ({ port: 0, mode: 0o600 }), "'port' and 'mode' do not go together"],
  [(path) => ({ path, mode: 660 }), "'mode' cannot be 660"],
  [(path) => ({ path, mode: '660' }), "'mode' cannot be '660'"],
  [(path) => ({ path, writableAll: true }), 'mode: 0o660'],
  [(path) => ({ paths: path }), "Did you mean 'path'"],
  [(path) => path, 'write listen({ path })'],
  [() => ({ path: undefined }), "'path' cannot be undefined"],
  [() => ({ path: '' }), "'path' cannot be ''"],
  [(path) => ({ path: `${path}\0b` }), "'path' cannot be"],
  [() => ({ fd: undefined }), "'fd' cannot be undefined"],
  [() => ({ fd: '' }), "'fd' cannot be ''"],
  [() => ({ fd: -1 }), "'fd' cannot be -1"],
  [() => ({ fd: 3.5 }), "'fd' cannot be 3.5"],
  [() => ({ fd: 2 ** 30 }), 'not a listening socket'],
])('a wrong address is refused (%#): %s', async (address, message) => {
  const path = socketPath();
  await expect(listenOn(address(path))).rejects.toThrow(message);
  expect(fs.existsSync(path)).toBe(false);
});

test('a key without a value does not count', async () => {
  expect(await listenOn({ port: 0, path: undefined, fd: undefined })).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
});

test('a descriptor of a file is refused, and stays open', async () => {
  const fd = fs.openSync(__filename, 'r');
  await expect(listenOn({ fd })).rejects.toThrow(`fd:${fd}: that is not a listening socket.`);
  expect(fs.fstatSync(fd).isFile()).toBe(true);
  fs.closeSync(fd);
});

describe('the peer', () => {
  test("'unix' lets it name the client, also to a mounted app and in the log", async () => {
    const inner = await build({ routes });
    const { path, logs } = await serve({ routes, mounts: [{ path: '/inner', handler: inner.app }] }, UNIX);
    expect(await seen(path, FORWARDED)).toEqual(NAMED);
    expect(await until(() => logs.find(({ msg }) => msg === 'request'))).toMatchObject({ ip: '203.0.113.7' });
    expect(await seen(path, FORWARDED, '/inner')).toEqual(NAMED);
    expect(await seen(path)).toEqual(['', false, true, null]);
  });

  test('further proxies are trusted by their addresses', async () => {
    const { path } = await serve({ routes }, { clientIp: { trustedProxies: ['unix', '203.0.113.0/24'] } });
    expect((await seen(path, FORWARDED))[0]).toBe('192.0.2.1');
  });

  test.each(['h2c', 'TLS'])('it is trusted over HTTP/2 with %s', async (kind) => {
    const [key, cert] = ['key', 'crt'].map((end) => fs.readFileSync(join(__dirname, `fixtures/test-only.${end}`)));
    const tls = kind === 'TLS';
    const { path } = await serve(
      { routes },
      { ...UNIX, fastify: { http2: true, ...(tls && { https: { key, cert } }) } },
    );
    const secured = { path, ca: cert, ALPNProtocols: ['h2'], checkServerIdentity: () => undefined };
    const createConnection = () => (tls ? connectTls(secured) : connect(path));
    const session = connectHttp2(tls ? 'https://localhost' : 'http://localhost', { createConnection });
    const body = (await session.request(FORWARDED).toArray()).join('');
    session.destroy();
    expect(JSON.parse(body)).toEqual(NAMED);
  });

  test("'loopback' does not name it, which is a warning", async () => {
    const clientIp = { trustedProxies: ['loopback'] };
    const { path, logs } = await serve({ routes }, { clientIp });
    expect(await seen(path, FORWARDED)).toEqual(NOBODY);
    expect(logs.filter(({ level }) => level === 40)).toMatchObject([{ code: 'IGNORED_OPTION' }]);
    await expect(serve({ routes }, { clientIp, strict: true })).rejects.toThrow("trustedProxies: ['unix']");
  });

  test("'unix' does not name a TCP peer, even one that has left and has no address", async () => {
    const [entered, result] = [gate(), gate<unknown>()];
    const handler = (ctx: Context) => result.open(who(ctx));
    const module = { routes: [...routes, { method: 'GET', path: '/late', handler }] };
    const { app, url } = await start(module, { ...UNIX, logger: false });
    expect(await (await fetch(url, { headers: FORWARDED })).json()).toEqual(['127.0.0.1', false, false, '127.0.0.1']);
    // Only another host can keep a request from the app until its client has left.
    const host = createServer((request, response) => {
      request.socket.once('close', () => app.handler(request, response));
      entered.open();
    });
    await once(host.listen(0, '127.0.0.1'), 'listening');
    const socket = connect((host.address() as AddressInfo).port, '127.0.0.1');
    socket.write('GET /late HTTP/1.1\r\nHost: a\r\nX-Forwarded-For: 203.0.113.7\r\nX-Forwarded-Proto: https\r\n\r\n');
    await entered.opened;
    socket.resetAndDestroy();
    expect(await result.opened.finally(() => host.close())).toEqual(NOBODY);
  });
});

describe('a rate limit', () => {
  const sharing = (logs: any[]) => logs.filter(({ msg }) => msg.includes('share one rate limit')).length;
  const statuses = async (path: string, clients: (string | undefined)[], url = '/') => {
    const found: unknown[] = [];
    for (const ip of clients) found.push((await getOver(path, url, ip ? { 'x-forwarded-for': ip } : {})).status);
    return found;
  };

  test("by address stops start-up without 'unix'", async () => {
    const path = socketPath();
    await expect(listenOn({ path }, { routes, rateLimit })).rejects.toThrow('would share the rate limit of GET /.');
    expect(fs.existsSync(path)).toBe(false);
  });

  test('one budget for all can be asked for', async () => {
    const { path, logs } = await serve({ routes, rateLimit: { ...rateLimit, by: () => 'all' } }, { strict: true });
    expect([await statuses(path, ['192.0.2.1', '192.0.2.2']), sharing(logs)]).toEqual([[200, 429], 0]);
  });

  test('it counts each client, and warns if the proxy names none', async () => {
    const { path, logs } = await serve({ routes, rateLimit }, UNIX);
    expect([await statuses(path, ['192.0.2.1', '192.0.2.2', '192.0.2.1']), sharing(logs)]).toEqual([
      [200, 200, 429],
      0,
    ]);
    expect([await statuses(path, [undefined, undefined]), sharing(logs)]).toEqual([[200, 429], 1]);
  });

  test('it warns when it falls back on the address, and in a mounted app', async () => {
    const inner = await build({ routes, rateLimit });
    const own = [{ ...routes[0]!, rateLimit: { ...rateLimit, by: () => undefined } }];
    const { path, logs } = await serve({ routes: own, mounts: [{ path: '/inner', handler: inner.app }] });
    await getOver(path);
    await getOver(path, '/inner');
    expect([sharing(logs), sharing(inner.logs)]).toEqual([1, 1]);
  });

  test.each([
    [UNIX, [200, 200], 0],
    [{}, [200, 429], 1],
  ])("on another server's socket, %j gives %j", async (options, expected, warnings) => {
    const [{ app, logs }, path] = [await build({ routes, rateLimit }, options), socketPath()];
    const server = createServer(app.handler).listen(path);
    const found = await statuses(path, ['192.0.2.1', '192.0.2.2']).finally(() => server.close());
    expect([found, sharing(logs)]).toEqual([expected, warnings]);
  });
});

test('openapi() names the socket apart from the path of its page', async () => {
  const { logs, path } = await serve({ routes }, { plugins: [openapi({ title: 'Shop', version: '1' })] });
  expect(logs.map(({ msg }) => msg)).toContain(`API docs at /docs, on the Unix socket ${path}`);
});
