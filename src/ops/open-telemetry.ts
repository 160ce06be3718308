import { problem, type StartupProblem } from '../errors/problems';
import { isRecord } from '../errors/rules';
import type { MetricDefinition, MetricLabels } from './definition';
import type { Recorder } from './instruments';
import { MetricsRegistry } from './registry';

interface InstrumentOptions {
  description?: string;
  unit?: string;
  advice?: { explicitBucketBoundaries?: number[] };
}

interface Observable {
  addCallback(callback: (result: { observe(value: number, attributes?: MetricLabels): void }) => void): void;
}

/** What is used of OpenTelemetry's `Meter`, so that these types compile without its package. */
interface Meter {
  createCounter(name: string, options?: InstrumentOptions): { add(value: number, attributes?: MetricLabels): void };
  createHistogram(
    name: string,
    options?: InstrumentOptions,
  ): { record(value: number, attributes?: MetricLabels): void };
  createObservableGauge(name: string, options?: InstrumentOptions): Observable;
  createObservableUpDownCounter(name: string, options?: InstrumentOptions): Observable;
}

class OpenTelemetry extends MetricsRegistry {
  override readonly naming = 'opentelemetry';
  readonly #meter: Meter;

  constructor(meter: Meter) {
    super();
    this.#meter = meter;
  }

  override check(): StartupProblem[] {
    const meter: unknown = this.#meter;
    if (isRecord(meter) && typeof meter.createHistogram === 'function') return [];
    const fix = "Give it the result of meterProvider.getMeter('name').";
    return [problem('INVALID_OPTION', 'openTelemetryRegistry()', 'its argument is not a meter.', fix)];
  }

  protected create(metric: MetricDefinition): (labels: MetricLabels) => Recorder {
    const { kind, name, help: description, unit = '', buckets } = metric;
    const meter = this.#meter;
    const options = { description, unit };
    if (kind === 'counter') {
      const counter = meter.createCounter(name, options);
      return (labels) => (value) => counter.add(value, labels);
    }
    if (kind === 'gauge') {
      const create = metric.additive ? 'createObservableUpDownCounter' : 'createObservableGauge';
      return observed(meter[create](name, options));
    }
    // OpenTelemetry has no summary instrument: a backend works quantiles out from a histogram.
    const advice = buckets && { advice: { explicitBucketBoundaries: [...buckets] } };
    const histogram = meter.createHistogram(name, { ...options, ...advice });
    return (labels) => (value) => histogram.record(value, labels);
  }
}

/** A gauge is read when the meter collects, so changing it costs one assignment. */
function observed(gauge: Observable): (labels: MetricLabels) => Recorder {
  const cells: { readonly labels: MetricLabels; value: number }[] = [];
  gauge.addCallback((result) => {
    for (const { value, labels } of cells) result.observe(value, labels);
  });
  return (labels) => {
    const cell = { labels, value: 0 };
    cells.push(cell);
    return (value) => void (cell.value = value);
  };
}

/**
 * A registry that feeds an OpenTelemetry meter, with the names of the HTTP semantic conventions.
 *
 * @example
 * metrics({ registry: openTelemetryRegistry(meterProvider.getMeter('shop')) });
 */
export function openTelemetryRegistry(meter: Meter): MetricsRegistry {
  return new OpenTelemetry(meter);
}
