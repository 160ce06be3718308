import type { Plugin } from '../app/plugin';
import { problem, type StartupProblem } from '../errors/problems';
import { FLAG, FUNCTION, isRecord, optional, optionProblems, type Rule } from '../errors/rules';
import type { AppEvents } from '../pipeline/events';
import { BUILT_IN, CONVENTIONS, labelNames, recordBuiltIns, type BuiltIn } from './built-in';
import { isLabelName, NAME, rises } from './definition';
import { MetricsRegistry, ScopedRegistry } from './registry';

export interface MetricsOptions {
  /** `prometheusRegistry()`, `openTelemetryRegistry(meter)` or your own. */
  readonly registry: MetricsRegistry;
  /** Starts the name of every metric, such as `shop_`. */
  readonly prefix?: string;
  /** Constant labels of every metric. */
  readonly labels?: Readonly<Record<string, string>>;
  /** Whether to record a response. */
  readonly filter?: (response: AppEvents['response']) => boolean;
  /** The share of responses, from 0 to 1, that the histograms see. Counters see all. */
  readonly sampleRate?: number;
  /** `false` switches a built-in metric off. */
  readonly collect?: Readonly<Partial<Record<BuiltIn, boolean>>>;
  /** The latency histogram's upper bounds, in seconds. */
  readonly buckets?: readonly number[];
}

const WHERE = 'metrics()';
const REGISTRIES = 'prometheusRegistry(), openTelemetryRegistry(meter) or an instance of your own MetricsRegistry';
const RULES: Record<keyof MetricsOptions, Rule> = {
  registry: [optional((value) => value instanceof MetricsRegistry), REGISTRIES],
  prefix: [
    optional((value) => value === '' || (typeof value === 'string' && NAME.test(value))),
    "letters, digits, '_' and '.', starting with a letter",
  ],
  labels: [
    optional(
      (value) =>
        isRecord(value) && Object.entries(value).every(([key, v]) => isLabelName(key) && typeof v === 'string'),
    ),
    "label names with constant text, such as { service: 'shop' }",
  ],
  filter: FUNCTION,
  sampleRate: [optional((value) => typeof value === 'number' && value >= 0 && value <= 1), 'a number from 0 to 1'],
  collect: [optional(isRecord), 'an object such as { requestSize: false }'],
  buckets: [optional((value) => rises(value as number[])), 'seconds in rising order'],
};

/**
 * Records requests, transactions, rate limits and the cache, and makes `MetricsRegistry` injectable.
 *
 * @example
 * await createApp(AppModule, { plugins: [metrics({ registry: prometheusRegistry() })] });
 */
export function metrics(options: MetricsOptions): Plugin {
  const { registry, prefix = '', labels } = { ...options };
  const scoped = (): MetricsRegistry =>
    prefix === '' && labels === undefined ? registry : new ScopedRegistry(registry, prefix, { ...labels });
  return {
    name: 'metrics',
    providers: [{ provide: MetricsRegistry, useFactory: scoped }],
    check(routes) {
      const own = registry instanceof MetricsRegistry ? registry.check?.(routes) : undefined;
      return [...problemsOf({ ...options }), ...(own ?? [])];
    },
    setup(host) {
      recordBuiltIns(host, host.get(MetricsRegistry), options);
      return registry.setup?.(host);
    },
  };
}

function problemsOf(options: Partial<MetricsOptions>): StartupProblem[] {
  const { registry, collect, labels } = options;
  const found = optionProblems(WHERE, options, RULES);
  if (registry === undefined)
    found.push(problem('INVALID_OPTION', WHERE, "it has no 'registry'.", `Give ${REGISTRIES}.`));
  if (isRecord(collect)) {
    const flags = Object.fromEntries(Object.keys(BUILT_IN).map((key) => [key, FLAG]));
    found.push(...optionProblems(`${WHERE}, collect`, collect, flags));
  }
  const naming = registry instanceof MetricsRegistry ? registry.naming : 'prometheus';
  for (const label of [...labelNames(CONVENTIONS[naming]).ending, 'outcome', 'result']) {
    if (!isRecord(labels) || !(label in labels)) continue;
    found.push(problem('INVALID_OPTION', WHERE, `the built-in metrics set the label '${label}'.`, 'Rename yours.'));
  }
  return found;
}
