import { serverContract } from './faults';
import { drizzle, kysely, mysql2, sequelize, typeOrm, wireKnex } from './libraries';
import { serveMariaDb, type Server } from './servers';

let server: Server;
beforeAll(async () => void (server = await serveMariaDb()), 120_000);
afterAll(() => server?.close());

describe.each([
  ['mysql2', mysql2, true],
  ['Drizzle', drizzle, false],
  ['Kysely', kysely, true],
  ['TypeORM 0.3', typeOrm('0.3'), true],
  ['TypeORM 1', typeOrm('1'), true],
  ['Knex', wireKnex, true],
  ['Sequelize', sequelize, false],
])('%s on MariaDB', (_name, wire, streams) => serverContract('mariadb', () => server, wire, streams));
