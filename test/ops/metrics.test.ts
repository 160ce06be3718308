import {
  AggregationTemporality,
  DataPointType,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import { bearerAuth, Injectable, TransactionFactory } from 'holdfast';
import {
  metrics,
  MetricsRegistry,
  openTelemetryRegistry,
  prometheusRegistry,
  type MetricDefinition,
  type MetricLabels,
  type MetricsOptions,
} from 'holdfast/ops';
import { recordingTransactions } from 'holdfast/testing';
import * as promClient from 'prom-client';
import * as peers from '../../src/errors/optional-peer';
import { build, gate, problemsOf } from '../support/app';
import { get, only, samplesOf, scrape } from './support';

const routes = [
  get('/users/:id', () => ({ ok: true })),
  get('/broken', () => Promise.reject(new Error('broken'))),
  { method: 'POST', path: '/echo', handler: (ctx: any) => ctx.body() },
];
const measured = (options: Partial<MetricsOptions> = {}) => ({
  plugins: [metrics({ registry: prometheusRegistry(), ...options })],
});
const USER = 'method="GET",route="/users/:id",status="200"';

describe('the built-in metrics', () => {
  test('count requests and errors by method, template and status, with latency and sizes', async () => {
    const { app } = await build({ routes }, measured());
    for (const url of ['/users/1', '/users/2?x=1', '/broken', '/a', '/b']) await app.inject(url);
    await app.inject({ method: 'POST', url: '/echo', payload: { text: 'é'.repeat(100) } });
    const samples = await scrape(app);
    const echo = 'method="POST",route="/echo",status="201"';
    expect(only(samples, 'http_requests_total')).toEqual({
      [USER]: 2,
      [echo]: 1,
      'method="GET",route="/broken",status="500"': 1,
      'method="GET",route="unmatched",status="404"': 2,
    });
    expect(only(samples, 'http_request_errors_total')).toEqual({ 'method="GET",route="/broken",status="500"': 1 });
    expect(samples).toMatchObject({
      [`http_request_duration_seconds_count{${USER}}`]: 2,
      [`http_request_duration_seconds_bucket{${USER},le="+Inf"}`]: 2,
      [`http_response_size_bytes_sum{${USER}}`]: 22,
      [`http_request_size_bytes_sum{${echo}}`]: 211,
      [`http_request_size_bytes_bucket{${echo},le="100"}`]: 0,
      [`http_request_size_bytes_bucket{${echo},le="1000"}`]: 1,
    });
    expect(samples[`http_request_duration_seconds_sum{${USER}}`]).toBeGreaterThan(0);
  });

  test('follow the requests in flight', async () => {
    const [entered, leave] = [gate(), gate()];
    const handler = () => (entered.open(), leave.opened);
    const { app } = await build({ routes: [{ method: 'PUT', path: '/', handler }] }, measured());
    const response = app.inject({ method: 'PUT', url: '/' });
    await entered.opened;
    expect((await scrape(app))['http_requests_in_flight{method="PUT"}']).toBe(1);
    leave.open();
    await response;
    expect((await scrape(app))['http_requests_in_flight{method="PUT"}']).toBe(0);
  });

  test('count transactions, refusals, hits and misses', async () => {
    const { app } = await build(
      {
        providers: [{ provide: TransactionFactory, useValue: recordingTransactions() }],
        routes: [
          get('/commit', () => 'ok', { transaction: {} }),
          get('/rollback', () => Promise.reject(new Error('no')), { transaction: {} }),
          get('/limited', () => 'ok', { rateLimit: { limit: 1, window: 3_600_000, algorithm: 'smooth' } }),
          get('/cached', () => 'ok', { cache: { ttl: 60_000 } }),
        ],
      },
      measured(),
    );
    for (const path of 'commit commit rollback limited limited cached cached cached'.split(' '))
      await app.inject(`/${path}`);
    expect(await scrape(app)).toMatchObject({
      'transactions_total{outcome="committed"}': 2,
      'transactions_total{outcome="rolled_back"}': 1,
      'transactions_total{outcome="unknown"}': 0,
      'rate_limit_refusals_total{method="GET",route="/limited"}': 1,
      'cache_lookups_total{method="GET",route="/cached",result="miss"}': 1,
      'cache_lookups_total{method="GET",route="/cached",result="hit"}': 2,
    });
  });

  test('take a prefix, constant labels, a filter, buckets and switches', async () => {
    const options = { prefix: 'shop_', labels: { zone: 'a"b' }, buckets: [60], collect: { requestSize: false } };
    const { app } = await build({ routes }, measured({ ...options, filter: ({ route }) => route !== '/broken' }));
    for (const url of ['/users/1', '/broken']) await app.inject(url);
    app.get(MetricsRegistry).counter({ name: 'own_total', help: 'Own.' }).inc();
    const samples = await scrape(app);
    expect(only(samples, 'shop_http_requests_total')).toEqual({ [`${USER},zone="a\\"b"`]: 1 });
    expect(Object.values(only(samples, 'shop_http_request_duration_seconds_bucket'))).toEqual([1, 1]);
    expect(samples['shop_own_total{zone="a\\"b"}']).toBe(1);
    expect(Object.keys(samples).filter((name) => !name.startsWith('shop_') || name.includes('request_size'))).toEqual(
      [],
    );
  });

  test('sample the histograms, and keep the counters exact', async () => {
    const { app } = await build({ routes }, measured({ sampleRate: 0.25 }));
    const random = jest.spyOn(Math, 'random');
    for (const draw of [0.1, 0.25, 0.6, 0.9]) {
      random.mockReturnValue(draw);
      await app.inject('/users/1');
    }
    random.mockRestore();
    expect(await scrape(app)).toMatchObject({
      [`http_requests_total{${USER}}`]: 4,
      [`http_request_duration_seconds_count{${USER}}`]: 1,
    });
  });

  test('survive a filter that throws', async () => {
    const { app, logs } = await build({ routes }, measured({ filter: () => JSON.parse('{') }));
    expect((await app.inject('/users/1')).statusCode).toBe(200);
    expect(logs.map(({ msg }) => msg)).toEqual(["a listener of 'response' failed", 'request']);
    expect((await scrape(app))['http_requests_in_flight{method="GET"}']).toBe(1);
  });

  test('of two apps share nothing, with each other or with prom-client', async () => {
    const [one, two] = [await build({ routes }, measured()), await build({ routes }, measured())];
    await one.app.inject('/users/1');
    expect(only(await scrape(two.app), 'http_requests_total')).toEqual({});
    expect(only(await scrape(one.app), 'http_requests_total')).toEqual({ [USER]: 1 });
    expect(promClient.register.getMetricsAsArray()).toEqual([]);
  });

  test('of two apps go to one registry when it is given to both', async () => {
    const registry = prometheusRegistry();
    for (const name of ['a', 'b']) {
      const { app } = await build({ routes }, measured({ registry, labels: { app: name } }));
      await app.inject('/users/1');
    }
    expect(only(samplesOf(await registry.text()), 'http_requests_total')).toEqual({
      [`${USER},app="a"`]: 1,
      [`${USER},app="b"`]: 1,
    });
  });
});

describe('the endpoint', () => {
  const root = {
    routes,
    auth: 'required',
    authenticator: bearerAuth({ verify: (token) => token === 'good' }),
  } as const;
  const headers = { authorization: 'Bearer good' };

  test("is outside the root's authentication", async () => {
    const response = await (await build(root, measured())).app.inject('/metrics');
    expect(response.statusCode).toBe(200);
    expect(response.headers).toMatchObject({
      'content-type': promClient.prometheusContentType,
      'cache-control': 'no-store',
    });
  });

  test('can be moved and guarded, and only true opens it', async () => {
    const verdicts: Record<string, () => any> = { yes: () => true, text: () => 'yes', throws: () => JSON.parse('{') };
    const authorize = async (request: any) => verdicts[request.query.as]?.();
    const { app } = await build(
      { routes },
      measured({ registry: prometheusRegistry({ path: '/in/stats', authorize }) }),
    );
    const urls = ['/metrics', '/in/stats', '/in/stats?as=text', '/in/stats?as=throws', '/in/stats?as=yes'];
    const responses = await Promise.all(urls.map((url) => app.inject(url)));
    expect(responses.map(({ statusCode }) => statusCode)).toEqual([404, 403, 403, 500, 200]);
    expect(responses.map(({ body }) => body.includes('# TYPE'))).toEqual([false, false, false, false, true]);
  });

  test("can be one of the app's own routes", async () => {
    const registry = prometheusRegistry({ path: false });
    const { app } = await build({ ...root, routes: [get('/metrics', () => registry.text())] }, measured({ registry }));
    expect((await app.inject('/metrics')).statusCode).toBe(401);
    expect((await app.inject({ url: '/metrics', headers })).body).toContain('status="401"} 1');
  });

  test('serves the metrics of a given prom-client registry, which can be reset', async () => {
    const register = new promClient.Registry();
    new promClient.Counter({ name: 'old_total', help: 'Old.', registers: [register] }).inc(3);
    const { app } = await build({ routes }, measured({ registry: prometheusRegistry({ register }) }));
    await app.inject('/users/1');
    expect(await scrape(app)).toMatchObject({ old_total: 3, [`http_requests_total{${USER}}`]: 1 });
    register.resetMetrics();
    expect(await scrape(app)).toMatchObject({ old_total: 0, [`http_requests_total{${USER}}`]: 0 });
  });
});

describe("a user's own metric", () => {
  @Injectable()
  class Orders {
    readonly placed;
    constructor(registry: MetricsRegistry) {
      this.placed = registry.counter({ name: 'shop.orders', help: 'Orders.', labels: ['plan'], maxSeries: 2 });
    }
  }

  test('is declared through the injected registry, and its series are bounded', async () => {
    const { app } = await build({ providers: [Orders] }, measured({ labels: { zone: 'a' } }));
    for (const plan of ['free', 'pro', 'x', 'y', 'z', 'pro']) app.get(Orders).placed.labels({ plan }).inc();
    expect(only(await scrape(app), 'shop_orders_total')).toEqual({
      'plan="free",zone="a"': 1,
      'plan="pro",zone="a"': 2,
      'plan="_OTHER",zone="a"': 3,
    });
  });

  test('without the plugin is a start-up problem that names it', async () => {
    expect(await problemsOf({ providers: [Orders] })).toEqual([
      { code: 'MISSING_PLUGIN', message: expect.stringContaining('metrics()') },
    ]);
  });

  test('of each kind reads as that of prom-client does', async () => {
    const [ours, register] = [prometheusRegistry(), new promClient.Registry()];
    const shape = (name: string) => ({ name, help: 'Two\nlines.' });
    const theirs = (name: string) => ({ ...shape(name), registers: [register] });
    const buckets = [-0.5, 0.5, 2];
    const counters = [ours.counter(shape('c_total')), new promClient.Counter(theirs('c_total'))];
    const gauges = [ours.gauge(shape('g')), new promClient.Gauge(theirs('g'))];
    const spreads = [
      ours.histogram({ ...shape('h'), buckets }),
      new promClient.Histogram({ ...theirs('h'), buckets }),
      ours.summary({ ...shape('s'), quantiles: [0, 1] }),
      new promClient.Summary({ ...theirs('s'), percentiles: [0, 1] }),
    ];
    for (const value of [-3, -1, 0, 0.5, 0.75, 2, 9]) {
      for (const counter of counters) counter.inc(Math.abs(value));
      for (const spread of spreads) spread.observe(value);
      for (const gauge of gauges) {
        gauge.set(value);
        gauge.inc(3);
        gauge.dec();
      }
    }
    expect(await ours.text()).toBe(await register.metrics());
  });

  test('keeps label values as text, and those that read alike in one series', async () => {
    const registry = prometheusRegistry();
    const seen = () => registry.counter({ name: 'seen_total', help: 'Seen.', labels: ['v'] });
    for (const v of ['a"} 1\nfake 2\\', 1, '1', '\uD800', '\uD801', '', undefined]) seen().labels({ v }).inc();
    expect(only(samplesOf(await registry.text()), 'seen_total')).toEqual({
      'v="a\\"} 1\\nfake 2\\\\"': 1,
      'v="1"': 2,
      'v="\uFFFD"': 2,
      'v=""': 2,
    });
  });

  const base = { name: 'm', help: 'M.' };
  test.each<[string, (registry: any) => unknown]>([
    ['needs a name', (r) => r.counter({ ...base, name: 'a b' })],
    ["needs a 'help'", (r) => r.counter({ name: 'm' })],
    ["unknown option 'labelNames'", (r) => r.counter({ ...base, labelNames: ['a'] })],
    ['cannot have the labels', (r) => r.histogram({ ...base, labels: ['le'] })],
    ["needs 'buckets'", (r) => r.histogram({ ...base, buckets: [2, 1] })],
    ["needs 'quantiles'", (r) => r.summary({ ...base, quantiles: [50] })],
    ["needs a 'maxSeries'", (r) => r.gauge({ ...base, maxSeries: 0 })],
    ['already declared', (r) => [r.gauge(base), r.counter(base)]],
    ["was given [ 'b' ]", (r) => r.gauge({ ...base, labels: ['a'] }).labels({ b: 1 })],
    ['cannot record -1', (r) => r.counter(base).inc(-1)],
    ['cannot record NaN', (r) => r.histogram(base).observe(NaN)],
  ])('is refused with "%s"', (message, use) => {
    expect(() => use(prometheusRegistry())).toThrow(message);
  });
});

test("a user's own registry needs one method", async () => {
  const lines: string[] = [];
  class Lines extends MetricsRegistry {
    protected create({ kind, name }: MetricDefinition) {
      return (labels: MetricLabels) => (value: number) =>
        void lines.push(`${kind} ${name} ${Object.values(labels)} ${value}`);
    }
  }
  const { app } = await build({ routes }, measured({ registry: new Lines(), collect: { latency: false } }));
  await app.inject('/users/1');
  expect(lines).toEqual([
    'gauge http_requests_in_flight GET 1',
    'gauge http_requests_in_flight GET 0',
    'counter http_requests_total GET,/users/:id,200 1',
    'histogram http_request_size_bytes GET,/users/:id,200 0',
    'histogram http_response_size_bytes GET,/users/:id,200 11',
  ]);
});

test("OpenTelemetry's SDK gets the instruments and attributes of the HTTP conventions", async () => {
  const exporter = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
  const provider = new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter })] });
  const { app } = await build({ routes }, measured({ registry: openTelemetryRegistry(provider.getMeter('test')) }));
  for (const url of ['/users/1', '/users/2', '/broken', '/metrics']) await app.inject(url);
  await app.inject({ method: 'PROPFIND' as 'GET', url: '/nowhere' });
  app.get(MetricsRegistry).gauge({ name: 'heat', help: 'Heat.' }).set(7);
  app.get(MetricsRegistry).summary({ name: 'basket', help: 'Basket.' }).observe(3);
  await provider.shutdown();

  const all = exporter.getMetrics().at(-1)!.scopeMetrics[0]!.metrics;
  const found = Object.fromEntries(all.map((metric) => [metric.descriptor.name, metric as any]));
  const arrival = { 'http.request.method': 'GET', 'url.scheme': 'http' };
  const duration = found['http.server.request.duration'];
  expect(duration).toMatchObject({ descriptor: { unit: 's' }, dataPointType: DataPointType.HISTOGRAM });
  expect(duration.dataPoints.map(({ attributes, value }: any) => [attributes, value.count])).toStrictEqual([
    [{ ...arrival, 'http.route': '/users/:id', 'http.response.status_code': 200 }, 2],
    [{ ...arrival, 'http.route': '/broken', 'http.response.status_code': 500, 'error.type': '500' }, 1],
    [{ ...arrival, 'http.response.status_code': 404 }, 1],
    [{ ...arrival, 'http.request.method': '_OTHER', 'http.response.status_code': 404 }, 1],
  ]);
  expect(duration.dataPoints[0].value.buckets.boundaries).toEqual([
    0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10,
  ]);
  expect(found).toMatchObject({
    'http.server.active_requests': {
      descriptor: { unit: '{request}' },
      dataPointType: DataPointType.SUM,
      isMonotonic: false,
      dataPoints: [{ attributes: arrival, value: 0 }, { value: 0 }],
    },
    'http.server.request.body.size': { descriptor: { unit: 'By' } },
    'http.server.response.body.size': { descriptor: { unit: 'By' }, dataPoints: [{ value: { sum: 22 } }, {}, {}, {}] },
    'holdfast.http.errors': { isMonotonic: true, dataPoints: [{ value: 1 }] },
    heat: { dataPointType: DataPointType.GAUGE, dataPoints: [{ value: 7 }] },
    basket: { dataPointType: DataPointType.HISTOGRAM, dataPoints: [{ value: { sum: 3 } }] },
  });
});

