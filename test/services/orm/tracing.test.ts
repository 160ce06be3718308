import { FastifyOtelInstrumentation } from '@fastify/otel';
import { SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { Controller, Get, Param } from 'holdfast';
import { start } from '../../support/app';

const exporter = new InMemorySpanExporter();
const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
beforeAll(() => provider.register());
afterAll(() => provider.shutdown());
beforeEach(() => exporter.reset());

@Controller()
class Users {
  @Get('/users/:id') async get(@Param('id') id: string) {
    await new Promise((resolve) => setImmediate(resolve));
    // An ended span takes no event.
    trace.getActiveSpan()?.addEvent('loaded');
    if (id === 'bad') throw new Error('broken');
    return id;
  }
}

test.each([
  ['7', 200, SpanStatusCode.UNSET, []],
  ['bad', 500, SpanStatusCode.ERROR, ['exception']],
])('@fastify/otel traces /users/%s', async (id, status, code, events) => {
  const instrumentation = new FastifyOtelInstrumentation();
  instrumentation.setTracerProvider(provider);
  const { url, app } = await start(
    { controllers: [Users] },
    { configure: (it) => it.register(instrumentation.plugin()) },
  );
  const response = await fetch(`${url}/users/${id}`);
  await response.text();
  await app.close();
  expect(response.status).toBe(status);
  const spans = exporter.getFinishedSpans().map(({ name, attributes, ...span }) => {
    return [name, attributes['http.route'], span.status.code, span.events.map((event) => event.name)];
  });
  expect(spans).toEqual([
    ['request', '/users/:id', code, events],
    ['handler - Users.get', '/users/:id', code, ['loaded', ...events]],
  ]);
});
