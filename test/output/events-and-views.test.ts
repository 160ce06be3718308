import { EventEmitter, on, once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { Exclude, Expose } from 'class-transformer';
import { Eta } from 'eta';
import { EventSource } from 'eventsource';
import {
  Controller,
  Ctx,
  Get,
  Header,
  Headers,
  Name,
  NotFoundError,
  Param,
  Query,
  Render,
  Res,
  ResponseBuffer,
  Returns,
  Sse,
  ViewEngine,
  type Context,
  type ServerSentEvent,
} from 'holdfast';
import { problemsOf, start } from '../support/app';
import { until } from '../support/process';

async function serve(events: (ctx: Context) => unknown, options?: Parameters<typeof Sse>[1]) {
  @Controller()
  class Feed {
    @Sse('/', options) feed(@Ctx() ctx: Context) {
      return events(ctx);
    }
  }
  return start({ controllers: [Feed] });
}

async function open(url: string): Promise<IncomingMessage> {
  const [response] = await once(get(url, { agent: false }), 'response');
  return response.setEncoding('utf8');
}

async function receive(url: string, name: string, count: number) {
  const source = new EventSource(url);
  const received: { data: string; id: string }[] = [];
  await new Promise<void>((resolve) =>
    source.addEventListener(name, ({ data, lastEventId }) => {
      if (received.push({ data, id: lastEventId }) === count) resolve();
    }),
  );
  source.close();
  return received;
}

describe('@Sse', () => {
  it('resumes a client that reconnects with Last-Event-ID', async () => {
    const resumedFrom: unknown[] = [];
    @Controller()
    class Counter {
      @Sse('/count') async *count(@Headers('last-event-id') last?: number): AsyncIterable<ServerSentEvent> {
        resumedFrom.push(last);
        for (const id of [(last ?? 0) + 1, (last ?? 0) + 2]) yield { id, data: { id }, retry: 1 };
      }
    }
    const { url } = await start({ controllers: [Counter] });
    const received = await receive(`${url}/count`, 'message', 6);
    expect(received).toEqual([1, 2, 3, 4, 5, 6].map((id) => ({ id: `${id}`, data: `{"id":${id}}` })));
    expect(resumedFrom.slice(0, 3)).toEqual([undefined, 2, 4]);
  });

  it('never makes a new field of a line break', async () => {
    const { url } = await serve(async function* () {
      yield { event: 'a\ndata: x', id: '1\rretry: 9', data: ' one\r\n\nevent: b\rid: 2\n' };
    });
    expect(await receive(url, 'a data: x', 1)).toEqual([{ id: '1 retry: 9', data: ' one\n\nevent: b\nid: 2\n' }]);
  });

  it('applies @Exclude and @Returns to the data', async () => {
    class User {
      name = 'Ada';
      @Exclude() password = 'secret';
    }
    class Named {
      @Expose() name!: string;
    }
    @Controller()
    class Feed {
      @Sse('/a') async *a() {
        yield { data: { user: new User() } };
      }
      @Sse('/b') @Returns(Named) async *b() {
        yield { data: { name: 'Ada', email: 'secret' } };
      }
    }
    const { app } = await start({ controllers: [Feed] });
    const response = await app.inject('/a');
    expect(response.body).toBe(':\n\ndata: {"user":{"name":"Ada"}}\n\n');
    expect(response.headers).toMatchObject({
      'content-type': 'text/event-stream; charset=utf-8',
      'cache-control': 'no-cache, no-transform',
    });
    expect((await app.inject('/b')).body).toBe(':\n\ndata: {"name":"Ada"}\n\n');
  });

  it('gives a real status for what happens before the iterable', async () => {
    const { app } = await serve(({ query, response }) => {
      if (query.case === 'throw') throw new NotFoundError();
      if (query.case === 'list') return [];
      response.status = 204;
    });
    const missing = await app.inject('/?case=throw');
    expect([missing.statusCode, missing.headers['content-type']]).toEqual([404, expect.stringContaining('problem')]);
    expect((await app.inject('/?case=list')).statusCode).toBe(500);
    expect((await app.inject('/')).statusCode).toBe(204);
  });

  it.each([
    ['throws', () => Promise.reject(new Error('broken'))],
    ['yields a value that is no event', () => 'text'],
    ['yields a bad retry', () => ({ data: 1, retry: '1\ndata: x' })],
  ])('cuts the connection when the iterable %s', async (_, second) => {
    const signals = new EventEmitter();
    const go = once(signals, 'go');
    const closed = once(signals, 'closed');
    const { url } = await serve(async function* () {
      try {
        await go;
        yield second();
      } finally {
        signals.emit('closed');
      }
    });
    const response = await open(url);
    signals.emit('go');
    await expect(response.toArray()).rejects.toThrow('aborted');
    await closed;
  });

  it('closes an idle iterator on a disconnect and on HEAD', async () => {
    const feed = new EventEmitter();
    const { app, url } = await serve(() => on(feed, 'news'));
    const response = await open(url);
    expect(feed.listenerCount('news')).toBe(1);
    response.destroy();
    while (feed.listenerCount('news') > 0) await once(feed, 'removeListener');
    expect((await app.inject({ method: 'HEAD', url: '/' })).statusCode).toBe(200);
    while (feed.listenerCount('news') > 0) await once(feed, 'removeListener');
  });

  it.each([
    ['Node', (done: () => void) => new PassThrough({ objectMode: true }).on('close', done)],
    ['web', (done: () => void) => new ReadableStream({ cancel: done })],
  ])('frees an idle %s stream of events on a disconnect', async (_, make) => {
    const freed = jest.fn();
    const { url, logs } = await serve(() => make(freed));
    (await open(url)).destroy();
    await until(() => freed.mock.calls.length > 0);
    expect(JSON.stringify(logs)).not.toContain('failed as it closed');
  });

  it('ends cleanly at shutdown, also while a generator waits', async () => {
    const signals = new EventEmitter();
    const closed = once(signals, 'closed');
    const { app, url } = await serve(async function* ({ signal }) {
      try {
        yield { data: 'first' };
        await sleep(600_000, undefined, { signal, ref: false });
      } finally {
        signals.emit('closed');
      }
    });
    const response = await open(url);
    let text = '';
    response.on('data', (chunk) => (text += chunk));
    while (!text.includes('first')) await once(response, 'data');
    await Promise.all([app.close(), once(response, 'end'), closed]);
    expect(response.complete).toBe(true);
  });

  it('sends a heartbeat every 15 s', async () => {
    const { url } = await serve(() => on(new EventEmitter(), 'never'));
    const setInterval = jest.spyOn(globalThis, 'setInterval');
    const chunks = (await open(url))[Symbol.asyncIterator]();
    expect((await chunks.next()).value).toBe(':\n\n');
    const [beat] = setInterval.mock.calls.find(([, delay]) => delay === 15_000)!;
    setInterval.mockRestore();
    beat();
    expect((await chunks.next()).value).toBe(':\n\n');
    await chunks.return!();
  });

  it('sends the heartbeat at the interval that it is given', async () => {
    const { url } = await serve(() => on(new EventEmitter(), 'never'), { heartbeat: 7 });
    const setInterval = jest.spyOn(globalThis, 'setInterval');
    let text = '';
    for await (const chunk of await open(url)) if ((text += chunk).length >= 9) break;
    const delays = setInterval.mock.calls.map(([, delay]) => delay);
    setInterval.mockRestore();
    expect([text.slice(0, 9), delays]).toEqual([':\n\n:\n\n:\n\n', [7]]);
  });

  it('opens the stream and sets no timer when the heartbeat is false', async () => {
    const { app } = await serve(
      async function* () {
        yield { data: 'a' };
        yield { data: 'b' };
      },
      { heartbeat: false },
    );
    const setInterval = jest.spyOn(globalThis, 'setInterval');
    const { body } = await app.inject('/');
    const timers = setInterval.mock.calls.length;
    setInterval.mockRestore();
    expect([body, timers]).toEqual([':\n\ndata: a\n\ndata: b\n\n', 0]);
  });

  it.each<[unknown, string]>([
    ...[0, -1, 1.5, NaN, Infinity, 2 ** 31, true, '5000', null].map((heartbeat): [unknown, string] => [
      { heartbeat },
      'or false for none',
    ]),
    [{ heartBeat: 5000 }, 'heartbeat'],
    [5000, 'Give an object'],
    [null, 'Give an object'],
  ])('does not start with the options %p', async (options, fix) => {
    @Controller()
    class Feed {
      @Sse('/', options as never) async *feed() {}
    }
    expect(await problemsOf({ controllers: [Feed] })).toMatchObject([
      { code: 'INVALID_OPTION', message: expect.stringMatching(`^Feed.feed, @Sse[^]*${fix}`) },
    ]);
  });

  it('takes the options without a path', async () => {
    @Controller('/feed')
    class Feed {
      @Sse({ heartbeat: 7 }) feed() {
        return on(new EventEmitter(), 'never');
      }
    }
    @Controller()
    class Misspelt {
      @Sse({ heartBeat: 7 } as never) async *feed() {}
    }
    const { url } = await start({ controllers: [Feed] });
    let text = '';
    for await (const chunk of await open(`${url}/feed`)) if ((text += chunk).length >= 6) break;
    expect(text).toMatch(/^(:\n\n){2,}$/);
    expect(await problemsOf({ controllers: [Misspelt] })).toMatchObject([{ code: 'INVALID_OPTION' }]);
  });

  it('stops asking for events while the client does not read', async () => {
    let made = 0;
    const data = 'x'.repeat(100_000);
    const { url } = await serve(async function* () {
      while (++made < 2000) yield { data };
    });
    const response = await open(url);
    for (let before = -1; before !== made; await sleep(50)) before = made;
    expect(made).toBeLessThan(500);
    response.destroy();
  });
});

describe('@Render', () => {
  const eta = new Eta();
  eta.loadTemplate('@user', `<a href="<%= it.url('user', { id: 'a/b' }) %>"><%= it.name %></a>`);
  eta.loadTemplate('@broken', '<p>half<%= it.missing.field %>');

  @Controller()
  class Pages {
    @Get('/users/:id') @Name('user') @Render('@user') user(@Param('id') _id: string, @Query('name') name: string) {
      return { name };
    }
    @Get('/broken') @Header('x-page', '1') @Render('@broken') broken() {}
    @Get('/away') @Render('@broken') away(@Res() response: ResponseBuffer) {
      response.redirect('/users/1');
    }
    @Get('/text') @Render('@user') text() {
      return '<b>';
    }
  }

  it.each([
    ['synchronous', (name: string, data: object) => eta.render(name, data)],
    ['asynchronous', async (name: string, data: object) => eta.render(name, data)],
  ])('renders through a %s engine, and never sends half a page', async (_, render) => {
    const { app } = await start({ controllers: [Pages], providers: [{ provide: ViewEngine, useValue: { render } }] });
    const page = await app.inject('/users/1?name=<script>');
    expect(page.body).toBe('<a href="/users/a%2Fb">&lt;script&gt;</a>');
    expect(page.headers['content-type']).toBe('text/html; charset=utf-8');

    const broken = await app.inject('/broken');
    expect([broken.json().status, broken.headers['x-page']]).toEqual([500, undefined]);
    expect(await app.inject('/away')).toMatchObject({ statusCode: 302, body: '' });
    expect((await app.inject('/text')).statusCode).toBe(500);
  });

  it('reports a missing engine, a missing name and a clash with @Sse', async () => {
    @Controller()
    class Wrong {
      @Get('/a') @Render('') a() {}
      @Sse('/b') @Render('page') b() {}
    }
    const problems = await problemsOf({ controllers: [Wrong] });
    expect(problems.map(({ code }) => code)).toEqual(['INVALID_ROUTE', 'MISSING_VIEW_ENGINE', 'INVALID_ROUTE']);
  });
});
