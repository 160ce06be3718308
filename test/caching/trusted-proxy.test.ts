import { Controller, createParamDecorator, CurrentContext, Get, type App, type Context } from 'holdfast';
import { build } from '../support/app';

const cache = { ttl: 3_600_000 };
const options = { clientIp: { trustedProxies: ['10.0.0.0/8'] } };
const PEERS = ['10.0.0.1', '192.0.2.1', '10.0.0.2', '192.0.2.2'];

let runs = 0;
beforeEach(() => (runs = 0));

const answer = (trusted: boolean) => (runs++, `trusted: ${trusted}`);
const routes = [{ method: 'GET', path: '/*', handler: (ctx: Context) => answer(ctx.viaTrustedProxy) }];
const Trusted = createParamDecorator((_, ctx) => ctx.viaTrustedProxy);

@Controller()
class DecoratorController {
  @Get('/a') get(@Trusted() trusted: boolean) {
    return answer(trusted);
  }
}

@Controller()
class CurrentController {
  constructor(private readonly current: CurrentContext) {}
  @Get('/a') get() {
    return answer(this.current.get()!.viaTrustedProxy);
  }
}

const ask = async (app: App, remoteAddress: string) => (await app.inject({ url: '/a', remoteAddress })).body;
const expected = (peers: string[]) => peers.map((peer) => `trusted: ${peer.startsWith('10.')}`);

async function inTurn(app: App, peers: string[]): Promise<string[]> {
  const bodies: string[] = [];
  for (const peer of peers) bodies.push(await ask(app, peer));
  return bodies;
}

describe.each([
  ['a function route', { routes }],
  ['a custom decorator', { controllers: [DecoratorController] }],
  ['CurrentContext', { controllers: [CurrentController] }],
])('ctx.viaTrustedProxy, read through %s', (_, module) => {
  test.each([[PEERS], [PEERS.toReversed()]])('has one entry for each value: %j', async (peers) => {
    const { app } = await build({ ...module, cache }, options);
    expect(await inTurn(app, peers)).toEqual(expected(peers));
    expect(runs).toBe(2);
  });

  test('keeps apart requests that wait for the same miss', async () => {
    const { app } = await build({ ...module, cache }, options);
    expect(await Promise.all(PEERS.map((peer) => ask(app, peer)))).toEqual(expected(PEERS));
  });
});

test.each([
  ['inner', { cache }, {}],
  ['outer', {}, { cache }],
])("a mounted app's answers are kept apart by the %s app's cache", async (_, inside, outside) => {
  const { app: inner } = await build({ routes, ...inside });
  const { app } = await build({ mounts: [{ path: '/', handler: inner }], ...outside }, options);
  expect(await inTurn(app, [...PEERS, ...PEERS])).toEqual(expected([...PEERS, ...PEERS]));
  expect(runs).toBe('cache' in inside ? 2 : 4);
});
