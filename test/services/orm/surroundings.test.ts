/** The `pg` pool with what production puts round it: PgBouncer, and OpenTelemetry's instrumentation. */
import { trace } from '@opentelemetry/api';
import { PgInstrumentation } from '@opentelemetry/instrumentation-pg';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { Rig } from '../../db/contract';
import { startPgBouncer, type PgBouncer } from '../../support/pgbouncer';
import { startProxy } from '../db/proxy';
import { serverContract } from './faults';
import { pg } from './libraries';
import { openCell, servePostgres, type Server } from './servers';

let server: Server;
beforeAll(async () => void (server = await servePostgres()), 120_000);
afterAll(() => server?.close());

describe('pg through PgBouncer in transaction mode', () => {
  let bouncer: PgBouncer;
  let bounced: Server;
  beforeAll(async () => {
    bouncer = await startPgBouncer(server.url);
    bounced = { ...server, proxy: await startProxy(bouncer.url) };
  });
  afterAll(async () => {
    await bounced?.proxy.close();
    await bouncer?.close();
  });
  serverContract('postgres', () => bounced, pg, true);
});

describe("pg under OpenTelemetry's instrumentation", () => {
  const exporter = new InMemorySpanExporter();
  const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const instrumentation = new PgInstrumentation({ enabled: false });
  // Jest has a `require` of its own, which the instrumentation cannot hook, so its patches are given their modules.
  const patches = () => instrumentation.getModuleDefinitions().map((it) => [it, jest.requireActual(it.name)] as const);
  beforeAll(() => {
    provider.register();
    instrumentation.setTracerProvider(provider);
    for (const [definition, module] of patches()) definition.patch!(module);
  });
  afterAll(async () => {
    for (const [definition, module] of patches()) definition.unpatch!(module);
    await provider.shutdown();
  });
  beforeEach(() => exporter.reset());

  serverContract('postgres', () => server, pg, true);

  test('each statement has one span, under that of its caller, also when it had to wait', async () => {
    const cell = await openCell(server, pg, {});
    const rig = new Rig(cell);
    const add = (id: number) =>
      trace
        .getTracer('test')
        .startActiveSpan(`add ${id}`, (span) => Promise.resolve(cell.add(id)).finally(() => span.end()));
    await rig.serve(async () => void (await Promise.all([1, 2, 3].map(add))));
    await rig.post().finally(() => rig.close());
    const spans = exporter.getFinishedSpans();
    const parentOf = ({ parentSpanContext }) =>
      spans.find((it) => it.spanContext().spanId === parentSpanContext?.spanId)?.name;
    expect(spans.filter(({ name }) => /insert/i.test(name)).map(parentOf as any)).toEqual(['add 1', 'add 2', 'add 3']);
  });
});
