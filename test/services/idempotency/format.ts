import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Auth, bearerAuth, Body, Controller, Idempotent, Post, TransactionFactory, Upload } from 'holdfast';
import { UploadedFile, type App } from 'holdfast';
import type { Dialect } from '../../db/contract';
import { build } from '../../support/app';

/** The routes of the app that left the fixtures. Their work must not run again. */
@Controller()
class Shop {
  @Post('/orders')
  @Auth()
  @Idempotent()
  order(@Body({ validate: false }) _order: object): unknown {
    throw new Error('The order was placed again.');
  }

  @Post('/uploads')
  @Idempotent({ scope: (ctx) => String(ctx.headers['x-device']) })
  upload(@UploadedFile('file') _file: Upload): unknown {
    throw new Error('The file was taken again.');
  }
}

const FILE = Buffer.from([0, 1, 0x0a, 0x7f, 0x80, 0xff]);

function order(app: App, item = 'crème') {
  const headers = { authorization: 'Bearer t0ken', 'idempotency-key': 'Order-1', 'content-type': 'application/json' };
  return app.inject({ method: 'POST', url: '/orders?gift=1', headers, payload: `{"item":"${item}","count":2}` });
}

function upload(app: App, boundary: string) {
  const part = (rest: string) => `--${boundary}\r\nContent-Disposition: form-data; ${rest}\r\n\r\n`;
  const file = part('name="file"; filename="a.bin"\r\nContent-Type: application/octet-stream');
  const parts = [`${part('name="title"')}Zoë\r\n${file}`, FILE, `\r\n--${boundary}--\r\n`];
  const type = `multipart/form-data; boundary=${boundary}`;
  const headers = { 'x-device': 'till-3', 'idempotency-key': '"upload 1"', 'content-type': type };
  return app.inject({
    method: 'POST',
    url: '/uploads',
    headers,
    payload: Buffer.concat(parts.map((it) => Buffer.from(it))),
  });
}

/** Loads the dump of format 1 into a database that has none of Holdfast's tables, and expects its responses. */
export async function expectFormat1(dialect: Dialect, run: (sql: string) => unknown, factory: TransactionFactory) {
  const dump = readFileSync(join(__dirname, `fixtures/format-1.${dialect}.sql`), 'utf8');
  for (const statement of dump.split(';\n').filter((text) => text.trim())) await run(statement);
  const authenticator = bearerAuth({ verify: () => ({ id: 7 }) });
  const providers = [{ provide: TransactionFactory, useValue: factory }];
  const { app } = await build({ authenticator, providers, controllers: [Shop] }, { createTables: false });
  try {
    const [placed, taken] = [await order(app), await upload(app, 'another-boundary')];
    expect([placed.statusCode, placed.body]).toEqual([201, '{"id":41,"item":"crème","count":2}']);
    expect(placed.headers).toMatchObject({
      'content-type': 'application/json; charset=utf-8',
      'idempotent-replayed': 'true',
      location: '/orders/41',
    });
    expect([taken.statusCode, taken.rawPayload.toString('hex')]).toEqual([202, FILE.toString('hex')]);
    expect(taken.headers).toMatchObject({ 'content-type': 'application/octet-stream', 'idempotent-replayed': 'true' });
    expect((await order(app, 'creme')).json().code).toBe('IDEMPOTENCY_KEY_REUSED');
  } finally {
    await app.close();
  }
}
