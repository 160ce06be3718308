import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { MemorySessionStore, SessionStore, type Context } from 'holdfast';
import { sessionOf, sessions, type Session, type SessionsOptions } from 'holdfast/web';
import { build } from '../support/app';
import { KEY, route } from './support';

type Action = (session: Session) => unknown;

const DAY = 86_400_000;
const REST = 'Path=/; HttpOnly; SameSite=Lax';
const EPOCH = 'Expires=Thu, 01 Jan 1970 00:00:00 GMT';

/** An app and a client that keeps its last cookie. `run` gives the response's cookies without their values. */
async function site(options: Partial<SessionsOptions>) {
  const store = new MemorySessionStore();
  let action: Action;
  const handler = async (ctx: Context) => ({ result: action(await sessionOf(ctx)) });
  const { app, logs } = await build(
    { routes: [route('GET', '/', handler)], providers: [{ provide: SessionStore, useValue: store }] },
    { plugins: [sessions({ keys: [KEY], ...options })] },
  );
  const jar = { cookie: '' };
  const send = (given: Action, cookie: string) => ((action = given), app.inject({ url: '/', headers: { cookie } }));
  const run = async (given: Action, cookie = jar.cookie) => {
    const lines = [(await send(given, cookie)).headers['set-cookie'] ?? []].flat();
    jar.cookie = lines.at(-1)?.split(';')[0] ?? jar.cookie;
    return lines.map((line) => line.slice(line.indexOf('; ') + 2));
  };
  const look = async (cookie = jar.cookie) => (await send((session) => session.get('a'), cookie)).json().result;
  return { store, logs, jar, run, look };
}

const put =
  (value: unknown, options?: Parameters<Session['cookie']>[0]): Action =>
  (session) => {
    if (options) session.cookie(options);
    session.set('a', value);
  };

let now: number;
beforeEach(() => {
  now = Date.now();
  jest.spyOn(Date, 'now').mockImplementation(() => now);
});
afterEach(() => jest.restoreAllMocks());

describe.each(['cookie', 'server'] as const)('the cookie of a %s session', (store) => {
  test.each([
    ['the plugin says false', false, undefined, REST, 7 * DAY],
    ['the session says false', DAY, false, REST, DAY],
    ['both say false', false, false, REST, 7 * DAY],
    ['the session is remembered', false, 30 * DAY, `Max-Age=2592000; ${REST}`, 30 * DAY],
    ['the session is shortened', undefined, 60_000, `Max-Age=60; ${REST}`, 60_000],
  ] as const)('ends on the server, counted from the last change, if %s', async (_name, all, own, line, life) => {
    const { run, look } = await site({ store, cookie: { maxAge: all } });
    expect(await run(put(1, { maxAge: own }))).toEqual([line]);
    now += life - 1;
    expect(await run(put(2))).toEqual([line]);
    now += life - 1;
    expect(await look()).toBe(2);
    now += 1;
    expect(await look()).toBeUndefined();
  });

  test('keeps its options through regenerate and clear, until destroy, and for this visitor only', async () => {
    const { run, look } = await site({ store, cookie: { maxAge: false } });
    const own = ['Max-Age=60; Path=/; HttpOnly; SameSite=Strict'];
    await run((session) => session.cookie({ maxAge: 60_000 }));
    expect(await run(put(1, { sameSite: 'strict' }))).toEqual(own);
    expect(await run((session) => session.regenerate())).toEqual(own);
    expect(await look()).toBe(1);
    expect(await run((session) => session.clear())).toEqual(own);
    expect(await run((session) => (session.destroy(), session.set('a', 2)))).toEqual([REST]);
    await run(put(1, { maxAge: 60_000 }));
    expect(await run(put(1), '')).toEqual([REST]);
  });

  test("is sent only if an option changed, and undefined goes back to the plugin's", async () => {
    const { run } = await site({ store });
    await run(put(1, { maxAge: false, httpOnly: true }));
    expect(await run(put(1, { httpOnly: true, maxAge: false }))).toEqual([]);
    expect(await run(put(1, { maxAge: undefined }))).toEqual([`Max-Age=604800; ${REST}`]);
  });

  test('does not take the options of a request that failed', async () => {
    const { run } = await site({ store, cookie: { maxAge: false } });
    await run(put(1));
    const failing: Action = (session) => {
      session.cookie({ maxAge: DAY });
      throw new Error('no');
    };
    expect([await run(failing), await run(put(2))]).toEqual([[], [REST]]);
  });

  test('is removed where it was set, when it moves and when it is destroyed', async () => {
    const { run } = await site({ store, cookie: { maxAge: false } });
    const place = { domain: 'example.com', path: '/app', partitioned: true };
    const there = 'Domain=example.com; Path=/app; HttpOnly; Secure; Partitioned; SameSite=Lax';
    const gone = `Max-Age=0; ${there.replace('HttpOnly', `${EPOCH}; HttpOnly`)}`;
    await run(put(1));
    expect(await run(put(1, place))).toEqual([`Max-Age=0; Path=/; ${EPOCH}; HttpOnly; SameSite=Lax`, there]);
    expect(await run((session) => (session.destroy(), session.set('a', 2)))).toEqual([gone, REST]);
    expect(await run(put(1, place), '')).toEqual([there]);
    expect(await run((session) => (session.cookie({ path: '/other' }), session.destroy()))).toEqual([gone]);
  });

  test('is found behind that of a session that has ended on another path', async () => {
    const { run, look, jar } = await site({ store, cookie: { maxAge: 60_000 } });
    await run(put('old', { path: '/app', maxAge: false }));
    const dead = jar.cookie;
    now += 60_000;
    await run(put('new'));
    expect(await look(`${dead}; other=1; ${jar.cookie}`)).toBe('new');
    expect(await look(`${dead}; `.repeat(4) + jar.cookie)).toBeUndefined();
  });

  test('of format 2 opens, with its options', async () => {
    const fixture = JSON.parse(readFileSync(join(__dirname, 'sessions-v2.json'), 'utf8'));
    const { cookie, id, record } = fixture[store];
    const one = await site({ store, keys: [fixture.key] });
    if (record) one.store.set(id, record, 60_000);
    expect(await one.look(cookie)).toEqual({ name: 'Zoë' });
    expect(await one.run(put(1), cookie)).toEqual(['Path=/app; HttpOnly; SameSite=Strict']);
  });
});

