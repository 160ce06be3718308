import type { FastifyRequest } from 'fastify';
import type * as PromClient from 'prom-client';
import type { PluginHost } from '../app/plugin';
import { isBundled, loadPeer, resolvePeer } from '../errors/optional-peer';
import { problem, StartupError, type StartupProblem } from '../errors/problems';
import { FLAG, FUNCTION, isRecord, optional, optionProblems, type Rule } from '../errors/rules';
import { ForbiddenError } from '../errors/statuses';
import type { RouteInfo } from '../pipeline/settings';
import type { MetricDefinition, MetricLabels } from './definition';
import { conflicts, PATH } from './endpoints';
import type { Recorder } from './instruments';
import { Collector } from './prometheus-collector';
import { MetricsRegistry } from './registry';

export interface PrometheusOptions {
  /** The default is `/metrics`. With `false`, serve `text()` yourself. */
  readonly path?: string | false;
  /** Guards the endpoint, which the root module's `auth` does not. Anything but `true` is a 403. */
  readonly authorize?: (request: FastifyRequest) => boolean | Promise<boolean>;
  /** Adds prom-client's metrics of the process: CPU, memory, event loop and garbage collection. */
  readonly processMetrics?: boolean;
  /** A prom-client `Registry` to use instead of a new one, so that its metrics are served too. */
  readonly register?: { metrics(): Promise<string> };
}

/** What `prometheusRegistry` gives. */
export interface PrometheusRegistry extends MetricsRegistry {
  /** The media type of `text()`. */
  readonly contentType: string;
  /** Every metric, as Prometheus reads them. */
  text(): Promise<string>;
}

const WHERE = 'prometheusRegistry()';
const RULES: Record<keyof PrometheusOptions, Rule> = {
  path: PATH,
  authorize: FUNCTION,
  processMetrics: FLAG,
  register: [
    optional((value) => isRecord(value) && typeof value.registerMetric === 'function'),
    'a prom-client Registry',
  ],
};
/** Gauges named like counters, which promtool refuses. Each is the sum of another that stays. */
const MISNAMED = ['nodejs_active_handles_total', 'nodejs_active_requests_total', 'nodejs_active_resources_total'];
const SUMMARY_WINDOW = { maxAgeSeconds: 600, ageBuckets: 5 };

const client = (): typeof PromClient => loadPeer('prom-client', WHERE) as typeof PromClient;
const underscored = (name: string): string => name.replaceAll('.', '_');

class Prometheus extends MetricsRegistry implements PrometheusRegistry {
  readonly #options: PrometheusOptions;
  #loaded: PromClient.Registry | undefined;

  constructor(options: PrometheusOptions) {
    super();
    this.#options = options;
  }

  get contentType(): string {
    return this.#register.contentType;
  }

  text(): Promise<string> {
    return this.#register.metrics();
  }

  override check(routes: readonly RouteInfo[]): StartupProblem[] {
    const { path = '/metrics' } = { ...this.#options };
    const found = [...optionProblems(WHERE, this.#options, RULES), ...conflicts(WHERE, 'path', path, routes)];
    if (path === false && this.#options.authorize !== undefined)
      found.push(problem('INVALID_OPTION', WHERE, "'authorize' guards nothing when 'path' is false.", 'Remove one.'));
    try {
      if (isBundled) client();
      else resolvePeer('prom-client', WHERE);
    } catch (error) {
      if (!(error instanceof StartupError)) throw error;
      found.push(...error.problems);
    }
    return found;
  }

  override setup({ fastify }: PluginHost): void {
    const { path = '/metrics', authorize } = this.#options;
    if (path === false) return;
    fastify.get(path, async (request, reply) => {
      const allowed: unknown = authorize === undefined || (await authorize(request));
      if (allowed !== true) throw new ForbiddenError();
      const text = await this.text();
      return reply.type(this.contentType).header('cache-control', 'no-store').send(text);
    });
  }

  protected create(metric: MetricDefinition): (labels: MetricLabels) => Recorder {
    const { kind, help, quantiles = [] } = metric;
    const name = underscored(metric.name) + (kind === 'counter' && !/[._]total$/.test(metric.name) ? '_total' : '');
    const renamed = (labels: MetricLabels): Record<string, string> =>
      Object.fromEntries(Object.entries(labels).map(([label, value]) => [underscored(label), String(value)]));
    if (kind !== 'summary') {
      const collector = new Collector(name, metric);
      this.#register.registerMetric(collector as unknown as PromClient.Metric);
      return (labels) => collector.open(renamed(labels));
    }
    const shape = { name, help, labelNames: metric.labels.map(underscored), percentiles: [...quantiles] };
    const summary = new (client().Summary)({ ...shape, ...SUMMARY_WINDOW, registers: [this.#register] });
    return (labels) => {
      const series = summary.labels(renamed(labels));
      return (value) => series.observe(value);
    };
  }

  get #register(): PromClient.Registry {
    if (this.#loaded !== undefined) return this.#loaded;
    const register = (this.#options.register as PromClient.Registry | undefined) ?? new (client().Registry)();
    if (this.#options.processMetrics) {
      client().collectDefaultMetrics({ register });
      for (const name of MISNAMED) register.removeSingleMetric(name);
    }
    return (this.#loaded = register);
  }
}

/**
 * A registry that serves `/metrics` for Prometheus. It needs `prom-client`.
 *
 * @example
 * metrics({ registry: prometheusRegistry({ path: '/internal/metrics', processMetrics: true }) });
 */
export function prometheusRegistry(options: PrometheusOptions = {}): PrometheusRegistry {
  return new Prometheus(options);
}
