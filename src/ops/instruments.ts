import { inspect } from 'node:util';
import { OTHER, type MetricDefinition, type MetricLabels } from './definition';

/** A total that only grows. */
export interface Counter {
  inc(by?: number): void;
}

/** A value that goes up and down. */
export interface Gauge {
  set(value: number): void;
  inc(by?: number): void;
  dec(by?: number): void;
}

/** A histogram or a summary. */
export interface Distribution {
  observe(value: number): void;
}

/** A metric without labels is its own series. One with labels gives a series for each set of values. */
export type Metric<Kind, Label extends string = never> = [Label] extends [never]
  ? Kind
  : { labels(values: MetricLabels<Label>): Kind };

export type Recorder = (value: number) => void;

const DEFAULT_MAX_SERIES = 1000;
const LONE_SURROGATE = /\p{Surrogate}/gu;

/** One series of any kind. `Metric` shows only the methods of its kind. */
export class Series implements Counter, Gauge, Distribution {
  readonly #metric: MetricDefinition;
  readonly #record: Recorder;
  readonly #isGauge: boolean;
  #value = 0;

  constructor(metric: MetricDefinition, record: Recorder) {
    this.#metric = metric;
    this.#record = record;
    this.#isGauge = metric.kind === 'gauge';
  }

  inc(by = 1): void {
    if (!Number.isFinite(by) || (by < 0 && !this.#isGauge)) this.#refuse(by);
    this.#record(this.#isGauge ? (this.#value += by) : by);
  }

  dec(by = 1): void {
    this.inc(-by);
  }

  set(value: number): void {
    this.observe(value);
    this.#value = value;
  }

  observe(value: number): void {
    if (!Number.isFinite(value)) this.#refuse(value);
    this.#record(value);
  }

  #refuse(value: unknown): never {
    throw new RangeError(`The ${this.#metric.kind} '${this.#metric.name}' cannot record ${inspect(value)}.`);
  }
}

/** The series of one metric, of which there is a bounded number. */
export class Family {
  readonly #metric: MetricDefinition;
  readonly #open: (labels: MetricLabels) => Series;
  readonly #series = new Map<string, Series>();

  constructor(metric: MetricDefinition, open: (labels: MetricLabels) => Series) {
    this.#metric = metric;
    this.#open = open;
  }

  labels(given: MetricLabels): Series {
    const { name, labels, maxSeries = DEFAULT_MAX_SERIES } = this.#metric;
    const keys = Object.keys(given);
    if (keys.length !== labels.length || !keys.every((key) => labels.includes(key)))
      throw new TypeError(`The metric '${name}' has the labels ${inspect(labels)}, and was given ${inspect(keys)}.`);
    const values = labels.map((label) => labelValue(given[label]));
    const key = keyOf(values);
    const known = this.#series.get(key);
    if (known !== undefined) return known;
    if (this.#series.size < maxSeries) return this.#add(key, values);
    const others = labels.map(() => OTHER);
    return this.#series.get(keyOf(others)) ?? this.#add(keyOf(others), others);
  }

  #add(key: string, values: readonly (string | number | undefined)[]): Series {
    const entries = this.#metric.labels.map((label, index) => [label, values[index]] as const);
    const series = this.#open(Object.fromEntries(entries.filter(([, value]) => value !== undefined)));
    this.#series.set(key, series);
    return series;
  }
}

/** Two values that an exporter would write alike must be one series. */
function labelValue(value: string | number | undefined | null): string | number | undefined {
  if (value === undefined || value === null) return undefined;
  // A repeated query key gives an array where the types promise text.
  return typeof value === 'number' ? value : [value].join().replace(LONE_SURROGATE, '\uFFFD');
}

function keyOf(values: readonly (string | number | undefined)[]): string {
  return JSON.stringify(values.map((value) => String(value ?? '')));
}
