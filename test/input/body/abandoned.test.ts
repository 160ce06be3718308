import type { FastifyInstance } from 'fastify';
import type { Context } from 'holdfast';
import { start } from '../../support/app';

const getRawBody = jest.requireActual<any>('raw-body');
const body = JSON.stringify('x'.repeat(2e6));

/** Reads beside the route, and at Fastify's limit pauses the request without a word. */
function configure(fastify: FastifyInstance): void {
  fastify.addHook('preParsing', (request, _reply, payload, done) => {
    const keep = (_error: unknown, rawBody?: Buffer) => Object.assign(request, { rawBody });
    getRawBody(payload, { limit: request.routeOptions.bodyLimit }, keep);
    done(null, payload);
  });
}

const after = (event: string) => (ctx: Context) => new Promise((resolve) => ctx.request.raw.once(event, resolve));

describe.each([
  ['a length', () => body],
  ['chunks', () => new Blob([body]).stream()],
])('a body with %s that a hook gives up on', (_name, payload) => {
  test.each([
    ['while the hook reads', after('data'), [413]],
    ['after the hook', after('pause'), [413]],
    // Whether the hook has had its first bytes by then depends on the packets.
    ['at once', () => undefined, [201, 413]],
  ])('is answered if the route asks %s', async (_when, wait, statuses) => {
    const handler = async (ctx: Context) => (await wait(ctx), (await ctx.rawBody()).length);
    const { url } = await start({ bodyLimit: 5e6, routes: [{ method: 'POST', path: '/', handler }] }, { configure });
    const response = await fetch(url, { method: 'POST', body: payload(), duplex: 'half' });
    expect(statuses).toContain(response.status);
    expect(await response.text()).toContain(response.ok ? String(body.length) : 'BODY_TOO_LARGE');
  });
});
