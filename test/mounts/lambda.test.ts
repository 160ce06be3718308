import type { Context } from 'holdfast';
import { build } from '../support/app';

const awsLambdaFastify = jest.requireActual<any>('@fastify/aws-lambda');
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
