import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { findProgram, launch, root, runOk, type Running } from '../support/process';
import { checkAnswers, type Scenario } from './scenarios';

export const CONNECTIONS = 64;

export const servers = {
  node: { title: 'node:http', file: 'node.js' },
  fastify: { title: 'Fastify', file: 'fastify.js' },
  holdfast: { title: 'Holdfast', file: 'holdfast.js' },
  nest: { title: 'NestJS', file: 'nest.mjs' },
  hono: { title: 'Hono', file: 'hono.mjs' },
  'routing-controllers': { title: 'routing-controllers', file: 'routing-controllers.js' },
};
export type ServerName = keyof typeof servers;

export interface Pace {
  /** How many times the servers are started afresh. */
  heats: number;
  /** In each heat. */
  rounds: number;
  /** Seconds. */
  duration: number;
  warmup: number;
  /** A folder for each server's CPU profile, of its last heat. */
  profile?: string;
  /** Only the answers matter, and no figure. */
  smoke?: true;
}

export interface Contender {
  server: ServerName;
  scenario: Scenario;
  env?: NodeJS.ProcessEnv;
}

/** `rates` and `p99s` (ms) have one value for each round. */
export interface Load {
  rates: number[];
  p99s: number[];
  peakMegabytes: number;
  requests: number;
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The ratios of two series, round by round. */
export const paired = (ours: number[], theirs: number[]) => ours.map((value, round) => value / theirs[round]);

/** Measures each item once a round, forwards and backwards in turn, and gives each item's series. */
export async function alternate<T, R>(items: T[], rounds: number, measure: (item: T) => Promise<R>): Promise<R[][]> {
  const series = items.map((): R[] => []);
  for (let round = 0; round < rounds; round++) {
    const order = round % 2 === 0 ? [...items.keys()] : [...items.keys()].reverse();
    for (const index of order) series[index].push(await measure(items[index]));
  }
  return series;
}

/** The arguments of `taskset` that put a program on the first or the second of the cores that we may use. */
export function onCore(index: 0 | 1): string[] {
  const list = /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync('/proc/self/status', 'utf8'))![1];
  const cores = list.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
  });
  assert.ok(cores.length >= 2, 'The benchmark needs two cores.');
  return ['-c', String(cores[index])];
}

const alive = new Set<Running>();
// A frozen process would not notice Ctrl-C.
process.on('exit', () => alive.forEach(({ child }) => child.kill('SIGKILL')));

async function start({ server, env }: Contender, nodeFlags: string[] = []): Promise<Running & { url: string }> {
  const file = join(__dirname, 'servers', servers[server].file);
  const args = [...onCore(0), process.execPath, ...nodeFlags, file];
  const running = launch('taskset', args, { env: { NODE_ENV: 'production', ...env } });
  alive.add(running);
  const [, url] = await running.waitFor(/(http:\/\/127\.0\.0\.1:\d+).*\n/, 180_000);
  return { ...running, url };
}

async function wrk(url: string, { server, scenario }: Contender, seconds: number) {
  const { path, method = 'GET', headers = {}, body } = scenario.request;
  const { stdout } = await runOk('taskset', [
    ...onCore(1),
    findProgram('wrk', 'wrk'),
    ...['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout', '10s', '-s', join(root, 'test/bench/request.lua')],
    ...Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]),
    ...[url + path, '--', String(CONNECTIONS), method, ...(body ? [body] : [])],
  ]);
  const { requests, micros, p99, refused, broken } = JSON.parse(/RESULT (.*)/.exec(stdout)![1]);
  assert.equal(broken, 0, `${server} broke connections under load:\n${stdout}`);
  assert.equal(refused, scenario.status < 400 ? 0 : requests, `${server} gave wrong statuses under load:\n${stdout}`);
  return { requests: requests as number, rate: (requests / micros) * 1e6, p99: p99 / 1000 };
}

/** Pools the rounds of several heats, because one process of a server can be a tenth faster than the next. */
export async function race(contenders: Contender[], pace: Pace): Promise<Load[]> {
  const heats: Load[][] = [];
  for (let count = 0; count < pace.heats; count++) {
    // No server is always the first to start.
    if (count % 2 === 0) heats.push(await heat(contenders, pace));
    else heats.push((await heat(contenders.toReversed(), pace)).reverse());
  }
  return contenders.map((_, index) => {
    const loads = heats.map((all) => all[index]);
    return {
      rates: loads.flatMap(({ rates }) => rates),
      p99s: loads.flatMap(({ p99s }) => p99s),
      requests: loads.reduce((sum, { requests }) => sum + requests, 0),
      peakMegabytes: Math.max(...loads.map((load) => load.peakMegabytes)),
    };
  });
}

/** Starts a fresh process for each contender, checks its answers, warms it up and loads them in turn. */
async function heat(contenders: Contender[], pace: Pace): Promise<Load[]> {
  const entries: { contender: Contender; running: Running & { url: string } }[] = [];
  // Those that wait are frozen, so that their garbage collectors take nothing from the one being measured.
  const load = async ({ contender, running }: (typeof entries)[number], seconds: number) => {
    running.child.kill('SIGCONT');
    const result = await wrk(running.url, contender, seconds);
    await checkAnswers(contender.server, running.url, contender.scenario);
    running.child.kill('SIGSTOP');
    return result;
  };

  try {
    for (const contender of contenders) {
      const running = await start(contender, profileFlags(`${contender.scenario.name}-${contender.server}`, pace));
      entries.push({ contender, running });
      await checkAnswers(contender.server, running.url, contender.scenario);
      // The first check after load makes V8 compile much of the server again, so it falls inside the warm-up.
      for (const seconds of [Math.ceil(pace.warmup / 2), Math.floor(pace.warmup / 2)])
        if (seconds > 0) await load({ contender, running }, seconds);
    }
    const series = await alternate(entries, pace.rounds, (entry) => load(entry, pace.duration));
    return series.map((rounds, index) => ({
      rates: rounds.map(({ rate }) => rate),
      p99s: rounds.map(({ p99 }) => p99),
      requests: rounds.reduce((sum, { requests }) => sum + requests, 0),
      peakMegabytes: peakMegabytes(entries[index].running),
    }));
  } finally {
    for (const { running } of entries) {
      running.child.kill('SIGCONT');
      await running.stop(pace.profile ? 'SIGUSR2' : 'SIGKILL');
    }
  }
}

export function profileFlags(title: string, { profile }: Pace): string[] {
  if (!profile) return [];
  const exitOnSignal = 'data:text/javascript,process.on("SIGUSR2", () => process.exit())';
  const name = `--cpu-prof-name=${title}.cpuprofile`;
  return ['--cpu-prof', `--cpu-prof-dir=${profile}`, name, '--import', exitOnSignal];
}

function peakMegabytes({ child }: Running): number {
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))![1]) / 1024;
}

/** Milliseconds from the spawn to the first right answer, and the part of them that the server reports as its own. */
export async function timeStart(contender: Contender): Promise<{ total: number; own: number }> {
  const began = performance.now();
  const running = await start(contender);
  try {
    await checkAnswers(contender.server, running.url, contender.scenario);
    return { total: performance.now() - began, own: Number(/after ([\d.]+) ms/.exec(running.output())?.[1]) };
  } finally {
    await running.stop('SIGKILL');
  }
}
