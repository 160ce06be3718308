import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync, constants, gzipSync } from 'node:zlib';
import { pack } from 'msgpackr';
import { BUILD_TIMEOUT, scratchProject } from '../../support/built';
import { run, runOk, startNode, until } from '../../support/process';

const MB = 1_000_000;
const APP = `
const { createHash } = require('node:crypto');
const { Body, BodyLimit, Controller, createApp, Module, Post, UploadedFile } = require('holdfast');

class Routes {
  async upload(file, title) {
    const hash = createHash('md5');
    for await (const chunk of file.stream()) hash.update(chunk);
    return { title, filename: file.filename, size: file.size, md5: hash.digest('hex') };
  }
  count({ items }) {
    return { count: items.length };
  }
  echo(body) {
    return { body };
  }
}
const decorate = (member, decorators, parameters) => {
  parameters.forEach((parameter, index) => parameter(Routes.prototype, member, index));
  Reflect.decorate(decorators, Routes.prototype, member, Object.getOwnPropertyDescriptor(Routes.prototype, member));
};
decorate('upload', [Post('/upload'), BodyLimit(600e6)], [UploadedFile('file'), Body('title', { type: String })]);
decorate('echo', [Post('/echo')], [Body({ validate: false })]);
const { z } = require('zod');
const v = require('valibot');
const { UseCodecs } = require('holdfast');
const ten = (field) => Object.fromEntries([...'abcdefghij'].map((key) => [key, field]));
const lists = {
  zod: z.array(z.object(ten(z.string()))),
  later: z.array(z.object(ten(z.string()))).refine(async () => true),
  checks: z.array(z.string().min(3).regex(/@/).startsWith('a').endsWith('b')),
  refined: z.array(z.string().refine((text) => text !== '')),
  rows: z.array(z.object({ id: z.number() })),
  pairs: z.array(z.tuple([z.number(), z.number()])),
};
const route = (name, type, ...decorators) => {
  Routes.prototype[name] = Routes.prototype.count;
  decorate(name, [Post('/' + name), ...decorators], [Body({ type })]);
};
for (const [name, items] of Object.entries(lists)) route(name, z.object({ items }));
route('valibot', v.object({ items: v.array(v.object(ten(v.string()))) }));
route('raised', z.object({ items: lists.rows }), BodyLimit(4 * 1024 * 1024));
route('packed', z.object({ items: lists.zod }), UseCodecs(require('holdfast/codecs').msgpack()));
Controller()(Routes);

class Root {}
// On Linux, maxRSS starts at the size of the parent process.
const status = () => require('node:fs').readFileSync('/proc/self/status', 'utf8');
const peak = () => (process.platform === 'linux' ? /VmHWM:\\s*(\\d+)/.exec(status())[1] : process.resourceUsage().maxRSS);
const memory = () => ({ now: process.memoryUsage.rss(), peak: peak() * 1024 });
Module({ controllers: [Routes], routes: [{ method: 'GET', path: '/memory', handler: memory }] })(Root);
createApp(Root, { logger: false }).then(async (app) => console.log(await app.listen({ port: 0, host: '127.0.0.1' })));
`;

let project: Awaited<ReturnType<typeof scratchProject>>;
let server: Awaited<ReturnType<typeof startNode>>;
const file = (name: string) => join(project.dir, name);
const leftovers = () => readdirSync(file('temp'));
const memory = async () => (await (await fetch(`${server.url}/memory`)).json()) as { now: number; peak: number };
const curl = async (path: string, ...args: string[]) =>
  JSON.parse((await runOk('curl', ['-sS', '--noproxy', '*', ...args, server.url + path])).stdout);

beforeAll(async () => {
  project = await scratchProject({ 'app.js': APP, 'café.txt': 'hello', 'large.bin': '' });
  mkdirSync(file('temp'));
  truncateSync(file('large.bin'), 500 * MB);
}, BUILD_TIMEOUT);
beforeEach(async () => {
  server = await startNode(['--max-old-space-size=256', file('app.js')], { env: { TMPDIR: file('temp') } });
});
afterEach(() => server.stop());
afterAll(() => project.remove());

it('takes a 500 MB upload from curl with less than 100 MB more memory, and leaves no file', async () => {
  const before = await memory();
  const answer = await curl('/upload', '-F', `file=@${file('large.bin')}`, '-F', 'title=Large');
  const rise = (await memory()).peak - before.now;
  const hash = createHash('md5');
  for (let count = 0; count < 500; count++) hash.update(Buffer.alloc(MB));
  expect(answer).toEqual({ title: 'Large', filename: 'large.bin', size: 500 * MB, md5: hash.digest('hex') });
  expect(rise).toBeLessThan(100 * MB);
  await until(() => leftovers().length === 0);
}, 180_000);

it('reads names and text as curl -F writes them', async () => {
  const answer = await curl('/upload', '-F', 'title=Žluťoučký', '-F', `file=@${file('café.txt')}`);
  expect(answer).toMatchObject({ title: 'Žluťoučký', filename: 'café.txt', size: 5 });
});