test.each<[string, string, any]>([
  ['INVALID_OPTION', "no 'registry'", { registry: undefined }],
  ['INVALID_OPTION', "'registry' cannot be", { registry: prometheusRegistry }],
  ['INVALID_OPTION', "'sampleRate'", { samplerate: 1 }],
  ['INVALID_OPTION', "'sampleRate' cannot be 50", { sampleRate: 50 }],
  ['INVALID_OPTION', "'prefix' cannot be", { prefix: 'my-shop' }],
  ['INVALID_OPTION', "'labels' cannot be", { labels: ['route'] }],
  ['INVALID_OPTION', "set the label 'route'", { labels: { route: 'x' } }],
  ['INVALID_OPTION', "'buckets' cannot be", { buckets: [] }],
  ['INVALID_OPTION', "'latency'", { collect: { latncy: false } }],
  ['INVALID_OPTION', "'path' cannot be", { registry: prometheusRegistry({ path: 'metrics' }) }],
  ['INVALID_OPTION', 'guards nothing', { registry: prometheusRegistry({ path: false, authorize: () => true }) }],
  ['INVALID_OPTION', 'not a meter', { registry: openTelemetryRegistry(new MeterProvider() as any) }],
  ['ROUTE_CONFLICT', "also serves '/broken'", { registry: prometheusRegistry({ path: '/broken' }) }],
])('%s: %s', async (code, text, options) => {
  expect(await problemsOf({ routes }, measured(options))).toEqual([{ code, message: expect.stringContaining(text) }]);
});

test('a missing prom-client is reported beside the other problems', async () => {
  const { resolvePeer } = peers;
  const absent = jest.spyOn(peers, 'resolvePeer').mockImplementation((name, by) => resolvePeer(`${name}/absent`, by));
  const problems = await problemsOf({}, measured({ sampleRate: 2 })).finally(() => absent.mockRestore());
  expect(problems).toMatchObject([
    { code: 'INVALID_OPTION' },
    { code: 'MISSING_PACKAGE', message: expect.stringContaining('npm install prom-client') },
  ]);
});
