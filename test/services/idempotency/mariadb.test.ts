import { serveMariaDb, type Server } from '../db/servers';
import { serverSuite } from './suite';

let server: Server;
beforeAll(async () => void (server = await serveMariaDb()), 120_000);
afterAll(() => server?.close());

const byName = (sql: string, values?: object) => sql.replace(/:(\w+)/g, (_all, name) => String(values?.[name]));

serverSuite('mariadb', () => server, {
  'a typeCast of its own': { driver: { typeCast: (_field, next) => ({ value: next() }) } },
  'typeCast off': { driver: { typeCast: false } },
  rowsAsArray: { driver: { rowsAsArray: true } },
  nestTables: { driver: { nestTables: true } },
  namedPlaceholders: { driver: { namedPlaceholders: true } },
  'a queryFormat of its own': { driver: { queryFormat: byName } },
  'NO_BACKSLASH_ESCAPES and ANSI_QUOTES': { session: "set sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI_QUOTES'" },
  EMPTY_STRING_IS_NULL: { session: "set sql_mode = 'EMPTY_STRING_IS_NULL'" },
  sql_safe_updates: { session: 'set sql_safe_updates = 1' },
  latin1: { driver: { charset: 'latin1_swedish_ci' } },
  'FOUND_ROWS off': { driver: { flags: ['-FOUND_ROWS'] } },
  'another time zone': { driver: { timezone: '-08:00', dateStrings: true }, session: "set time_zone = '+13:00'" },
});