it('leaves no file when curl gives up halfway', async () => {
  const args = ['-s', '--noproxy', '*', '--limit-rate', '5M', '--max-time', '3', '-F', `file=@${file('large.bin')}`];
  const sending = run('curl', [...args, `${server.url}/upload`]);
  await until(() => leftovers().length === 1);
  expect((await sending).code).toBe(28);
  await until(() => leftovers().length === 0);
});

it('refuses what is past a limit under a 256 MB heap, and goes on serving', async () => {
  const before = await memory();
  const json = ['-H', 'content-type: application/json'];
  const form = ['-H', 'content-type: multipart/form-data; boundary=b'];
  const large = ['-X', 'POST', '-T', file('large.bin')];
  const chunked = ['-H', 'transfer-encoding: chunked'];
  const data = (bytes: string | Buffer) => {
    writeFileSync(file('body'), bytes);
    return ['--data-binary', `@${file('body')}`];
  };
  const codeOf = async (path: string, ...args: string[][]) => (await curl(path, ...args.flat())).code;
  const gzip = Buffer.concat(Array(90).fill(gzipSync(Buffer.alloc(10 * MB))));
  const brotli = brotliCompressSync(Buffer.alloc(300 * MB), { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } });

  expect(await codeOf('/echo', json, large)).toBe('BODY_TOO_LARGE');
  expect(await codeOf('/echo', json, large, chunked)).toBe('BODY_TOO_LARGE');
  expect(await codeOf('/echo', chunked, ['-F', `file=@${file('large.bin')}`])).toBe('BODY_TOO_LARGE');
  expect(await codeOf('/echo', json, ['-H', 'content-encoding: gzip'], data(gzip))).toBe('BODY_TOO_LARGE');
  expect(await codeOf('/echo', json, ['-H', 'content-encoding: br'], data(brotli))).toBe('BODY_TOO_LARGE');
  expect(await codeOf('/echo', json, data('['.repeat(MB)))).toBe('BODY_TOO_DEEP');
  expect(await codeOf('/echo', data(`a${'[a]'.repeat(300_000)}=1`))).toBe('BODY_TOO_DEEP');
  expect(await codeOf('/echo', data('a&'.repeat(500_000)))).toBe('TOO_MANY_FIELDS');
  expect(await codeOf('/upload', form, data('--b\r\n'.repeat(MB)))).toBe('TOO_MANY_FIELDS');
  // The limit of this route is 600 MB, but only files may use it.
  expect(await codeOf('/upload', json, large, chunked)).toBe('BODY_TOO_LARGE');
  const textPart = '--b\r\nContent-Disposition: form-data; name="title"\r\n\r\n';
  expect(await codeOf('/upload', form, data(textPart + 'x'.repeat(100 * MB)))).toBe('BODY_TOO_LARGE');

  expect(await curl('/echo', ...json, '-d', '[1]')).toEqual({ body: [1] });
  expect((await memory()).peak - before.now).toBeLessThan(150 * MB);
  expect(leftovers()).toEqual([]);
}, 180_000);

describe('a long list for a schema, under a 256 MB heap', () => {
  const list = (count: number, item: string) => `{"items":[${Array(count).fill(item).join()}]}`;
  const send = async (path: string, body: string | Buffer, type = 'application/json') => {
    const headers = { 'content-type': type, 'content-encoding': 'gzip' };
    const response = await fetch(server.url + path, { method: 'POST', headers, body: new Uint8Array(gzipSync(body)) });
    const { code, count } = (await response.json()) as { code?: string; count?: number };
    return [response.status, code ?? count];
  };
  const tooMany = [400, 'TOO_MANY_ITEMS'];
  const invalid = [400, 'VALIDATION_FAILED'];

  it('is refused past the limit, in every format', async () => {
    for (const path of ['/zod', '/valibot']) {
      expect(await send(path, list(340_000, '{}'))).toEqual(tooMany);
      expect(await send(path, list(500_000, '1'))).toEqual(tooMany);
    }
    expect(await send('/packed', pack({ items: Array(340_000).fill({}) }), 'application/msgpack')).toEqual(tooMany);
    const items = `[${Array(340_000).fill('{}').join()}]`;
    expect(await send('/zod', `a=1&items=${items}`, 'application/x-www-form-urlencoded')).toEqual(tooMany);
  }, 60_000);

  it('is survived just under the limit', async () => {
    for (const path of ['/zod', '/later', '/valibot']) {
      expect(await send(path, list(131_000, '{}'))).toEqual(invalid);
      expect(await send(path, list(116_000, '{"id":1}'))).toEqual(invalid);
      expect(await send(path, list(262_000, '1'))).toEqual(invalid);
    }
    expect(await send('/refined', list(262_000, '""'))).toEqual(invalid);
    expect(await send('/checks', list(262_000, '""'))).toEqual(invalid);
  }, 60_000);

  it('is taken when it is a full body of ordinary data, or the limit is raised', async () => {
    expect(await send('/rows', list(116_000, '{"id":1}'))).toEqual([201, 116_000]);
    expect(await send('/pairs', list(131_000, '[12,34]'))).toEqual([201, 131_000]);
    expect(await send('/raised', list(400_000, '{"id":1}'))).toEqual([201, 400_000]);
    expect((await send('/echo', list(340_000, '{}')))[0]).toBe(201);
  }, 60_000);
});
