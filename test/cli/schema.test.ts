import { schemaSql } from '../../src/cli/tables';
import { folderWith, holdfast } from './support';

const schema = (...args: string[]) => holdfast(folderWith(), ['schema', ...args]);

test.each([
  ['postgres', ['postgres', 'PostgreSQL', 'pg']],
  ['mysql', ['mysql', 'mysql2', 'MariaDB']],
  ['sqlite', ['sqlite', 'sqlite3']],
] as const)('schema prints the SQL for %s and nothing else, with no project', async (dialect, spellings) => {
  for (const spelling of spellings) {
    const stdout = `${schemaSql(dialect).trimEnd()}\n`;
    expect(await schema('--dialect', spelling)).toEqual({ code: 0, stdout, stderr: '' });
  }
});

test('a wrong or missing dialect lists the right ones', async () => {
  const names = 'postgres, mysql (also for MariaDB) or sqlite.\n';
  expect([await schema('--dialect', 'oracle'), await schema()]).toEqual([
    { code: 2, stdout: '', stderr: `There is no dialect 'oracle'. Use ${names}` },
    { code: 2, stdout: '', stderr: `Give --dialect with ${names}` },
  ]);
});
