import { Controller, Ctx, Get, Logger, type AppOptions, type Context } from 'holdfast';
import { build } from '../support/app';

@Controller()
class Who {
  readonly #child: Logger;
  constructor(private readonly log: Logger) {
    this.#child = log.child({ part: 'who' });
  }
  @Get('/who') async who(@Ctx() ctx: Context) {
    await Promise.resolve();
    this.log.info('plain');
    this.#child.info('child');
    ctx.response.cookie('a', '1');
    return { ip: ctx.ip, id: ctx.id };
  }
}

const behindProxy: AppOptions = { clientIp: { trustedProxies: ['loopback'] }, requestId: { header: 'x-trace' } };
const from = (ip: string) => ({ 'x-forwarded-for': ip, 'x-forwarded-proto': 'https', 'x-trace': 'abc' });
const around = (handler: Awaited<ReturnType<typeof build>>['app'], options?: AppOptions) =>
  build({ mounts: [{ path: '/in', handler }] }, options);

test('through two levels, a mounted app has the client, the scheme and the id of the outer one', async () => {
  const inner = await build({ controllers: [Who], rateLimit: { limit: 1, window: 60_000 } });
  const middle = await around(inner.app);
  const outer = await around(middle.app, behindProxy);
  const ask = (ip: string) => outer.app.inject({ url: '/in/in/who', headers: from(ip) });
  const response = await ask('203.0.113.1');
  expect(response.json()).toEqual({ ip: '203.0.113.1', id: 'abc' });
  expect([response.headers['x-trace'], response.headers['set-cookie']]).toEqual([
    'abc',
    expect.stringContaining('Secure'),
  ]);
  const lines = [...inner.logs, ...middle.logs, ...outer.logs].map(({ msg, requestId }) => `${msg} ${requestId}`);
  expect(lines).toEqual(['plain abc', 'child abc', 'request abc', 'request abc', 'request abc']);
  expect([(await ask('203.0.113.2')).statusCode, (await ask('203.0.113.1')).statusCode]).toEqual([200, 429]);
});

test('it inherits for each request, so another outer app and its own server trust no proxy', async () => {
  const inner = await build({ controllers: [Who] });
  await around(inner.app, behindProxy);
  const other = await around(inner.app);
  const headers = from('203.0.113.1');
  for (const response of [
    await other.app.inject({ url: '/in/who', headers }),
    await inner.app.inject({ url: '/who', headers }),
  ]) {
    expect(response.json()).toEqual({ ip: '127.0.0.1', id: expect.not.stringMatching(/^abc$/) });
  }
  expect(inner.logs.filter(({ msg }) => msg === 'plain').map(({ requestId }) => requestId)).toEqual([
    undefined,
    undefined,
  ]);
});

test('its own options win', async () => {
  const inner = await build({ controllers: [Who] }, { clientIp: { trustedProxies: [] }, requestId: false });
  const { app } = await around(inner.app, behindProxy);
  expect((await app.inject({ url: '/in/who', headers: from('203.0.113.1') })).json()).toEqual({
    ip: '127.0.0.1',
    id: expect.not.stringMatching(/^abc$/),
  });
});
