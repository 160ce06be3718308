import { inspect } from 'node:util';
import { suggest } from '../errors/suggestions';

/** The label values of one series. `undefined` leaves a label out. */
export type MetricLabels<Label extends string = string> = Readonly<Record<Label, string | number | undefined>>;

/** What every kind of metric is declared with. */
export interface MetricOptions<Label extends string = string> {
  /** Letters, digits, `_` and `.`, starting with a letter. */
  readonly name: string;
  readonly help: string;
  /** The labels' names. */
  readonly labels?: readonly Label[];
  /** For OpenTelemetry, such as `s` or `By`. */
  readonly unit?: string;
  /** Label sets past this many share one series, whose values are all `_OTHER`. The default is 1000. */
  readonly maxSeries?: number;
}

/** A checked metric, as a registry is told of it. */
export interface MetricDefinition extends MetricOptions {
  readonly kind: 'counter' | 'gauge' | 'histogram' | 'summary';
  readonly labels: readonly string[];
  /** A histogram's upper bounds, rising. */
  readonly buckets?: readonly number[];
  /** A summary's quantiles. */
  readonly quantiles?: readonly number[];
  /** Whether the sum of a gauge's series means something, as that of queue lengths does. */
  readonly additive?: boolean;
}

export const NAME = /^[a-z][\w.]{0,199}$/i;
export const OTHER = '_OTHER';

const COMMON_KEYS = ['kind', 'name', 'help', 'labels', 'unit', 'maxSeries'];
const OWN_KEYS = { counter: [], gauge: ['additive'], histogram: ['buckets'], summary: ['quantiles'] };

export function isLabelName(name: unknown): boolean {
  return typeof name === 'string' && NAME.test(name) && name !== 'le' && name !== 'quantile';
}

export function checkDefinition(metric: MetricDefinition): void {
  const fault = faultOf(metric);
  if (fault !== undefined) throw new TypeError(`The ${metric.kind} ${inspect(metric.name)} ${fault}`);
}

function faultOf(metric: MetricDefinition): string | undefined {
  const { name, help, labels, buckets, quantiles, maxSeries = 1 } = metric;
  const known = [...COMMON_KEYS, ...OWN_KEYS[metric.kind]];
  const unknown = Object.keys(metric).find((key) => !known.includes(key));
  if (unknown !== undefined) return `has the unknown option '${unknown}'. ${suggest(unknown, known.slice(1))}`;
  if (typeof name !== 'string' || !NAME.test(name))
    return "needs a name of at most 200 letters, digits, '_' and '.' that starts with a letter.";
  if (typeof help !== 'string' || help.trim() === '') return "needs a 'help' text.";
  if (!Array.isArray(labels) || !labels.every(isLabelName) || new Set(labels).size < labels.length)
    return `cannot have the labels ${inspect(labels)}. Give a list of different names, without 'le' and 'quantile'.`;
  if (buckets !== undefined && !rises(buckets)) return "needs 'buckets' that are finite numbers in rising order.";
  if (quantiles !== undefined && !(rises(quantiles) && quantiles.every((share) => share >= 0 && share <= 1)))
    return "needs 'quantiles' from 0 to 1 in rising order.";
  return maxSeries >= 1 ? undefined : "needs a 'maxSeries' of at least 1.";
}

export function rises(values: readonly number[]): boolean {
  const follows = (value: number, index: number): boolean =>
    Number.isFinite(value) && value > (values[index - 1] ?? -Infinity);
  return Array.isArray(values) && values.length > 0 && values.every(follows);
}
