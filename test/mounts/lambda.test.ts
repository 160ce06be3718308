import type { Context } from 'holdfast';
import { nodeHandler } from 'holdfast/web';
import { build } from '../support/app';

const awsLambdaFastify = jest.requireActual<any>('@fastify/aws-lambda');
const express = jest.requireActual<any>('express');
const bytes = Buffer.from([0, 255, 128, 10]);

async function echo(ctx: Context) {
  ctx.response.cookie('a', '1').cookie('b', '2');
  return { body: await ctx.body(), ip: ctx.ip, seen: ctx.cookies.seen, id: (ctx.request as any).awsLambda.context.id };
}
const routes = [
  { method: 'POST', path: '/json', handler: echo },
  { method: 'POST', path: '/bytes', handler: (ctx: Context) => ctx.rawBody() },
];

test('@fastify/aws-lambda, made in configure, carries JSON, bytes, cookies and the address', async () => {
  let handler: any;
  const binaryMimeTypes = ['application/octet-stream'];
  await build({ routes }, { configure: (fastify) => void (handler = awsLambdaFastify(fastify, { binaryMimeTypes })) });
  const post = (rawPath: string, type: string, rest: object) => {
    const requestContext = { http: { method: 'POST', sourceIp: '203.0.113.9' } };
    return handler({ version: '2.0', rawPath, requestContext, headers: { 'content-type': type }, ...rest }, { id: 7 });
  };
  const json = await post('/json', 'application/json', { body: '{"a":"é"}', cookies: ['x=0', 'seen=yes'] });
  expect(JSON.parse(json.body)).toEqual({ body: { a: 'é' }, ip: '203.0.113.9', seen: 'yes', id: 7 });
  expect(json.cookies).toEqual([expect.stringMatching(/^a=1/), expect.stringMatching(/^b=2/)]);
  const encoded = { body: bytes.toString('base64'), isBase64Encoded: true };
  expect(await post('/bytes', 'application/octet-stream', encoded)).toMatchObject({ statusCode: 201, ...encoded });
});

test('made from a started app, it fails with the fix', async () => {
  const { app } = await build({ routes });
  expect(() => awsLambdaFastify(app.fastify)).toThrow(/'awsLambda'.*option 'configure'/);
});

test('a mounted Express app reads the body, as it does under inject, and a marked request is secure', async () => {
  const legacy = express().use(express.json(), (request: any, response: any) => response.json(request.body));
  let handler: any;
  const { app } = await build(
    { routes, mounts: [{ path: '/e', handler: nodeHandler(legacy) }] },
    {
      configure(fastify) {
        handler = awsLambdaFastify(fastify);
        fastify.addHook('onRequest', async ({ raw }) => void Object.assign(raw.socket, { encrypted: true }));
      },
    },
  );
  const sent = { headers: { 'content-type': 'application/json' }, body: '{"a":1}' };
  const post = (path: string) => handler({ httpMethod: 'POST', path, ...sent }, {});
  expect((await app.inject({ method: 'POST', url: '/e', ...sent })).body).toBe(sent.body);
  expect((await post('/e')).body).toBe(sent.body);
  expect((await post('/json')).multiValueHeaders['set-cookie'][0]).toContain('Secure');
});
