import type { PluginHost } from '../app/plugin';
import type { StartupProblem } from '../errors/problems';
import type { RouteInfo } from '../pipeline/settings';
import { checkDefinition, type MetricDefinition, type MetricLabels, type MetricOptions } from './definition';
import { Family, Series, type Counter, type Distribution, type Gauge, type Metric } from './instruments';

/** In seconds, as OpenTelemetry's HTTP conventions advise. */
const DEFAULT_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];
const DEFAULT_QUANTILES = [0.5, 0.9, 0.99];

/**
 * Where metrics go. Inject it to add your own; extend it, with `create`, to feed another system.
 * Declaring a metric again gives the same one.
 *
 * @example
 * const orders = registry.counter({ name: 'orders_total', help: 'Orders placed.', labels: ['plan'] });
 * orders.labels({ plan: 'pro' }).inc();
 */
export abstract class MetricsRegistry {
  static readonly providedBy = 'metrics()';
  /** Whose conventions name the built-in metrics and their labels. */
  readonly naming: 'prometheus' | 'opentelemetry' = 'prometheus';
  readonly #families = new Map<string, { readonly shape: string; readonly family: Family }>();

  /**
   * Called once for each metric. Its result is called once for each series, and that result for each value: a
   * counter's increase, a gauge's new value, or an observation.
   */
  protected abstract create(metric: MetricDefinition): (labels: MetricLabels) => (value: number) => void;

  /** As a plugin's `check`. */
  check?(routes: readonly RouteInfo[]): readonly StartupProblem[];

  /** As a plugin's `setup`: the place to add an endpoint. */
  setup?(host: PluginHost): unknown;

  counter<Label extends string = never>(options: MetricOptions<Label>): Metric<Counter, Label> {
    return this.#declare('counter', options) as Metric<Counter, Label>;
  }

  gauge<Label extends string = never>(
    options: MetricOptions<Label> & Pick<MetricDefinition, 'additive'>,
  ): Metric<Gauge, Label> {
    return this.#declare('gauge', options) as Metric<Gauge, Label>;
  }

  histogram<Label extends string = never>(
    options: MetricOptions<Label> & Pick<MetricDefinition, 'buckets'>,
  ): Metric<Distribution, Label> {
    const buckets = options.buckets ?? DEFAULT_BUCKETS;
    return this.#declare('histogram', { ...options, buckets }) as Metric<Distribution, Label>;
  }

  summary<Label extends string = never>(
    options: MetricOptions<Label> & Pick<MetricDefinition, 'quantiles'>,
  ): Metric<Distribution, Label> {
    const quantiles = options.quantiles ?? DEFAULT_QUANTILES;
    return this.#declare('summary', { ...options, quantiles }) as Metric<Distribution, Label>;
  }

  /** @internal */
  family(metric: MetricDefinition): Family {
    checkDefinition(metric);
    const shape = JSON.stringify([metric.kind, metric.labels.toSorted(), metric.buckets, metric.quantiles]);
    const known = this.#families.get(metric.name);
    if (known?.shape === shape) return known.family;
    if (known !== undefined)
      throw new TypeError(`The metric '${metric.name}' is already declared with another kind, labels or buckets.`);
    const family = new Family(metric, this.opener(metric));
    this.#families.set(metric.name, { shape, family });
    return family;
  }

  /** @internal */
  opener(metric: MetricDefinition): (labels: MetricLabels) => Series {
    const open = this.create(metric);
    return (labels) => new Series(metric, open(labels));
  }

  #declare(
    kind: MetricDefinition['kind'],
    options: Omit<MetricDefinition, 'kind' | 'labels'> & MetricOptions,
  ): unknown {
    const { labels = [] } = options;
    const family = this.family({ ...options, kind, labels });
    return labels.length === 0 ? family.labels({}) : family;
  }
}

/** One app's view of a registry: it adds the app's prefix and constant labels to every metric. */
export class ScopedRegistry extends MetricsRegistry {
  override readonly naming: MetricsRegistry['naming'];
  readonly #inner: MetricsRegistry;
  readonly #prefix: string;
  readonly #labels: MetricLabels;

  constructor(inner: MetricsRegistry, prefix: string, labels: MetricLabels) {
    super();
    this.naming = inner.naming;
    this.#inner = inner;
    this.#prefix = prefix;
    this.#labels = labels;
  }

  protected create(metric: MetricDefinition): (labels: MetricLabels) => (value: number) => void {
    const open = this.opener(metric);
    return (labels) => {
      const series = open(labels);
      return (value) => series.observe(value);
    };
  }

  /** @internal */
  override opener(metric: MetricDefinition): (labels: MetricLabels) => Series {
    const labels = [...metric.labels, ...Object.keys(this.#labels)];
    // This view bounds the series, so that the one for the overflow keeps the constant labels.
    const family = this.#inner.family({ ...metric, name: this.#prefix + metric.name, labels, maxSeries: Infinity });
    const absent = Object.fromEntries(metric.labels.map((label) => [label, undefined]));
    return (values) => family.labels({ ...absent, ...values, ...this.#labels });
  }
}
