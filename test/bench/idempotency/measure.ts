// What an idempotency key costs, in round trips and in time, with a nearly empty table and with a million stored keys.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { launch } from '../../support/process';
import { alternate, CONNECTIONS, onCore, profileFlags, type Pace } from '../measure';
import type { KeyCost, Results } from '../report';
import { engines, KEYS, type Database } from './databases';
import { count, KINDS, load, reset, send, type Kind, type Site } from './load';
import { tap } from './wire';

/** The mean of requests that are sent one at a time, after one that may have to connect or prepare. */
async function roundTrips(site: Site, kind: Kind, wire: { roundTrips: number }): Promise<number> {
  const requests = 20;
  await send(site, kind);
  const before = wire.roundTrips;
  for (let sent = 0; sent < requests; sent++) await send(site, kind);
  return (wire.roundTrips - before) / requests;
}

/** Runs `work` with the URL of an app for each database. */
async function withApps<T>(databaseUrls: string[], pace: Pace, work: (urls: string[]) => Promise<T>): Promise<T> {
  const flags = profileFlags(`idempotency-${databaseUrls[0].split(':')[0]}`, pace);
  const program = [process.execPath, ...flags, join(__dirname, '../servers/idempotency.js'), ...databaseUrls];
  const server = launch('taskset', [...onCore(0), ...program], { env: { NODE_ENV: 'production' } });
  try {
    return await work((await server.waitFor(/LISTENING (.*)\n/))[1].split(' '));
  } finally {
    await server.stop(pace.profile ? 'SIGUSR2' : 'SIGKILL');
  }
}

async function fill(site: Site): Promise<void> {
  await send(site, 'first');
  await site.database.fill(site.stored);
  await reset(site, true);
}

/** Each kind's count, on the table where it is higher. A process of its own keeps the proxy out of the timings. */
async function countRoundTrips(sites: Site[], pace: Pace): Promise<number[]> {
  const wires = await Promise.all(sites.map(({ database }) => tap(database.url)));
  const databaseUrls = wires.map(({ url }) => url);
  try {
    return await withApps(databaseUrls, { ...pace, profile: undefined }, async (urls) => {
      const highest = KINDS.map(() => 0);
      for (const [index, site] of sites.entries()) {
        for (const [at, kind] of KINDS.entries())
          highest[at] = Math.max(highest[at], await roundTrips({ ...site, url: urls[index] }, kind, wires[index]));
        await reset(site);
      }
      return highest;
    });
  } finally {
    for (const wire of wires) wire.close();
  }
}

async function compare(name: string, sites: Site[], pace: Pace): Promise<KeyCost> {
  for (const site of sites) await fill(site);
  const trips = name === 'SQLite' ? undefined : await countRoundTrips(sites, pace);

  // Under full load the server's core can be the limit and hide a slower database. One connection waits for both.
  const loads = (pace.smoke ? [CONNECTIONS] : [CONNECTIONS, 1]).flatMap((connections) =>
    KINDS.map((kind) => ({ kind, connections })),
  );
  const turns = loads.flatMap((one) => sites.map((site) => ({ ...one, site })));
  if (pace.warmup > 0) {
    for (const { site, kind } of turns.filter(({ connections }) => connections === CONNECTIONS))
      await load(site, kind, CONNECTIONS, Math.ceil(pace.warmup / 6));
  }
  // The two tables share a process, so there are no heats to even out.
  const rounds = Math.ceil((pace.heats * pace.rounds) / 4.5);
  const series = await alternate(turns, rounds, (turn) => load(turn.site, turn.kind, turn.connections, pace.duration));
  for (const { database, stored } of sites) assert.equal(await count(database, KEYS), stored);
  return {
    database: name,
    roundTrips: trips && { plain: trips[0], first: trips[1], replay: trips[2] },
    stored: sites.map(({ stored }) => stored),
    timings: loads.map((one, index) => ({ ...one, small: series[2 * index], large: series[2 * index + 1] })),
  };
}

async function costOn(name: keyof typeof engines, pace: Pace): Promise<KeyCost> {
  const sizes = [1000, pace.smoke ? 10_000 : 1_000_000];
  const engine = await engines[name]();
  const databases: Database[] = [];
  try {
    while (databases.length < sizes.length) databases.push(await engine.create());
    const databaseUrls = databases.map(({ url }) => url);
    return await withApps(databaseUrls, pace, (urls) => {
      const sites = urls.map((url, index) => ({ url, database: databases[index], stored: sizes[index] }));
      return compare(name, sites, pace);
    });
  } finally {
    for (const database of databases) await database.close();
    await engine.close();
  }
}

export async function measureKeys({ keys }: Results, pace: Pace): Promise<void> {
  const names = Object.keys(engines) as (keyof typeof engines)[];
  if (pace.smoke) return void keys.push(...(await Promise.all(names.map((name) => costOn(name, pace)))));
  for (const name of names) {
    console.error(`${process.uptime().toFixed(0).padStart(4)} s    ${name}`);
    keys.push(await costOn(name, pace));
  }
}
