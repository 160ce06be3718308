// The measurements beside the scenarios' table.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { runOk } from '../support/process';
import { measureKeys } from './idempotency/measure';
import { alternate, median, onCore, paired, race, timeStart, type Pace, type ServerName } from './measure';
import { measureRefusals } from './refusals';
import { figure, type Results } from './report';
import { lastRouteOf, scenarios } from './scenarios';

type Extra = (results: Results, pace: Pace, names: ServerName[]) => Promise<void>;

const withRoutes = (server: ServerName, count: number) => ({
  server,
  scenario: lastRouteOf(count),
  env: { ROUTES: String(count) },
});
const against = (ours: number[], theirs: number[], unit: string) => ({
  ratios: paired(ours, theirs),
  detail: `${figure(median(ours))} against ${figure(median(theirs))} ${unit}`,
});

const startup: Extra = async (results, pace, names) => {
  // node:http has no routes to register.
  const frameworks = names.filter((name) => name !== 'node');
  const series = await alternate(
    frameworks,
    pace.heats,
    async (name) => (await timeStart(withRoutes(name, 1000))).total,
  );
  frameworks.forEach((name, index) => (results.startup[name] = series[index]));
  const { holdfast, nest } = results.startup;
  if (!holdfast || !nest) return;
  results.targets.push({
    title: 'Start-up with 1,000 routes, × NestJS',
    ...against(holdfast, nest, 'ms'),
    atMost: 0.8,
  });
};

const routes: Extra = async ({ targets }, pace) => {
  const [large, small] = await alternate(
    [10_000, 1000],
    pace.heats,
    async (count) => (await timeStart(withRoutes('holdfast', count))).own,
  );
  targets.push({
    title: 'Building and listening with 10,000 routes, × 1,000',
    ...against(large, small, 'ms'),
    atMost: 12,
  });
  const [many, few] = await race([withRoutes('holdfast', 10_000), withRoutes('holdfast', 10)], pace);
  targets.push({
    title: 'Throughput with 10,000 routes, × 10',
    ...against(many.rates, few.rates, 'req/s'),
    atLeast: 0.9,
  });
};

const metrics: Extra = async ({ targets }, pace) => {
  const [json] = scenarios;
  const withId: typeof json = {
    ...json,
    name: 'metrics',
    probes: [[{ path: '/metrics' }, 200]],
    check(body, headers) {
      json.check(body, headers);
      assert.ok(headers.get('x-request-id'));
    },
  };
  const [on, off] = await race(
    [
      { server: 'holdfast', scenario: withId, env: { OBSERVED: '1' } },
      { server: 'holdfast', scenario: json },
    ],
    // This ratio is near its floor, so it needs a steadier median.
    { ...pace, heats: pace.heats * 3 },
  );
  targets.push({
    title: 'Plain JSON with request ids and metrics, × without',
    ...against(on.rates, off.rates, 'req/s'),
    atLeast: 0.8,
  });
};

const binding: Extra = async ({ targets }, pace) => {
  const cases = ['libraries 5 0', 'holdfast 5 0', 'holdfast 5 1000', 'holdfast 1000 0', 'holdfast 10000 0'];
  const [libraries, ours, crowded, long, longer] = await alternate(cases, pace.heats * pace.rounds, async (args) => {
    const file = join(__dirname, 'bind-once.js');
    return Number((await runOk('taskset', [...onCore(0), process.execPath, file, ...args.split(' ')])).stdout);
  });
  targets.push(
    {
      title: 'Time of `plainToInstance` and `validateSync` on the order, × `bind`',
      ...against(libraries, ours, 'µs'),
      atLeast: 5,
    },
    // Linear growth gives 10, and quadratic 100.
    { title: 'Time to bind 10,000 lines, × 1,000', ...against(longer, long, 'µs'), atMost: 15 },
    {
      title: 'Time to bind the order beside 1,000 other classes, × alone',
      ...against(crowded, ours, 'µs'),
      atMost: 1.2,
    },
  );
};

export const extras: Record<string, Extra> = {
  startup,
  routes,
  metrics,
  binding,
  refusals: measureRefusals,
  idempotency: measureKeys,
};
