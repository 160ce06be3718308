// The application's own work, which every server shares.
import type { Pool } from 'pg';

export const host = '127.0.0.1';
export const greeting = () => ({ message: 'Hello, World!' });

const rows = Array.from({ length: 100 }, (_, id) => ({
  id,
  name: `User ${id}`,
  email: `user${id}@example.com`,
  active: id % 2 === 0,
  passwordHash: `secret ${id}`,
}));
const tokens = new Map([['letmein', { id: 7, name: 'User 7' }]]);

export class Users {
  find(id: number) {
    return { id, name: `User ${id}` };
  }

  all() {
    return rows;
  }
}

export const verifyToken = (token: string) => tokens.get(token);
export const verifyHeader = (header?: string) =>
  header?.startsWith('Bearer ') ? verifyToken(header.slice(7)) : undefined;

export interface OrderData {
  email: string;
  lines: { sku: string; quantity: number; price: number }[];
}

export function receipt({ email, lines }: OrderData) {
  return { email, total: lines.reduce((sum, line) => sum + line.quantity * line.price, 0) };
}

/** The driver is loaded only in the scenario that has a database. */
export async function openPool(): Promise<Pool | undefined> {
  const connectionString = process.env.BENCH_DATABASE_URL;
  if (!connectionString) return undefined;
  const { default: pg } = await import('pg');
  return new pg.Pool({ connectionString, max: 10, idleTimeoutMillis: 0 });
}

export async function insertEvent(db: {
  query(sql: string, values: string[]): Promise<{ rows: any[] }>;
}): Promise<{ id: number }> {
  return (await db.query('INSERT INTO events (name) VALUES ($1) RETURNING id', ['signup'])).rows[0];
}

export async function insertEventInTransaction(pool: Pool): Promise<{ id: number }> {
  const client = await pool.connect();
  try {
    await client.query('BEGIN');
    const event = await insertEvent(client);
    await client.query('COMMIT');
    return event;
  } catch (error) {
    await client.query('ROLLBACK');
    throw error;
  } finally {
    client.release();
  }
}

/** `ROUTES` more routes, ten to a controller: `/c0/r0/:id` and so on. Each answers `{ id }`. */
export const extraPrefixes = Array.from({ length: Number(process.env.ROUTES ?? 0) / 10 }, (_, index) => `/c${index}`);
export const extraPaths = Array.from({ length: 10 }, (_, index) => `/r${index}/:id`);

/** Those routes as controllers, decorated as tsc's output would do it. */
export function extraControllers(decorators: {
  Controller(prefix: string): any;
  Get(path: string): any;
  Param(name: string): any;
}): (new () => object)[] {
  return extraPrefixes.map((prefix, index) => {
    const controller = Object.defineProperty(class {}, 'name', { value: `Extra${index}` });
    const { prototype } = controller;
    extraPaths.forEach((path, at) => {
      const key = `route${at}`;
      const descriptor = { value: (id: string) => ({ id }), writable: true, configurable: true };
      Object.defineProperty(prototype, key, descriptor);
      (Reflect as any).defineMetadata('design:paramtypes', [String], prototype, key);
      decorators.Param('id')(prototype, key, 0);
      decorators.Get(path)(prototype, key, descriptor);
    });
    decorators.Controller(prefix)(controller);
    return controller;
  });
}
