import type { Transaction } from '../transactions/factory';

type Savepoints = Required<Pick<Transaction, 'savepoint' | 'rollbackTo' | 'release'>>;

const NAME = /^[a-z_][a-z\d_]{0,59}$/i;

/** The three savepoint methods, in the SQL that PostgreSQL, MySQL and SQLite share. */
export function savepoints(execute: (sql: string) => unknown): Savepoints {
  const send = async (verb: string, name: string): Promise<void> => {
    if (!NAME.test(name)) {
      throw new TypeError(`A savepoint's name has up to 60 letters, digits and underscores: ${JSON.stringify(name)}`);
    }
    // Each database quotes in its own way. A prefix keeps a name such as 'order' from being a keyword.
    await execute(`${verb} sp_${name}`);
  };
  return {
    savepoint: (name) => send('SAVEPOINT', name),
    rollbackTo: (name) => send('ROLLBACK TO SAVEPOINT', name),
    release: (name) => send('RELEASE SAVEPOINT', name),
  };
}
