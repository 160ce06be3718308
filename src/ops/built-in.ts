import type { PluginHost } from '../app/plugin';
import type { AppEvents } from '../pipeline/events';
import type { RouteInfo } from '../pipeline/settings';
import { OTHER, type MetricLabels, type MetricOptions } from './definition';
import type { Gauge } from './instruments';
import type { MetricsOptions } from './metrics';
import type { MetricsRegistry } from './registry';

/** The built-in metrics: the Prometheus name, the OpenTelemetry name, the unit and the help text. */
export const BUILT_IN = {
  requests: ['http_requests_total', 'holdfast.http.requests', '{request}', 'Requests that have ended.'],
  errors: ['http_request_errors_total', 'holdfast.http.errors', '{request}', 'Requests that the server failed.'],
  latency: ['http_request_duration_seconds', 'http.server.request.duration', 's', 'Time to the end of the response.'],
  requestSize: ['http_request_size_bytes', 'http.server.request.body.size', 'By', 'Size of request bodies.'],
  responseSize: ['http_response_size_bytes', 'http.server.response.body.size', 'By', 'Size of response bodies.'],
  inFlight: ['http_requests_in_flight', 'http.server.active_requests', '{request}', 'Requests being served.'],
  transactions: ['transactions_total', 'holdfast.transactions', '{transaction}', 'Transactions, by outcome.'],
  rateLimits: ['rate_limit_refusals_total', 'holdfast.rate_limit.refusals', '{request}', 'Requests over a rate limit.'],
  cache: ['cache_lookups_total', 'holdfast.cache.lookups', '{lookup}', 'Cache hits and misses.'],
} as const;

export type BuiltIn = keyof typeof BUILT_IN;

type Arrival = AppEvents['request'];
type Ending = Pick<AppEvents['response'], 'method' | 'route' | 'status' | 'secure' | 'failed'>;

/** How one system names things. Each function gives the same keys whatever its argument. */
interface Convention {
  readonly column: 0 | 1;
  arrival(event: Arrival): MetricLabels;
  ending(event: Ending): MetricLabels;
  route(method: string, route: string | undefined): MetricLabels;
}

const prometheus: Convention = {
  column: 0,
  arrival: ({ method }) => ({ method }),
  ending: ({ method, route, status }) => ({ ...prometheus.route(method, route), status }),
  route: (method, route = 'unmatched') => ({ method, route }),
};

const opentelemetry: Convention = {
  column: 1,
  arrival: ({ method, secure }) => ({ 'http.request.method': method, 'url.scheme': secure ? 'https' : 'http' }),
  ending: (event) => ({
    ...opentelemetry.arrival(event),
    'http.route': event.route,
    'http.response.status_code': event.status,
    'error.type': event.status >= 500 ? String(event.status) : event.failed ? 'response_cut' : undefined,
  }),
  route: (method, route) => ({ 'http.request.method': method, 'http.route': route }),
};

export const CONVENTIONS = { prometheus, opentelemetry };

export function labelNames(convention: Convention): Record<'arrival' | 'ending' | 'route', string[]> {
  const any = { method: '', route: '', status: 0, secure: false, failed: false };
  return {
    arrival: Object.keys(convention.arrival(any)),
    ending: Object.keys(convention.ending(any)),
    route: Object.keys(convention.route('', '')),
  };
}

type Ended = AppEvents['response'];
type Recorder = (event: Ended) => void;

const STANDARD_METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'CONNECT', 'TRACE', 'QUERY'];
const SIZE_BUCKETS = [100, 1000, 10_000, 100_000, 1_000_000, 10_000_000];

