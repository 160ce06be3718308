import { describeApi } from '../../samples/conduit/test/api-suite';
import { startPostgres, type Postgres } from '../support/postgres';

let postgres: Postgres;

beforeAll(async () => {
  postgres = await startPostgres();
}, 120_000);
afterAll(() => postgres.close());

describe('Conduit on PostgreSQL', () => {
  describeApi(() => postgres.url);

  test('its users are stored there, with scrypt hashes', async () => {
    const rows = await postgres.query("select password_hash from users where username = 'ann'");
    expect(rows).toEqual([{ password_hash: expect.stringMatching(/^scrypt\$/) }]);
  });
});
