import { transactionsOn } from 'holdfast/db';
import type { Rig } from '../../db/contract';
import type { Cell } from '../../db/lending-contract';
import type { Server } from '../db/servers';
import type { Settings, Wire, Wired } from './libraries';

export { serveMariaDb, servePostgres, type Server } from '../db/servers';

export const MANY_ROWS = {
  postgres: 'select generate_series(1, 200000) as id',
  mariadb: 'select seq as id from seq_1_to_200000',
};

export type OpenCell = Cell & Pick<Wired, 'library' | 'stream'>;

/** Gives the library to `transactionsOn`. */
export async function toCell(wired: Wired, outside: Cell['outside'], atRest: Cell['atRest']): Promise<OpenCell> {
  const factory = await transactionsOn(wired.library, { pool: wired.pool });
  return { ...wired, factory, sql: (_db, text) => wired.sql(text), outside, atRest };
}

export async function openCell(server: Server, wire: Wire, settings: Partial<Settings>): Promise<OpenCell> {
  await server.outside('delete from items');
  const wired = await wire({ url: server.proxy.url, max: 1, ...settings });
  return toCell(wired, server.outside, async () => wired.out() === 0 && (await server.busy()).length === 0);
}

export const fail = (): Promise<never> => Promise.reject(new Error('no'));

/** The answer to one request, as its code, its detail or its status, and the rows that are stored after it. */
export async function outcomeOf(rig: Rig, query = ''): Promise<unknown[]> {
  const { status, body } = await rig.post(query);
  return [body?.code ?? body?.detail ?? status, await rig.stored()];
}

export async function unlockedRows(server: Server): Promise<number[]> {
  return (await server.outside('select id from items for update skip locked')).map(({ id }) => id);
}
