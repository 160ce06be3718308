import type { Kind, Round } from './idempotency/load';
import { CONNECTIONS, median, paired, servers, type Load, type ServerName } from './measure';
import type { Scenario } from './scenarios';

export interface Target {
  title: string;
  ratios: number[];
  detail: string;
  atLeast?: number;
  atMost?: number;
}

export interface Row {
  scenario: Scenario;
  loads: Partial<Record<ServerName, Load>>;
}

/** Milliseconds of CPU, one for each run. */
export interface RefusalCost {
  title: string;
  status: number;
  whole: number[];
  /** Less the time that it takes to parse the same body. */
  beyond: number[];
}

/** The rounds of one kind of request, on the small table and on the large one. */
interface KeyTiming {
  kind: Kind;
  connections: number;
  small: Round[];
  large: Round[];
}

export interface KeyCost {
  database: string;
  /** Absent for SQLite, which has no wire. */
  roundTrips?: Record<Kind, number>;
  /** The keys in the small table and in the large one. */
  stored: number[];
  timings: KeyTiming[];
}

export interface Results {
  /** The command, the hardware and the versions. */
  conditions: string;
  rows: Row[];
  startup: Partial<Record<ServerName, number[]>>;
  targets: Target[];
  refusals: RefusalCost[];
  keys: KeyCost[];
}

export const figure = (value: number) => value.toLocaleString('en-US', { maximumFractionDigits: value < 100 ? 1 : 0 });

function met({ ratios, atLeast = -Infinity, atMost = Infinity }: Target): boolean {
  return median(ratios) >= atLeast && median(ratios) <= atMost;
}

function spread(ratios: number[]): string {
  const range = ` (${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)})`;
  return median(ratios).toFixed(2) + (ratios.length > 1 ? range : '');
}

function verdict(target: Target): string {
  const bound = target.atLeast === undefined ? `≤ ${target.atMost}` : `≥ ${target.atLeast}`;
  return met(target) ? `${bound}: met` : `${bound}: **miss**`;
}

function floorOf({ scenario, loads }: Row, peer: 'fastify' | 'nest'): Target | undefined {
  if (!loads.holdfast || !loads[peer]) return undefined;
  const ratios = paired(loads.holdfast.rates, loads[peer].rates);
  return { title: `${scenario.title}, × ${servers[peer].title}`, ratios, detail: '', atLeast: scenario.floors[peer] };
}

/** Each server's highest peak in any scenario. */
function memoryTarget({ rows }: Results): Target[] {
  if (rows.length === 0 || !rows.every(({ loads }) => loads.holdfast && loads.nest)) return [];
  const [ours, theirs] = (['holdfast', 'nest'] as const).map((name) =>
    Math.max(...rows.map(({ loads }) => loads[name]!.peakMegabytes)),
  );
  const detail = `${figure(ours)} against ${figure(theirs)} MiB`;
  return [{ title: 'Highest peak memory in any scenario, × NestJS', ratios: [ours / theirs], detail, atMost: 0.6 }];
}

function refusalTarget({ title, beyond }: RefusalCost): Target {
  return { title, ratios: beyond, detail: '', atMost: 100 };
}

const KIND_TITLES = { plain: 'No key', first: 'First request', replay: 'Replay' };

function roundTripTargets({ database, roundTrips: trips }: KeyCost): Target[] {
  if (!trips) return [];
  return [
    { title: `${database}, round trips that a key adds`, ratios: [trips.first - trips.plain], detail: '', atMost: 3 },
    { title: `${database}, round trips of a replay`, ratios: [trips.replay], detail: '', atMost: 1 },
  ];
}

/** A request with no key has no target. It never reads the table, so its ratio shows the noise. */
function slowdown(database: string, { kind, connections, small, large }: KeyTiming): Target {
  const rates = (rounds: Round[]) => rounds.map(({ rate }) => rate);
  const title = `${database}, ${KIND_TITLES[kind].toLowerCase()}, ${connections} at a time, with a million keys`;
  return { title, ratios: paired(rates(small), rates(large)), detail: '', atMost: kind === 'plain' ? undefined : 1.2 };
}

export function misses(results: Results): string[] {
  const floors = results.rows.flatMap((row) => [floorOf(row, 'fastify') ?? [], floorOf(row, 'nest') ?? []].flat());
  const keys = results.keys.flatMap((cost) => [
    ...roundTripTargets(cost),
    ...cost.timings.map((timing) => slowdown(cost.database, timing)),
  ]);
  return [...floors, ...memoryTarget(results), ...results.targets, ...results.refusals.map(refusalTarget), ...keys]
    .filter((target) => !met(target))
    .map((target) => `${target.title}: ${median(target.ratios).toFixed(3)}, wanted ${verdict(target).split(':')[0]}`);
}

