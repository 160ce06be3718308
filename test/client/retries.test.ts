import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { IsString } from 'class-validator';
import {
  Body,
  ConflictError,
  Controller,
  Get,
  Headers as Header,
  Idempotent,
  Name,
  Post,
  RawBody,
  Returns,
  TransactionFactory,
  Upload,
  UploadedFile,
} from 'holdfast';
import { transactionsOn } from 'holdfast/db';
import { Kysely, SqliteDialect } from 'kysely';
import Database from 'libsql';
import { gate } from '../support/app';
import { connect, load, sourceOf } from './support';

class Order {
  @IsString() item!: string;
}

const keyed = Idempotent({ scope: () => 'everyone' });
let runs = 0;

@Controller()
class Orders {
  @Post('/orders') @Name('place') @keyed @Returns(Order) place(@Body() order: Order) {
    if (order.item === 'sold') throw new ConflictError('It is sold.', { code: 'SOLD' });
    runs++;
    return order;
  }
  @Post('/photos') @Name('upload') @keyed upload(@UploadedFile('photo') photo: Upload) {
    return { size: photo.size, runs: ++runs };
  }
  @Post('/raw') @Name('raw') @keyed raw(@RawBody() _bytes: Buffer) {}
  @Post('/plain') @Name('plain') plain(@Header('Idempotency-Key') _key?: string) {}
  @Get('/orders') @Name('list') list() {}
}

const database = () =>
  transactionsOn(new Kysely({ dialect: new SqliteDialect({ database: new Database(':memory:') as never }) }));
const ORDERS = { controllers: [Orders], providers: [{ provide: TransactionFactory, useFactory: database }] };
const source = sourceOf(ORDERS);
const body = { item: 'rope' };

const problem = (status: number, code?: string, headers?: object) => () =>
  Response.json({ status, code }, { status, headers: { 'content-type': 'application/problem+json', ...headers } });
const page = (status: number, headers?: object) => () => new Response('<h1>', { status, headers: { ...headers } });
const key = (status: string) => ({ 'idempotency-status': status });
const ANSWERS = {
  ok: () => Response.json(body, { status: 201 }),
  garbled: page(201),
  short: () => new Response('{"item"', { status: 201, headers: { 'content-type': 'application/json' } }),
  lost: () => Promise.reject(new TypeError('fetch failed')),
  inUse: problem(409, 'IDEMPOTENCY_KEY_IN_USE'),
  inUseByHeader: page(409, key('in-use')),
  unknown: problem(500, 'COMMIT_OUTCOME_UNKNOWN'),
  unknownByHeader: page(500, key('unknown')),
  refused: problem(409, 'SOLD', key('unused')),
  crashed: page(500, key('unused')),
  busy: problem(503, 'DATABASE_BUSY', key('unused')),
  reused: problem(422, 'IDEMPOTENCY_KEY_REUSED'),
  401: problem(401),
  429: problem(429),
  500: problem(500),
  502: page(502),
  503: problem(503),
  504: page(504),
  524: page(524),
};
type Answer = keyof typeof ANSWERS | (() => Response);

/** A client that gets these answers in turn, and whose pauses are noted and skipped. */
function scripted(answers: Answer[], options: object = {}, create = createClient) {
  const sent: RequestInit[] = [];
  const pauses: number[] = [];
  const fetch = async (_url: string, init: RequestInit) => {
    const answer = answers[sent.push(init) - 1];
    return (typeof answer === 'function' ? answer : ANSWERS[answer])();
  };
  onPause = (end, time) => (pauses.push(time), setTimeout(end, 0));
  return {
    sent,
    pauses,
    client: create({ baseUrl: 'http://localhost', fetch, retry: { attempts: 3 }, ...options }),
  };
}
let onPause: (end: () => void, time: number) => unknown;
const createClient = load(source, {
  setTimeout: (end: () => void, time: number) => onPause(end, time),
  // As on a page that is no secure context.
  crypto: { getRandomValues: (bytes: Uint8Array<ArrayBuffer>) => crypto.getRandomValues(bytes) },
});
const headerOf = (name: string) => (init: RequestInit) => new Headers(init.headers).get(name);

