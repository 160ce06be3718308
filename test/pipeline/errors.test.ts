import { STATUS_CODES } from 'node:http';
import * as holdfast from 'holdfast';
import { HttpError, InternalServerError, NotFoundError, statusOf, type AppOptions, type FunctionRoute } from 'holdfast';
import { build } from '../support/app';

class OutOfStock extends Error {}

async function answerTo(thrown: unknown, settings: Partial<FunctionRoute> = {}, options: AppOptions = {}) {
  const handler = () => Promise.reject(thrown);
  const { app, logs } = await build(
    { errors: [[OutOfStock, 409]], routes: [{ method: 'GET', path: '/', handler, ...settings }] },
    options,
  );
  return { response: await app.inject('/'), logs };
}

test.each<[string, unknown, number]>([
  ['an HttpError', new NotFoundError(), 404],
  ['one that is a cause', new Error('loading', { cause: new NotFoundError() }), 404],
  ['the first along the chain', new HttpError(502, 'upstream', { cause: new NotFoundError() }), 502],
  ['a mapped class', new Error('x', { cause: new OutOfStock() }), 409],
  ['an error in the http-errors style', Object.assign(new Error('x'), { statusCode: 410, expose: true }), 410],
  ["an HTTP client's error", Object.assign(new Error('x'), { status: 401, statusCode: 401 }), 500],
  ['a string', 'oops', 500],
  ['undefined', undefined, 500],
])('%s gives its status, and a 5xx is logged', async (_what, thrown, status) => {
  const { response, logs } = await answerTo(thrown);
  expect([response.statusCode, response.json().status, response.headers['content-type']]).toEqual([
    status,
    status,
    'application/problem+json; charset=utf-8',
  ]);
  expect(logs.filter((line) => line.level === 50)).toHaveLength(status < 500 ? 0 : 1);
});

test('the nearest mapping of a class wins', async () => {
  expect((await answerTo(new OutOfStock('none left'), { errors: [[OutOfStock, 422]] })).response.json()).toMatchObject({
    status: 422,
    detail: 'none left',
  });
});

test('a 4xx shows its message, code, details and headers; a 5xx hides its message and details unless exposed', async () => {
  const options = { code: 'WHY', details: { id: 7 }, headers: { 'retry-after': 3 } };
  const { response } = await answerTo(new HttpError(409, 'Taken', options));
  expect(response.json()).toEqual({
    title: 'Conflict',
    status: 409,
    detail: 'Taken',
    code: 'WHY',
    details: { id: 7 },
    requestId: expect.any(String),
  });
  expect(response.headers['retry-after']).toBe('3');
  const secret = new InternalServerError('secret', options);
  expect((await answerTo(secret)).response.json()).toEqual({
    title: 'Internal Server Error',
    status: 500,
    code: 'WHY',
    requestId: expect.any(String),
  });
  expect((await answerTo(secret, {}, { exposeErrors: true })).response.json()).toMatchObject({
    detail: 'secret',
    details: { id: 7 },
  });
});

test('an error that cannot be sent as it is gives the plain 500', async () => {
  const details: any = {};
  details.self = details;
  for (const options of [{ details }, { headers: { 'x-a': 'a\nb' } }]) {
    expect((await answerTo(new HttpError(400, 'x', options))).response.json()).toEqual({
      title: 'Internal Server Error',
      status: 500,
      requestId: expect.any(String),
    });
  }
});

test('onError gets an HttpError and a response with the status set, and its value is the body', async () => {
  const thrown = new OutOfStock('none left');
  const { response } = await answerTo(thrown, {
    onError: async (error, ctx) => [error instanceof HttpError, error.cause === thrown, ctx.response.status],
  });
  expect([response.statusCode, response.json()]).toEqual([409, [true, true, 409]]);
  const page = await answerTo(thrown, { onError: (_error, ctx) => ctx.response.html('<h1>Sorry') });
  expect([page.response.statusCode, page.response.body]).toEqual([409, '<h1>Sorry']);
});

test('if onError throws, the client gets the plain 500 and both errors are logged', async () => {
  const onError = (_error, ctx) => {
    ctx.response.header('x-half', '1');
    throw new NotFoundError('in onError');
  };
  const { response, logs } = await answerTo(new OutOfStock('original'), { onError });
  expect([response.json().status, response.headers['x-half']]).toEqual([500, undefined]);
  expect(logs.map((line) => line.err?.message)).toEqual(['original', 'in onError']);
});

test('statusOf follows causes, also ones that loop', () => {
  const loop = new Error('loop');
  loop.cause = loop;
  expect([new Error('x', { cause: new NotFoundError() }), loop, null].map(statusOf)).toEqual([
    404,
    undefined,
    undefined,
  ]);
});

test('every registered error status has a class', () => {
  const classes = Object.values(holdfast).filter(
    (value: any) => value?.prototype instanceof HttpError && value !== holdfast.ValidationError,
  );
  const statuses = new Set(classes.map((type: any) => new type().status));
  expect(
    Object.keys(STATUS_CODES)
      .map(Number)
      .filter((status) => status >= 400 && !statuses.has(status)),
  ).toEqual([509]);
});
