// Sends the three kinds of request, and checks by the answers and by the rows that each was what it should be.
import assert from 'node:assert/strict';
import { randomInt, randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { findProgram, root, runOk, until } from '../../support/process';
import { onCore } from '../measure';
import { orderOf } from '../scenarios';
import { KEY_PREFIX, KEYS, storedKey, type Database } from './databases';

export const KINDS = ['plain', 'first', 'replay'] as const;
export type Kind = (typeof KINDS)[number];

/** An app, its database, and the number of keys that are stored there between rounds. */
export interface Site {
  url: string;
  database: Database;
  stored: number;
}

/** The latencies are in milliseconds. */
export interface Round {
  rate: number;
  p50: number;
  p99: number;
}

const ORDER = orderOf(5);
const BODY = JSON.stringify(ORDER);
const HEADERS = { authorization: 'Bearer letmein', 'content-type': 'application/json' };

export async function send({ url, stored }: Site, kind: Kind): Promise<void> {
  const key = kind === 'replay' ? storedKey(randomInt(stored)) : randomUUID();
  const headers = kind === 'plain' ? HEADERS : { ...HEADERS, 'idempotency-key': key };
  const response = await fetch(`${url}/orders`, { method: 'POST', headers, body: BODY });
  const text = await response.text();
  assert.equal(response.status, 201, text);
  assert.equal(response.headers.get('idempotent-replayed'), kind === 'replay' ? 'true' : null);
  const { id, ...rest } = JSON.parse(text);
  assert.ok(id > 0, text);
  assert.deepEqual(rest, { ...ORDER, total: 142.5 });
}

export async function count(database: Database, rows: string): Promise<number> {
  return Number((await database.query(`SELECT count(*) AS n FROM ${rows}`))[0].n);
}

/** Takes the database back to its stored keys, tidied and checkpointed, and gives what requests had added. */
export async function reset({ url, database }: Site, tidy = false): Promise<{ events: number; keys: number }> {
  await until(async () => ((await (await fetch(`${url}/idle`)).json()) as { idle: boolean }).idle);
  const added = `${KEYS} WHERE ${database.isNew}`;
  const [events, keys] = [await count(database, 'events'), await count(database, added)];
  const removal = tidy || keys > 0 ? [`DELETE FROM ${added}`, ...database.tidy] : [];
  for (const statement of [...removal, ...database.checkpoint]) await database.query(statement);
  return { events, keys };
}

export async function load(site: Site, kind: Kind, connections: number, seconds: number): Promise<Round> {
  const prefix = kind === 'replay' ? KEY_PREFIX : randomUUID().slice(0, KEY_PREFIX.length);
  const { stdout } = await runOk('taskset', [
    ...onCore(1),
    findProgram('wrk', 'wrk'),
    ...['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout', '10s'],
    ...['-s', join(root, 'test/bench/idempotency/request.lua')],
    ...Object.entries(HEADERS).flatMap(([name, value]) => ['-H', `${name}: ${value}`]),
    ...[`${site.url}/orders`, '--', connections, BODY, kind, prefix, site.stored, randomInt(site.stored)].map(String),
  ]);
  const { requests, micros, p50, p99, wrong, broken } = JSON.parse(/RESULT (.*)/.exec(stdout)![1]);
  const where = `${kind} requests to ${site.database.url}`;
  assert.deepEqual({ wrong, broken }, { wrong: 0, broken: 0 }, `Errors among the ${where}:\n${stdout}`);

  // It queues behind the requests that wrk left unanswered, of which each connection may have one.
  await send(site, kind);
  const { events, keys } = await reset(site);
  const [least, most] = kind === 'replay' ? [0, 0] : [requests + 1, requests + 1 + connections];
  assert.ok(events >= least && events <= most, `${requests + 1} ${where} made ${events} rows.`);
  assert.equal(keys, kind === 'first' ? events : 0, `${requests + 1} ${where} stored ${keys} keys.`);
  return { rate: (requests / micros) * 1e6, p50: p50 / 1000, p99: p99 / 1000 };
}