describe('an idempotent operation', () => {
  test.each<Answer>(['lost', 'short', 'inUse', 'inUseByHeader', 'unknown', 'unknownByHeader', 'busy', 502, 503, 504])(
    'is retried with its key after %s',
    async (answer) => {
      const { client, sent } = scripted([answer, 'ok']);
      const result = await client.place({ body });
      expect(result).toMatchObject({ ok: true, data: body, idempotencyKey: expect.stringMatching(/^[\da-f]{32}$/) });
      expect(sent.map(headerOf('idempotency-key'))).toEqual([result.idempotencyKey, result.idempotencyKey]);
    },
  );

  test.each<[Answer[], boolean]>([
    [[401], false],
    [[429], false],
    [[500], false],
    [['refused'], false],
    [['crashed'], false],
    [['garbled'], true],
    [[524], true],
    [['lost', 401], true],
    [['inUse', 429], true],
    [['unknown', 500], true],
    [[503, 401], true],
    [['lost', 'refused'], false],
    [[504, 'crashed'], false],
    [['lost', 'busy', 401], false],
    [['busy', 'lost', 401], true],
    [['busy', 'busy', 'busy'], false],
    [['lost', 'lost', 'lost'], true],
    [['busy', 'busy', 'inUseByHeader'], true],
  ])('stops after %j, and uncertain is %s', async (answers, uncertain) => {
    const { client, sent } = scripted(answers);
    const idempotencyKey = expect.any(String);
    expect(await client.place({ body })).toMatchObject({ ok: false, uncertain, idempotencyKey });
    expect(sent).toHaveLength(answers.length);
  });

  test.each<[Answer, boolean]>([
    [401, true],
    ['reused', true],
    ['refused', false],
  ])("with the caller's key and %s, uncertain is %s", async (answer, uncertain) => {
    for (const call of [{ idempotencyKey: 'mine' }, { headers: { 'Idempotency-Key': 'mine' } }]) {
      const { client, sent } = scripted([answer]);
      expect(await client.place({ body, ...call })).toMatchObject({ uncertain, idempotencyKey: 'mine' });
      expect(sent.map(headerOf('idempotency-key'))).toEqual(['mine']);
    }
  });

  const inBrowser = load(source, { globalThis: { location: { href: 'http://localhost/' } } });
  test.each<[Answer, boolean]>([
    [429, true],
    [page(408), true],
    [500, true],
    ['crashed', false],
    [problem(429, undefined, key('unused')), false],
    [401, false],
    [problem(400), false],
  ])('in a browser, which may have resent it, and after %s, uncertain is %s', async (answer, uncertain) => {
    const { client, sent } = scripted([answer], {}, inBrowser);
    expect(await client.place({ body })).toMatchObject({ ok: false, uncertain });
    expect(sent).toHaveLength(1);
  });

  test('has a new key for each call, whatever the shared headers say', async () => {
    const { client, sent } = scripted(['ok', 'ok'], { headers: { 'idempotency-key': 'shared' } });
    await Promise.all([client.place({ body }), client.place({ body })]);
    expect(new Set(['shared', ...sent.map(headerOf('idempotency-key'))]).size).toBe(3);
  });

  test('sends the same bytes again, although the caller changes its values', async () => {
    const [order, bytes] = [{ ...body }, Uint8Array.of(1)];
    const { client, sent } = scripted(['lost', 'lost', 'ok', 'ok']);
    const calls = [client.place({ body: order }), client.raw({ body: bytes })];
    [order.item, bytes[0]] = ['chain', 2];
    await Promise.all(calls);
    const texts = await Promise.all(sent.map((init) => new Response(init.body).text()));
    expect(texts.sort()).toEqual(['\x01', '\x01', '{"item":"rope"}', '{"item":"rope"}']);
  });

  test('backs off with jitter, up to maxDelay, and makes five attempts by default', async () => {
    const { client, pauses, sent } = scripted(Array(9).fill('lost'), { retry: { delay: 100, maxDelay: 500 } });
    await client.place({ body });
    expect(sent).toHaveLength(5);
    const shares = pauses.map((pause, index) => pause / [100, 200, 400, 500][index]);
    expect(shares.filter((share) => share >= 0.5 && share <= 1)).toHaveLength(4);
    expect(new Set(shares).size).toBeGreaterThan(1);
  });

  test('waits as Retry-After says, up to maxDelay', async () => {
    const asked = ['2', '3600', new Date(Date.now() + 3_600_000).toUTCString(), 'soon'];
    const answers = asked.map((value) => problem(503, undefined, { 'retry-after': value }));
    const { client, pauses } = scripted([...answers, 'ok'], { retry: { delay: 0 } });
    await client.place({ body });
    expect(pauses).toEqual([2000, 10_000, 10_000, 0]);
  });

  test('with retry: false is sent once, with a key', async () => {
    const { client, sent } = scripted(['lost', 'ok'], { retry: false });
    const result = await client.place({ body });
    expect(result).toMatchObject({
      status: 0,
      code: 'NETWORK_ERROR',
      uncertain: true,
      cause: { message: 'fetch failed' },
    });
    expect(sent.map(headerOf('idempotency-key'))).toEqual([result.idempotencyKey]);
  });

  test('asks for the headers before each attempt, and keeps its result if that fails', async () => {
    let asked = 0;
    const headers = async () =>
      ++asked < 3 ? { authorization: `Bearer ${asked}` } : Promise.reject(new Error('offline'));
    const { client, sent } = scripted(['lost', 'lost', 'ok'], { headers });
    expect(await client.place({ body })).toMatchObject({ uncertain: true, idempotencyKey: expect.any(String) });
    expect(sent.map(headerOf('authorization'))).toEqual(['Bearer 1', 'Bearer 2']);
    await expect(client.place({ body })).rejects.toThrow('offline');
  });

  test('is rejected by its signal, during a pause too', async () => {
    const { client, sent } = scripted(['lost', 'ok']);
    const [paused, controller] = [gate(), new AbortController()];
    onPause = () => paused.open();
    const call = client.place({ body, signal: controller.signal });
    await paused.opened;
    controller.abort(new Error('enough'));
    await expect(call).rejects.toThrow('enough');
    await expect(client.place({ body, signal: controller.signal })).rejects.toThrow('enough');
    expect(sent).toHaveLength(1);
  });
});

