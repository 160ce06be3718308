import type { MetricDefinition, MetricLabels } from './definition';
import type { Series } from './instruments';
import { MetricsRegistry } from './registry';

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
