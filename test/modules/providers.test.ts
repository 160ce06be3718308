import { EventEmitter } from 'node:events';
import fc from 'fast-check';
import { Inject, Injectable, Module, Optional, token, type Provider } from 'holdfast';
import { container, delay, inject, injectable, singleton } from 'tsyringe';
import { failure, moduleOf, start } from './support';

class Db {}

@Injectable()
class Users {
  constructor(readonly db: Db) {}
}

describe('providers', () => {
  test('classes, values, factories and aliases are injected under every kind of token', async () => {
    abstract class Clock {}
    class SystemClock extends Clock {}
    const PORT = token<number>('PORT');
    const ALIAS = Symbol('ALIAS');
    @Injectable()
    class Server {
      constructor(
        readonly clock: Clock,
        @Inject(PORT) readonly port: number,
        @Inject('url') readonly url: string,
        @Inject(ALIAS) readonly alias: unknown,
        @Inject() readonly db: Db,
      ) {}
    }
    const app = await start({
      providers: [
        Server,
        Db,
        { provide: Clock, useClass: SystemClock },
        { provide: 'url', useFactory: async (port: number) => `:${port}`, inject: [PORT] },
        { provide: PORT, useValue: 80 },
        { provide: ALIAS, useExisting: Clock },
      ],
    });
    const port: number = app.get(PORT);
    expect(app.get(Server)).toEqual({ clock: expect.any(SystemClock), port, url: ':80', alias: {}, db: app.get(Db) });
    expect(app.get(Server).alias).toBe(app.get(Clock));
  });

  test.each([undefined, null, 0, false, ''])('%p is a value like any other, and is made once', async (value) => {
    const useFactory = jest.fn(() => value);
    const app = await start({
      providers: [
        { provide: 'value', useValue: value },
        { provide: 'made', useFactory },
        { provide: 'all', useFactory: (...all: unknown[]) => all, inject: ['value', 'made', 'made'] },
      ],
    });
    expect(app.get('all')).toEqual([value, value, value]);
    expect(useFactory).toHaveBeenCalledTimes(1);
  });

  test('a promised value is awaited, and an instance with a then method is not', async () => {
    class Query {
      then() {
        throw new Error('awaited');
      }
    }
    const app = await start({ providers: [Query, { provide: 'late', useValue: Promise.resolve(1) }] });
    expect(app.get('late')).toBe(1);
    expect(app.get(Query)).toBeInstanceOf(Query);
  });

  test('what is optional or has a default may be absent', async () => {
    @Injectable()
    class Service {
      constructor(
        @Optional() readonly users: Users,
        @Optional() readonly db: Db,
        readonly retries = 3,
      ) {}
    }
    const list = { provide: 'list', useFactory: (x: unknown) => [x], inject: [{ token: 'none', optional: true }] };
    const app = await start({ providers: [Service, Db, list] });
    expect(app.get(Service)).toEqual({ users: undefined, db: expect.any(Db), retries: 3 });
    expect(app.get('list')).toEqual([undefined]);
  });

  test("a subclass takes its base's dependencies unless it has a constructor of its own", async () => {
    class Admins extends Users {
      level = 1;
    }
    class Guests extends Users {
      constructor() {
        super('own');
      }
    }
    @Injectable()
    class Bus extends EventEmitter {}
    const app = await start({ providers: [Admins, Guests, Bus, Db] });
    expect(app.get(Admins).db).toBe(app.get(Db));
    expect(app.get(Guests).db).toBe('own');
    expect(app.get(Bus)).toBeInstanceOf(EventEmitter);
  });

  test('explicit tokens work without metadata', async () => {
    class Marked {
      constructor(readonly db: Db) {}
    }
    Inject(Db)(Marked, undefined, 0);
    class Foreign {
      constructor(readonly db: Db) {}
    }
    const app = await start({ providers: [Db, Marked, { provide: Foreign, useClass: Foreign, inject: [Db] }] });
    expect(app.get(Marked).db).toBe(app.get(Db));
    expect(app.get(Foreign).db).toBe(app.get(Db));
  });

  test("classes with tsyringe's decorators work, and its global container is left alone", async () => {
    @singleton()
    class Shared {}
    @injectable()
    class Legacy {
      constructor(
        readonly shared: Shared,
        @inject('name') readonly name: string,
        @inject(delay(() => Db)) readonly db: unknown,
        @inject('absent', { isOptional: true }) readonly absent?: string,
      ) {}
    }
    const app = await start({ providers: [Legacy, Shared, Db, { provide: 'name', useValue: 'a' }] });
    expect(app.get(Legacy)).toEqual({ shared: expect.any(Shared), name: 'a', db: expect.any(Db), absent: undefined });
    expect(app.get(Shared)).not.toBe(container.resolve(Shared));
    expect(container.isRegistered('name')).toBe(false);
  });

  test('each injection of a transient provider is a new instance', async () => {
    const app = await start({
      providers: [
        { provide: Db, useClass: Db, scope: 'transient' },
        { provide: 'alias', useExisting: Db },
        { provide: 'all', useFactory: (...all: Db[]) => new Set(all), inject: [Db, Db, 'alias', 'alias'] },
      ],
    });
    expect(app.get<Set<Db>>('all').size).toBe(4);
    expect(() => app.get(Db)).toThrow("Db has the scope 'transient'");
    expect(() => app.get(Users)).toThrow('No module provides Users.');
  });

  test('two apps share no instance', async () => {
    const imports = [moduleOf('DbModule', { providers: [Db] })];
    expect((await start({ imports })).get(Db)).not.toBe((await start({ imports })).get(Db));
  });

  test('a chain of 20,000 providers starts', async () => {
    const providers: Provider[] = [{ provide: 'n20000', useValue: 0 }];
    for (let i = 0; i < 20_000; i++) {
      providers.push({ provide: `n${i}`, useFactory: (n: number) => n + 1, inject: [`n${i + 1}`] });
    }
    expect((await start({ providers })).get('n0')).toBe(20_000);
  });
});

