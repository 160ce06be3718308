import { expectOnce, IN_USE, newKey, range } from '../../db/keys-rig';
import { startPgBouncer, type PgBouncer } from '../../support/pgbouncer';
import { servePostgres, type Server } from '../db/servers';
import { instancesOn } from './pools';
import { holdNext } from './races';
import { serverSuite } from './suite';

let server: Server;
beforeAll(async () => void (server = await servePostgres()), 120_000);
afterAll(() => server?.close());

serverSuite('postgres', () => server, {
  'parsers of its own for every type': { driver: { types: { getTypeParser: () => (value: unknown) => ({ value }) } } },
  'binary results': { driver: { binary: true } },
  'bytea_output = escape': { session: 'set bytea_output = escape; set standard_conforming_strings = off' },
  'another time zone and style of dates': {
    session: "set time zone 'Pacific/Kiritimati'; set datestyle = 'SQL, DMY'; set intervalstyle = sql_standard",
  },
  query_timeout: { driver: { query_timeout: 20_000, statement_timeout: 20_000 } },
});

describe('through PgBouncer in transaction mode', () => {
  let bouncer: PgBouncer;
  beforeAll(async () => void (bouncer = await startPgBouncer(server.url, { poolSize: 3 })));
  afterAll(() => bouncer?.close());
  const start = instancesOn(() => server);

  test('a key is held for its transaction alone, whichever session serves it', async () => {
    const [a, b] = await Promise.all([1, 2].map(() => start({ url: bouncer.url, max: 6 })));
    const key = newKey();
    const { entered, proceed } = holdNext(a);
    const first = a.summary(key, 0);
    await entered;
    try {
      for (let sent = 0; sent < 4; sent += 1) expect(await b.summary(key, 0)).toBe(IN_USE);
      const twice = (id: number, own = newKey()) => Promise.all([a.post(own, id), b.post(own, id)]).then(expectOnce);
      await Promise.all(range(20).map((id) => twice(id)));
    } finally {
      proceed();
    }
    expect([await first, await b.summary(key, 0), await a.stored()]).toEqual([
      '201',
      '201 replayed',
      [0, ...range(20)],
    ]);
    const locks = `select 1 from pg_locks join pg_database on oid = database
      where locktype = 'advisory' and datname = current_database()`;
    expect(await server.outside(locks)).toEqual([]);
  });
});
