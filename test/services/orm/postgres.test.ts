import { serverContract } from './faults';
import { drizzle, kysely, mikroOrm, pg, prisma, sequelize, typeOrm, wireKnex } from './libraries';
import { servePostgres, type Server } from './servers';

let server: Server;
beforeAll(async () => void (server = await servePostgres()), 120_000);
afterAll(() => server?.close());

describe.each([
  ['pg', pg, true],
  ['Drizzle', drizzle, false],
  ['Kysely', kysely, true],
  ['TypeORM 0.3', typeOrm('0.3'), true],
  ['TypeORM 1', typeOrm('1'), true],
  ['Prisma', prisma, false],
  ['Knex', wireKnex, true],
  ['Sequelize', sequelize, false],
  ['MikroORM', mikroOrm, false],
])('%s on PostgreSQL', (_name, wire, streams) => serverContract('postgres', () => server, wire, streams));
