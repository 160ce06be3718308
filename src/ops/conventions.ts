import type { AppEvents } from '../pipeline/events';
import type { MetricLabels } from './definition';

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
export interface Convention {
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