describe('what a module sees', () => {
  const DbModule = moduleOf('DbModule', { providers: [Db], exports: [Db] });

  test('a module imported twice is built once', async () => {
    const other = moduleOf('Other', { imports: [DbModule], providers: [{ provide: 'db', useExisting: Db }] });
    const app = await start({ imports: [other, DbModule], providers: [Users] });
    expect(app.get(Users).db).toBe(app.get('db'));
  });

  test.each([
    ['a re-exported module', { imports: [moduleOf('Core', { imports: [DbModule], exports: [DbModule] })] }],
    ['a re-exported token', { imports: [moduleOf('Core', { imports: [DbModule], exports: [Db] })] }],
    ['two ways to one provider', { imports: [DbModule, moduleOf('Core', { imports: [DbModule], exports: [Db] })] }],
    ['a child', { children: [DbModule] }],
    ['a global module', { imports: [moduleOf('Far', { imports: [{ module: DbModule, global: true }] })] }],
  ])('exports arrive through %s', async (_, options) => {
    const app = await start({ ...options, providers: [Users] });
    expect(app.get(Users).db).toBeInstanceOf(Db);
  });

  test("a module's own provider beats an imported one, which beats a global one", async () => {
    const giving = (useValue: string) => ({ providers: [{ provide: 'x', useValue }], exports: ['x'] });
    const seen = (provide: string) => ({ provide, useExisting: 'x' });
    const imported = moduleOf('Imported', giving('imported'));
    const app = await start({
      imports: [
        moduleOf('Global', { ...giving('global'), global: true }),
        moduleOf('A', { imports: [imported], providers: [seen('a'), { provide: 'x', useValue: 'own' }] }),
        moduleOf('B', { imports: [imported], providers: [seen('b')] }),
        moduleOf('C', { providers: [seen('c')] }),
      ],
    });
    expect(['a', 'b', 'c'].map((name) => app.get(name))).toEqual(['own', 'imported', 'global']);
  });

  test("each configurable module has its own providers, which replace its decorator's", async () => {
    @Module({ providers: [Users, { provide: Db, useValue: 'default' }], exports: [Users] })
    class Store {
      static at(url: string) {
        return { module: Store, providers: [{ provide: Db, useValue: url }] };
      }
    }
    const user = (name: string) =>
      moduleOf(name, { imports: [Store.at(name)], providers: [{ provide: name, useExisting: Users }] });
    const app = await start({ imports: [user('a'), user('b')] });
    expect([app.get('a'), app.get('b')]).toEqual([{ db: 'a' }, { db: 'b' }]);
    expect(() => app.get(Users)).toThrow('Users could come from each of Store and Store.');
  });

  test('a module nested under two prefixes has its providers once', async () => {
    const useFactory = jest.fn(() => 1);
    const module = moduleOf('Feature', { providers: [{ provide: 'n', useFactory }], exports: ['n'] });
    const children = ['/v2', '/latest'].map((prefix) => ({ module, prefix }));
    expect((await start({ children })).get('n')).toBe(1);
    expect(useFactory).toHaveBeenCalledTimes(1);
  });
});