function table(title: string, head: string[], rows: string[][]): string[] {
  if (rows.length === 0) return [];
  const widths = head.map((_, column) => Math.max(3, ...[head, ...rows].map((cells) => cells[column].length)));
  const line = (cells: string[]) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
  return [`### ${title}\n\n${[head, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n')}`];
}

/** It has a place of its own in the manual, and so no heading. */
export function refusalTable({ refusals }: Results): string | undefined {
  const [text] = table(
    '',
    ['Request', 'Status', 'In all, ms', 'Beyond parsing', 'Highest', 'Target'],
    refusals.map((cost) => [
      cost.title,
      String(cost.status),
      ...[median(cost.whole), median(cost.beyond), Math.max(...cost.beyond)].map((time) => String(Math.round(time))),
      verdict(refusalTarget(cost)),
    ]),
  );
  return text?.slice(text.indexOf('|'));
}

/** These too have a place of their own in the manual. */
export function keyTables({ keys }: Results, machine: string): string | undefined {
  if (keys.length === 0) return undefined;
  const trips = keys.flatMap((cost) => {
    if (!cost.roundTrips) return [];
    const { plain, first, replay } = cost.roundTrips;
    const [added, replayed] = roundTripTargets(cost).map(verdict);
    return [[cost.database, ...[plain, first, first - plain].map(figure), added, figure(replay), replayed]];
  });
  const timings = (title: string, alone: boolean, latency: 'p50' | 'p99') =>
    table(
      title,
      ['Database', 'Request', 'Requests a second', `${alone ? 'Median' : '99th percentile'}, ms`, '× slower', 'Target'],
      keys.flatMap(({ database, timings }) =>
        timings
          .filter(({ connections }) => (connections === 1) === alone)
          .map((timing) => {
            const both = (field: keyof Round, show: (value: number) => string) =>
              [timing.small, timing.large].map((rounds) => show(median(rounds.map((one) => one[field])))).join(' → ');
            const target = slowdown(database, timing);
            const figures = [both('rate', figure), both(latency, (time) => time.toFixed(alone ? 2 : 1))];
            const judged = [spread(target.ratios), target.atMost ? verdict(target) : ''];
            return [database, KIND_TITLES[timing.kind], ...figures, ...judged];
          }),
      ),
    );
  const growth = `From ${keys[0].stored.map(figure).join(' to ')} stored keys`;
  return [
    `${machine}, in ${keys[0].timings[0].small.length} alternating rounds.`,
    ...table(
      'Round trips to the database',
      ['Database', 'No key', 'First request', 'Added', 'Target', 'Replay', 'Target'],
      trips,
    ),
    ...timings(`${growth}, with ${CONNECTIONS} connections`, false, 'p99'),
    ...timings(`${growth}, with one connection`, true, 'p50'),
  ].join('\n\n');
}

export function markdown(results: Results): string {
  const { rows, startup } = results;
  const names = Object.keys(rows[0]?.loads ?? {}) as ServerName[];
  const perServer = (title: string, cell: (load: Load, row: Row) => string, shown = rows) =>
    table(
      title,
      ['Scenario', ...names.map((name) => servers[name].title)],
      shown.map((row) => [row.scenario.title, ...names.map((name) => cell(row.loads[name]!, row))]),
    );
  const floorCells = (floor?: Target) => [floor ? spread(floor.ratios) : '', floor?.atLeast ? verdict(floor) : ''];

  return [
    results.conditions,
    ...table(
      'Holdfast against Fastify and NestJS',
      ['Scenario', '× Fastify', 'Target', '× NestJS', 'Target'],
      rows.map((row) => [
        row.scenario.title,
        ...floorCells(floorOf(row, 'fastify')),
        ...floorCells(floorOf(row, 'nest')),
      ]),
    ),
    ...table(
      'Memory, start-up and scale',
      ['Measure', 'Ratio', 'Target', 'Figures'],
      [...memoryTarget(results), ...results.targets].map((target) => [
        target.title,
        spread(target.ratios),
        verdict(target),
        target.detail,
      ]),
    ),
    ...perServer('Requests per second (× Fastify)', ({ rates }, { loads: { fastify } }) => {
      return figure(median(rates)) + (fastify ? ` (${median(paired(rates, fastify.rates)).toFixed(2)})` : '');
    }),
    ...perServer('99th percentile of latency, in ms', ({ p99s }) => median(p99s).toFixed(1)),
    ...perServer('Peak resident memory, in MiB', ({ peakMegabytes }) => peakMegabytes.toFixed(0)),
    ...table(
      'Start-up with 1,000 routes',
      ['Server', 'From spawn to first answer, in ms'],
      Object.entries(startup).map(([name, times]) => [servers[name as ServerName].title, figure(median(times))]),
    ),
  ].join('\n\n');
}