test.each<[Answer, boolean]>([
  ['lost', true],
  ['unknown', true],
  [502, true],
  [504, true],
  [page(500), true],
  [page(503), true],
  [problem(503, 'TIMEOUT'), true],
  [problem(503, 'SHUTTING_DOWN'), true],
  [500, false],
  [503, false],
  [429, false],
])(
  'another write is not retried after %s, and uncertain is %s; a read is never uncertain',
  async (answer, uncertain) => {
    const { client, sent } = scripted([answer, answer]);
    expect(await client.plain({ headers: { 'Idempotency-Key': 'mine' } })).toMatchObject({ ok: false, uncertain });
    expect(await client.list()).toMatchObject({ ok: false, uncertain: false });
    expect(sent).toHaveLength(2);
  },
);

test.each([
  ['list', 1],
  ['place', 1],
  ['place', 2],
])('an abort rejects %s while the headers of attempt %d are pending', async (method, attempt) => {
  const [pending, controller] = [gate(), new AbortController()];
  let asked = 0;
  const headers = () => (++asked < attempt ? {} : new Promise(() => pending.open()));
  const { client, sent } = scripted(['lost'], { headers });
  const call = client[method]({ signal: controller.signal });
  await pending.opened;
  controller.abort(new Error('enough'));
  await expect(call).rejects.toThrow('enough');
  await expect(client[method]({ signal: controller.signal })).rejects.toThrow('enough');
  expect(sent).toHaveLength(attempt - 1);
});

describe('against an app', () => {
  beforeEach(() => {
    runs = 0;
  });

  /** A client whose first answer is lost after the app has sent it. */
  async function losingOne(options: object = {}) {
    const { url, createClient } = await connect(ORDERS);
    let attempts = 0;
    const losing = async (target: string, init: RequestInit) => {
      const response = await fetch(target, init);
      if (++attempts > 1) return response;
      await response.arrayBuffer();
      throw new TypeError('fetch failed');
    };
    return createClient({ baseUrl: url, fetch: losing, retry: { delay: 0 }, ...options });
  }

  test('a lost answer is replayed, and the work is done once', async () => {
    const client = await losingOne();
    expect(await client.place({ body })).toMatchObject({ ok: true, status: 201, data: body, replayed: true });
    expect(runs).toBe(1);
    expect(await client.place({ body })).toMatchObject({ ok: true, replayed: false });
  });

  test('a refusal settles a lost answer', async () => {
    const client = await losingOne();
    expect(await client.place({ body: { item: 'sold' } })).toMatchObject({ code: 'SOLD', uncertain: false });
  });

  test('an uncertain upload is settled later with its key', async () => {
    const client = await losingOne({ retry: false });
    const call = { body: { photo: new Blob(['abc']) } };
    const { uncertain, idempotencyKey } = await client.upload(call);
    expect(uncertain).toBe(true);
    expect(await client.upload({ ...call, idempotencyKey })).toMatchObject({
      data: { size: 3, runs: 1 },
      replayed: true,
    });
  });
});

test('a body that is cut half-way is a network failure, and an abort while it is awaited rejects', async () => {
  const controller = new AbortController();
  let requests = 0;
  const server = createServer((request, response) => {
    const turn = ++requests;
    request.resume().on('end', () => {
      response.writeHead(201, { 'content-type': 'application/json' });
      if (turn === 2) response.end(JSON.stringify(body));
      else response.write('{"item"', () => (turn === 1 ? response.destroy() : controller.abort(new Error('enough'))));
    });
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  try {
    const baseUrl = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    const client = load(source)({ baseUrl, retry: { delay: 0 } });
    expect(await client.place({ body })).toMatchObject({ ok: true, data: body });
    expect(requests).toBe(2);
    await expect(client.place({ body, signal: controller.signal })).rejects.toThrow('enough');
  } finally {
    server.close().closeAllConnections();
  }
});
