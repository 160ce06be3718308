// Prints what the app answers. Each argument adds a feature that needs an optional peer.
import { createApp, Module } from 'holdfast';
import { msgpack, protobuf, xml } from 'holdfast/codecs';
import { openapi } from 'holdfast/openapi';
import { metrics, prometheusRegistry } from 'holdfast/ops';
import { compression, securityHeaders } from 'holdfast/web';
import { AppModule } from './app';

const wants = (feature: string) => process.argv.includes(feature);

async function main() {
  // Making the codec loads its library.
  if (wants('protobuf')) protobuf({ response: { kind: 'message', fields: [] } as never });
  const codecs = [...(wants('msgpack') ? [msgpack()] : []), ...(wants('xml') ? [xml()] : [])];
  const routes = [{ method: 'GET', path: '/encoded', handler: () => ({ a: 1 }) }] as const;
  @Module({ routes, ...(codecs.length > 0 && { codecs }) })
  class Encoded {}
  @Module({ imports: [AppModule, Encoded] })
  class Root {}

  const app = await createApp(Root, {
    logger: false,
    plugins: [
      compression(),
      securityHeaders(),
      openapi({ title: 'Shop', version: '1', ui: wants('docs') && '/docs' }),
      ...(wants('metrics') ? [metrics({ registry: prometheusRegistry() })] : []),
    ],
  });
  const send = async (method: 'POST' | 'PATCH', payload: object | string) => {
    const headers = { 'content-type': 'application/json' };
    const response = await app.inject({ method, url: '/orders', headers, payload });
    const body = response.json();
    return response.statusCode < 400 ? body : [response.statusCode, ...(body.errors ?? []).map(({ path }) => path)];
  };
  const encoded = (accept: string) => app.inject({ url: '/encoded', headers: { accept } });
  const answers = {
    user: (await app.inject('/user')).json(),
    search: (await app.inject('/search?limit=5')).json(),
    order: await send('POST', { order_code: ' A ', lines: [{ count: 1 }] }),
    nested: await send('POST', { order_code: 'A', lines: [{ count: 'x' }] }),
    patch: await send('PATCH', { order_code: ' B ' }),
    malformed: (await send('POST', '{"a":'))[0],
    ...(wants('msgpack') && { msgpack: (await encoded('application/msgpack')).rawPayload.toString('hex') }),
    ...(wants('xml') && { xml: (await encoded('application/xml')).body.includes('<a>1</a>') }),
    ...(wants('metrics') && { metrics: (await app.inject('/metrics')).body.includes('route="/user"') }),
    ...(wants('docs') && { docs: (await app.inject('/docs/swagger-ui-bundle.js')).statusCode }),
  };
  await app.close();
  console.log(JSON.stringify(answers));
}

main().catch((error) => console.log(JSON.stringify({ refused: error.message })));
