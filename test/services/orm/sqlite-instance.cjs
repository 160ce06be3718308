// One process of an app with idempotency keys on a SQLite file. It takes TypeORM's type, the file and a pragma.
const { randomUUID } = require('node:crypto');
const { setTimeout: sleep } = require('node:timers/promises');
const { createApp, Module, TransactionFactory } = require('../../../dist');
const { transactionsOn } = require('../../../dist/db');
const { DataSource } = require('typeorm-0.3');

async function main(type, database, pragma) {
  const source = await new DataSource({ type, database }).initialize();
  await source.query('pragma synchronous = off');
  await source.query(`pragma ${pragma}`);
  const handler = async ({ query }) => {
    await source.query('select count(*) from items');
    await source.query('insert into items (id) values (?)', [query.id]);
    if (query.hold) console.log('holding');
    await sleep(query.hold ? 300 : 1);
    if (query.fail) throw new Error('no');
    return { run: randomUUID() };
  };
  class Root {}
  Module({
    providers: [{ provide: TransactionFactory, useValue: await transactionsOn(source) }],
    routes: [{ method: 'POST', path: '/', handler, idempotent: { scope: () => 'everyone' } }],
  })(Root);
  const app = await createApp(Root, { logger: false });
  console.log(await app.listen({ port: 0, host: '127.0.0.1' }));
}

void main(...process.argv.slice(2));
