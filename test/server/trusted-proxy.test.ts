import type { AppOptions, Context } from 'holdfast';
import { build, start } from '../support/app';

const routes = [{ method: 'GET', path: '/', handler: (ctx: Context) => ({ trusted: ctx.viaTrustedProxy }) }];
const trusting = (...trustedProxies: string[]): AppOptions => ({ clientIp: { trustedProxies } });

test.each<[AppOptions, string, boolean]>([
  [{}, '127.0.0.1', false],
  [trusting(), '127.0.0.1', false],
  [trusting('unix'), '127.0.0.1', false],
  [trusting('loopback'), '::1', true],
  [trusting('10.0.0.0/8'), '10.1.2.3', true],
  [trusting('10.0.0.0/8'), '::ffff:10.1.2.3', true],
  [trusting('::ffff:10.1.2.3'), '10.1.2.3', true],
  [trusting('10.0.0.0/8'), '::ffff:192.0.2.1', false],
  [trusting('10.0.0.0/8'), '192.0.2.1', false],
])(
  'with %j, viaTrustedProxy for the peer %s is %s, whatever the headers say',
  async (options, remoteAddress, trusted) => {
    const { app } = await build({ routes }, options);
    for (const headers of [{}, { 'x-forwarded-for': '10.0.0.1' }, { 'x-forwarded-for': '203.0.113.7' }]) {
      expect((await app.inject({ url: '/', remoteAddress, headers })).json()).toEqual({ trusted });
    }
  },
);

test('the peer of inject, and of a local client, is the loopback address', async () => {
  const { app, url } = await start({ routes }, trusting('loopback'));
  expect([(await app.inject('/')).json(), await (await fetch(url)).json()]).toEqual(Array(2).fill({ trusted: true }));
});

test.each<[AppOptions, AppOptions, boolean]>([
  [trusting('10.0.0.0/8'), {}, true],
  [{}, {}, false],
  [trusting('10.0.0.0/8'), trusting(), false],
  [{}, trusting('10.0.0.0/8'), true],
])('two mounts below an app with %j, one with %j gets %s', async (outer, own, trusted) => {
  const inner = await build({ routes }, own);
  const middle = await build({ mounts: [{ path: '/b', handler: inner.app }] });
  const { app } = await build({ mounts: [{ path: '/a', handler: middle.app }] }, outer);
  expect((await app.inject({ url: '/a/b', remoteAddress: '10.1.2.3' })).json()).toEqual({ trusted });
});

test("a cached route does not give a proxy's answer to another peer", async () => {
  const { app } = await build({ routes, cache: { ttl: 60_000 } }, trusting('10.0.0.0/8'));
  const found: unknown[] = [];
  for (const remoteAddress of ['10.1.2.3', '192.0.2.1', '10.1.2.3', '192.0.2.1']) {
    found.push((await app.inject({ url: '/', remoteAddress })).json().trusted);
  }
  expect(found).toEqual([true, false, true, false]);
});
