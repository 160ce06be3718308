import { Readable } from 'node:stream';
import type { Context } from 'holdfast';
import { start } from '../support/app';

const get = async (handler: (ctx: Context) => unknown) =>
  fetch((await start({ routes: [{ method: 'GET', path: '/', handler }] })).url);

test.each([
  ['trailer', 'x-sum'],
  ['transfer-encoding', 'chunked'],
  ['content-length', '99'],
])('%s: %s cannot break a whole body', async (name, value) => {
  const response = await get((ctx) => (ctx.response.header(name, value), 'whole'));
  expect([response.status, await response.text()]).toEqual([200, 'whole']);
});

test.each(['x', '-1', '1.5', ''])("a stream with the length '%s' is a clean 500", async (length) => {
  const response = await get((ctx) => (ctx.response.header('Content-Length', length), Readable.from(['a'])));
  expect(await response.json()).toMatchObject({ status: 500 });
});

test('the last change of a header is the one that is sent', async () => {
  const response = await get(({ response }) => {
    response.header('content-type', 'text/csv').removeHeader('content-type').header('x-a', '1').header('x-a', '2');
    response.cookie('a', '1').cookie('b', '2').appendHeader('vary', 'A').appendHeader('vary', 'B');
    return {};
  });
  expect(Object.fromEntries(response.headers)).toMatchObject({
    'content-type': 'application/json; charset=utf-8',
    'x-a': '2',
    vary: 'A, B',
  });
  expect(response.headers.getSetCookie()).toHaveLength(2);
});