/** Records the metrics that every app has, from the events that any plugin can hear. */
export function recordBuiltIns(host: PluginHost, registry: MetricsRegistry, options: MetricsOptions): void {
  const { collect, filter, sampleRate = 1 } = options;
  const convention = CONVENTIONS[registry.naming];
  const names = labelNames(convention);
  // A client can make up a method, and nothing else that becomes a label.
  const methods = new Set([...STANDARD_METHODS, ...host.routes.map(({ method }) => method)]);
  methods.delete('*');
  const known = (method: string): string => (methods.has(method) ? method : OTHER);
  const declare = <T>(key: BuiltIn, labels: string[], make: (metric: MetricOptions) => T): T | undefined => {
    const { [convention.column]: name, 2: unit, 3: help } = BUILT_IN[key];
    return collect?.[key] === false ? undefined : make({ name, unit, help, labels, maxSeries: Infinity });
  };
  const counter = (key: BuiltIn, labels: string[]) => declare(key, labels, (metric) => registry.counter(metric));
  const histogram = (key: BuiltIn, buckets?: readonly number[]) =>
    declare(key, names.ending, (metric) => registry.histogram({ ...metric, buckets }));

  const requests = counter('requests', names.ending);
  const errors = counter('errors', names.ending);
  const latency = histogram('latency', options.buckets);
  const requestSize = histogram('requestSize', SIZE_BUCKETS);
  const responseSize = histogram('responseSize', SIZE_BUCKETS);
  const recorderOf = memoized((ended) => {
    const labels = convention.ending(ended);
    const count = requests?.labels(labels);
    const failures = ended.failed ? errors?.labels(labels) : undefined;
    const [time, received, sent] = [latency, requestSize, responseSize].map((metric) => metric?.labels(labels));
    return (event) => {
      count?.inc();
      failures?.inc();
      if (sampleRate < 1 && Math.random() >= sampleRate) return;
      time?.observe(event.duration / 1000);
      if (event.requestSize !== undefined) received?.observe(event.requestSize);
      if (event.responseSize !== undefined) sent?.observe(event.responseSize);
    };
  });

  const inFlight = declare('inFlight', names.arrival, (metric) => registry.gauge({ ...metric, additive: true }));
  const [plain, secured] = [new Map<string, Gauge>(), new Map<string, Gauge>()];
  const gaugeOf = (method: string, secure: boolean): Gauge | undefined => {
    if (inFlight === undefined) return undefined;
    const gauges = secure ? secured : plain;
    return gauges.get(method) ?? kept(gauges, method, inFlight.labels(convention.arrival({ method, secure })));
  };
  host.on('request', ({ method, secure }) => gaugeOf(known(method), secure)?.inc());
  host.on('response', (event) => {
    const method = known(event.method);
    gaugeOf(method, event.secure)?.dec();
    if (filter === undefined || filter(event)) recorderOf(method, event)(event);
  });

  const transactions = counter('transactions', ['outcome']);
  const refusals = counter('rateLimits', names.route);
  const lookups = counter('cache', [...names.route, 'result']);
  const place = ({ kind, method, path }: RouteInfo): MetricLabels =>
    convention.route(known(method), kind === 'unmatched' ? undefined : path);
  if (transactions) {
    const outcomes = {
      committed: transactions.labels({ outcome: 'committed' }),
      rolled_back: transactions.labels({ outcome: 'rolled_back' }),
      unknown: transactions.labels({ outcome: 'unknown' }),
    };
    host.on('transaction', ({ outcome }) => outcomes[outcome].inc());
  }
  if (refusals) host.on('rateLimited', ({ route }) => refusals.labels(place(route)).inc());
  if (lookups)
    host.on('cache', ({ route, hit }) => lookups.labels({ ...place(route), result: hit ? 'hit' : 'miss' }).inc());
}

/** Finds a response's series without building a string or an object, which would cost more than recording does. */
function memoized(make: (event: Ended) => Recorder): (method: string, event: Ended) => Recorder {
  const byRoute = new Map<string | undefined, Map<string, Map<number, Recorder>>>();
  return (method, event) => {
    const byMethod = byRoute.get(event.route) ?? kept(byRoute, event.route, new Map<string, Map<number, Recorder>>());
    const byOutcome = byMethod.get(method) ?? kept(byMethod, method, new Map<number, Recorder>());
    const outcome = event.status * 4 + (event.secure ? 2 : 0) + (event.failed ? 1 : 0);
    return byOutcome.get(outcome) ?? kept(byOutcome, outcome, make({ ...event, method }));
  };
}

function kept<Key, Value>(map: Map<Key, Value>, key: Key, value: Value): Value {
  map.set(key, value);
  return value;
}
