import type { MetricDefinition, MetricLabels } from './definition';
import type { Recorder } from './instruments';

interface Sample {
  readonly metricName?: string;
  readonly labels: MetricLabels;
  readonly value: number;
}

interface Cell {
  readonly labels: MetricLabels;
  /** A counter's or a gauge's value, or a histogram's sum. */
  value: number;
  /** The observations of each bucket alone, and last those above every bound. */
  readonly counts: Float64Array;
}

/**
 * A counter, gauge or histogram in the shape that a prom-client registry reads. prom-client's own build a key from the
 * labels for every value, even for a series that is bound already.
 */
export class Collector {
  readonly type: string;
  readonly help: string;
  readonly aggregator = 'sum';
  readonly #bounds: Float64Array;
  readonly #cells: Cell[] = [];

  /** An OpenMetrics registry rewrites a counter's `name`. */
  constructor(
    public name: string,
    metric: MetricDefinition,
  ) {
    this.type = metric.kind;
    this.help = metric.help;
    this.#bounds = Float64Array.from(metric.buckets ?? []);
  }

  open(labels: MetricLabels): Recorder {
    const bounds = this.#bounds;
    const counts = new Float64Array(bounds.length + 1);
    const cell: Cell = { labels, value: 0, counts };
    this.#cells.push(cell);
    if (this.type === 'counter') return (value) => void (cell.value += value);
    if (this.type === 'gauge') return (value) => void (cell.value = value);
    return (value) => {
      let index = 0;
      while (index < bounds.length && value > (bounds[index] ?? Infinity)) index++;
      counts[index] = (counts[index] ?? 0) + 1;
      cell.value += value;
    };
  }

  get(): object {
    const { name, help, type, aggregator } = this;
    return { name, help, type, aggregator, values: this.#cells.flatMap((cell) => this.#samples(cell)) };
  }

  reset(): void {
    // A gauge's value is not a total since some moment.
    if (this.type === 'gauge') return;
    for (const cell of this.#cells) {
      cell.value = 0;
      cell.counts.fill(0);
    }
  }

  #samples({ labels, value, counts }: Cell): Sample[] {
    if (this.type !== 'histogram') return [{ labels, value }];
    let total = 0;
    const buckets = Array.from(counts, (count, index) => ({
      metricName: `${this.name}_bucket`,
      labels: { ...labels, le: this.#bounds[index] ?? '+Inf' },
      value: (total += count),
    }));
    const sum = { metricName: `${this.name}_sum`, labels, value };
    return [...buckets, sum, { metricName: `${this.name}_count`, labels, value: total }];
  }
}
