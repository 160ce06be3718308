import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { built, writeFiles } from '../support/built';
import { startPostgres } from '../support/postgres';
import { findProgram, root } from '../support/process';
import { chart } from './chart';
import { extras } from './extras';
import { CONNECTIONS, race, servers, type Pace, type ServerName } from './measure';
import { keyTables, markdown, misses, refusalTable, type Results, type Row } from './report';
import { scenarios, type Scenario } from './scenarios';

const allScenarios = [...scenarios.map(({ name }) => name), ...Object.keys(extras)];
const someOf = (known: string[]) => (text: string) => {
  if (text.split(',').every((name) => known.includes(name))) return text.split(',');
  throw new InvalidArgumentError(`Choose from ${known.join(',')}.`);
};
const atLeast = (least: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from ${least} up.`);
};

const options = new Command('npm run bench --')
  .description('Measures Holdfast beside its peers, on Linux with wrk. Exits 1 if a target is missed.')
  .option('--scenarios <a,b>', 'what to measure', someOf(allScenarios), allScenarios)
  .option('--servers <a,b>', 'which servers', someOf(Object.keys(servers)), Object.keys(servers))
  .option('--heats <count>', 'how many times the servers are started afresh', atLeast(1), 6)
  .option('--rounds <count>', 'alternating rounds in each heat', atLeast(1), 6)
  .option('--duration <seconds>', 'of each round', atLeast(1), 1)
  .option('--warmup <seconds>', "of load before a heat's first round", atLeast(0), 5)
  .option('--profile <folder>', "write each server's CPU profile there", (folder) => resolve(folder))
  .option('--write', 'put the tables into docs/performance.md and the chart into docs/images')
  .option('--smoke', 'one cold round that checks the answers and judges no figure')
  .parse()
  .opts<Pace & { scenarios: string[]; servers: ServerName[]; write?: true }>();
if (options.smoke) Object.assign(options, { heats: 1, rounds: 1, duration: 1, warmup: 0 });

function machine(): string {
  const flags = process.argv.slice(2);
  return [
    `Measured by \`${['npm run bench', ...(flags.length > 0 ? ['--', ...flags] : [])].join(' ')}\` on ${availableParallelism()} cores (${cpus()[0].model.trim()})`,
    `with ${Math.round(totalmem() / 2 ** 30)} GiB and Node ${process.versions.node}`,
  ].join('\n');
}

function conditions(): string {
  const version = (name: string) =>
    JSON.parse(readFileSync(join(root, 'test/bench/node_modules', name, 'package.json'), 'utf8')).version;
  return [
    `${machine()}: ${CONNECTIONS} connections, ${options.heats} heats of fresh processes,`,
    `each with a warm-up of ${options.warmup} s and ${options.rounds} alternating rounds of ${options.duration} s.`,
    `Peers: Fastify ${version('fastify')}, NestJS ${version('@nestjs/core')} on Fastify, Hono ${version('hono')}, routing-controllers ${version('routing-controllers')} on Express ${version('express')}.`,
    'A ratio is the median of the paired rounds, with the lowest and the highest in brackets.',
  ].join('\n');
}

async function measure(scenario: Scenario): Promise<Row> {
  const postgres = scenario.database ? await startPostgres({ restartable: true }) : undefined;
  try {
    await postgres?.query('CREATE TABLE events (id serial PRIMARY KEY, name text NOT NULL)');
    const env = { BENCH_DATABASE_URL: postgres?.url };
    const loads = await race(
      options.servers.map((server) => ({ server, scenario, env })),
      options,
    );
    if (postgres) {
      const [{ count }] = await postgres.query('SELECT count(*)::int FROM events');
      assert.ok(count >= loads.reduce((sum, { requests }) => sum + requests, 0), 'Acknowledged inserts are missing.');
    }
    return { scenario, loads: Object.fromEntries(options.servers.map((name, index) => [name, loads[index]])) };
  } finally {
    await postgres?.close();
  }
}

/** Replaces what stands between the two marks of that name in the manual. */
function writeDocs(name: string, content: string): void {
  const [page, start, end] = ['docs/performance.md', `<!-- ${name}:start -->`, `<!-- ${name}:end -->`];
  const text = readFileSync(join(root, page), 'utf8');
  writeFiles(root, {
    [page]: `${text.slice(0, text.indexOf(start))}${start}\n\n${content}\n\n${text.slice(text.indexOf(end))}`,
  });
}

async function main(): Promise<void> {
  findProgram('wrk', 'wrk');
  await built();
  const results: Results = { conditions: conditions(), rows: [], startup: {}, targets: [], refusals: [], keys: [] };
  const broken: string[] = [];
  for (const name of options.scenarios) {
    console.error(`${process.uptime().toFixed(0).padStart(4)} s  ${name}`);
    const scenario = scenarios.find((candidate) => candidate.name === name);
    try {
      if (scenario) results.rows.push(await measure(scenario));
      else await extras[name](results, options, options.servers);
    } catch (error) {
      console.error(error);
      broken.push(name);
    }
  }

  const tables = markdown(results) + (broken.length > 0 ? `\n\n**Failed to run: ${broken.join(', ')}.**` : '');
  const refusals = refusalTable(results);
  const keys = keyTables(results, machine());
  const printed = [tables, refusals, keys].filter(Boolean).join('\n\n');
  const svg = results.rows[0]?.loads.fastify && chart(results.rows);
  writeFiles(join(root, 'test/bench/dist'), {
    'results.md': printed,
    'results.json': JSON.stringify(results),
    'results.svg': svg ?? '',
  });
  if (options.write && refusals) writeDocs('refusals', refusals);
  if (options.write && keys && !broken.includes('idempotency')) writeDocs('idempotency', keys);
  if (options.write && options.scenarios.some((name) => name !== 'refusals' && name !== 'idempotency')) {
    const image = svg
      ? '![Requests per second of each server, as a multiple of Fastify](images/benchmark.svg)\n\n'
      : '';
    writeDocs('bench', image + tables);
    if (svg) writeFiles(root, { 'docs/images/benchmark.svg': svg });
  }

  const missed = options.smoke ? [] : misses(results);
  console.log(
    options.smoke
      ? `${options.scenarios.length - broken.length} scenarios answered rightly; ${broken.length} did not.`
      : `\n${printed}\n`,
  );
  for (const miss of missed) console.log(`MISS  ${miss}`);
  process.exitCode = missed.length + broken.length > 0 ? 1 : 0;
}

process.on('SIGINT', () => process.exit(130)).on('SIGTERM', () => process.exit(143));
void main();