describe('the life cycle', () => {
  function tracked(events: string[], name: string, inject: string[] = [], fail?: 'init' | 'dispose'): Provider {
    const step = async (action: string) => {
      await new Promise(setImmediate);
      events.push(`${action} ${name}`);
      if (fail === action) throw new Error(`${name} broke`);
    };
    return {
      provide: name,
      inject,
      useFactory: () => ({ onInit: () => step('init'), onDispose: () => step('dispose') }),
    };
  }

  test('any graph starts in the order of its dependencies and stops in reverse', async () => {
    const graphs = fc.array(fc.array(fc.nat(), { maxLength: 3 }), { minLength: 1, maxLength: 8 });
    const property = fc.asyncProperty(graphs, async (graph) => {
      const events: string[] = [];
      const needs = graph.map((picks, i) => (i === 0 ? [] : picks.map((pick) => `p${pick % i}`)));
      const app = await start({ providers: needs.map((inject, i) => tracked(events, `p${i}`, inject)).reverse() });
      const started = events.splice(0).map((event) => event.slice('init '.length));
      expect([...started].sort()).toEqual(needs.map((_, i) => `p${i}`));
      for (const [i, names] of needs.entries()) {
        for (const name of names) expect(started.indexOf(name)).toBeLessThan(started.indexOf(`p${i}`));
      }
      await app.close();
      expect(events).toEqual(started.reverse().map((name) => `dispose ${name}`));
    });
    await fc.assert(property, { seed: 1, numRuns: 20 });
  });

  test("an async factory's value with a dispose method is awaited, and disposed after its users", async () => {
    const events: string[] = [];
    const pool = { provide: 'pool', useFactory: async () => ({ dispose: () => events.push('dispose pool') }) };
    const app = await start({ providers: [tracked(events, 'user', ['pool']), pool] });
    await app.close();
    await app.close();
    expect(events).toEqual(['init user', 'dispose user', 'dispose pool']);
  });

  test("a provider's dispose replaces the value's method, which a given value never has called", async () => {
    const dispose = jest.fn();
    const release = jest.fn();
    const app = await start({
      providers: [
        { provide: 'made', useFactory: () => ({ dispose }), dispose: release },
        { provide: 'given', useValue: { dispose } },
        { provide: 'passed on', useFactory: (given: unknown) => given, inject: ['given'] },
      ],
    });
    await app.close();
    expect(release.mock.calls).toEqual([[{ dispose }]]);
    expect(dispose).not.toHaveBeenCalled();
  });

  test('an instance that several providers hand out has its hooks run once', async () => {
    const events: string[] = [];
    const same = { provide: 'same', useFactory: (a: unknown) => a, inject: ['a'] };
    const app = await start({ providers: [tracked(events, 'a'), { provide: 'alias', useExisting: 'a' }, same] });
    await app.close();
    expect(events).toEqual(['init a', 'dispose a']);
  });

  test('a disposer that fails does not stop the rest', async () => {
    const events: string[] = [];
    const app = await start({ providers: [tracked(events, 'a'), tracked(events, 'b', ['a'], 'dispose')] });
    await app.close();
    expect(events.slice(2)).toEqual(['dispose b', 'dispose a']);
  });

  test('a failed onInit disposes what was built, and builds nothing more', async () => {
    const events: string[] = [];
    const error = await failure({
      providers: [tracked(events, 'a', [], 'dispose'), tracked(events, 'b', ['a'], 'init'), tracked(events, 'c')],
    });
    expect(events).toEqual(['init a', 'init b', 'dispose b', 'dispose a']);
    expect(error.message).toContain("[PROVIDER_FAILED] 'b' in AppModule: onInit() failed: b broke");
    expect(error.message).toContain('Disposing what was built: a broke');
    expect(error.cause).toEqual(new Error('b broke'));
  });

  test.each([
    [new Error('no route'), 'no route'],
    [Object.assign(new AggregateError([]), { code: 'ECONNREFUSED' }), 'ECONNREFUSED'],
    ['text', 'text'],
  ])('a factory that rejects with %p is named, with the cause', async (cause, text) => {
    const error = await failure({ providers: [{ provide: Db, useFactory: () => Promise.reject(cause) }] });
    expect(error.message).toContain(`[PROVIDER_FAILED] Db in AppModule: its factory failed: ${text}\n`);
    expect(error.cause).toBe(cause);
  });
});