test('a record is of format 1 unless its session has options of its own', async () => {
  const { run, store, jar } = await site({ store: 'server', cookie: { maxAge: false } });
  await run(put(1));
  const id = jar.cookie.split('.')[1]!;
  const first = `{"v":1,"id":"${id}","expires":${now + 7 * DAY},"data":{"a":1}}`;
  expect(store.get(id)).toBe(first);
  await run(put(1, { maxAge: DAY }));
  expect(store.get(id)).toBe(`{"v":2,"id":"${id}","expires":${now + DAY},"cookie":{"maxAge":${DAY}},"data":{"a":1}}`);
  await run(put(1, { maxAge: undefined }));
  expect(store.get(id)).toBe(first);
});

test('the options count towards the size of a cookie', async () => {
  const { run, logs } = await site({});
  expect(await run(put('x'.repeat(2900)))).toHaveLength(1);
  expect(await run(put('x'.repeat(2900), { path: `/${'a'.repeat(200)}` }))).toEqual([]);
  expect(logs.find(({ err }) => err).err.message).toContain('the limit is 4096');
});

test.each<[unknown, string, object?]>([
  [undefined, 'its options are not an object'],
  [{ maxage: 1 }, "Did you mean 'maxAge'?"],
  [{ name: 'other' }, "'name' is not a known key"],
  [{ expires: new Date() }, "'expires' is not a known key"],
  ...[0, -1, 1.5, Infinity, '30d', true, null].map((maxAge): [object, string] => [{ maxAge }, 'or false for a cookie']),
  [{ path: '/a; Secure' }, "a path such as '/app'"],
  [{ sameSite: 'none' }, 'unless it is secure', { secure: false }],
  [{ domain: 'example.com' }, 'a __Host- cookie', { name: '__Host-id' }],
])('session.cookie(%j) throws', async (...[options, text, cookie]) => {
  const { run, logs } = await site({ cookie });
  expect(await run((session) => session.cookie(options as never))).toEqual([]);
  const { message } = logs.find(({ err }) => err).err;
  expect([message.startsWith('session.cookie(): '), message]).toEqual([true, expect.stringContaining(text)]);
});
