import { Injectable } from 'holdfast';
import { Problems } from '../../src/errors/problems';
import { defineModule, loadModules, type ModuleStructure } from '../../src/modules/graph';
import type { ScopeHost } from '../../src/modules/request-scope';
import { Wiring, type WiringOptions } from '../../src/modules/wiring';

// What the app relies on and a response cannot show: promises made, clean-ups registered, the order of registration.

class Host implements ScopeHost {
  scope = undefined;
  onEnd = jest.fn();
}

abstract class Store {}

function define(options: ModuleStructure & Record<string, unknown>) {
  class Feature {}
  defineModule(Feature, options);
  return Feature;
}

function wire(structure: ModuleStructure, options: Partial<WiringOptions> = {}) {
  const problems = new Problems();
  const graph = loadModules(define({ ...structure }), problems);
  const wiring = new Wiring(graph, problems, { hostToken: Host, ...options });
  const start = async () => {
    wiring.check();
    problems.throwIfAny();
    await wiring.start();
  };
  return { wiring, root: graph.root, start };
}

test('synchronous request scope makes no promise and registers no clean-up', async () => {
  @Injectable()
  class Consumer {
    constructor(readonly host: Host) {}
  }
  const { wiring, root, start } = wire({});
  const built: object[] = [];
  wiring.onConstruct((instance) => built.push(instance));
  const consumer = wiring.construct(root, Consumer, 'here');
  expect(wiring.construct(root, Consumer, 'there')).toBe(consumer);
  expect([consumer.perRequest, wiring.isInjected(Host), wiring.isInjected(Store)]).toEqual([true, true, false]);
  await start();
  const host = new Host();
  expect(consumer.get(host)).toStrictEqual(new Consumer(host));
  expect(built).toEqual([consumer.get(host)]);
  expect(host.onEnd).not.toHaveBeenCalled();
});

test('undefined is kept for the request, and a rejection is not', async () => {
  const useFactory = jest.fn().mockRejectedValueOnce(new Error('first')).mockResolvedValue(undefined);
  const { wiring, root, start } = wire({ providers: [{ provide: 'x', useFactory, scope: 'request' }] });
  const x = wiring.require(root, 'x', 'here');
  await start();
  const host = new Host();
  await expect(x.get(host)).rejects.toThrow('first');
  await Promise.all([x.get(host), x.get(host)]);
  expect(x.get(host)).toBeUndefined();
  expect(useFactory).toHaveBeenCalledTimes(2);
});

test('an app-wide provider is seen everywhere, whenever it is registered, and is built first', async () => {
  const early = { provide: 'early', useFactory: (): unknown => store.value };
  const { wiring, root, start } = wire({
    imports: [define({ providers: [early] }), define({ providers: [{ provide: Store, useValue: 'own' }] })],
  });
  const required = wiring.require(root, Store, 'here');
  expect(required.perRequest).toBe(false);
  const store = wiring.appWide(Store, { provide: Store, useValue: 'fallback' });
  const other = wiring.appWide('other', { provide: 'other', useValue: 'fallback' });
  expect(wiring.appWide('absent')).toBeUndefined();
  await start();
  expect([required.value, wiring.get('early'), other.value]).toEqual(['own', 'own', 'fallback']);
});

test('an app-wide provider must be one singleton', async () => {
  const giving = (useValue: number) => define({ providers: [{ provide: Store, useValue }] });
  const attempt = (structure: ModuleStructure) => {
    const { wiring, start } = wire(structure);
    wiring.appWide(Store);
    return start();
  };
  await attempt({ imports: [giving(1), giving(1)] });
  await expect(attempt({ imports: [giving(1), giving(2)] })).rejects.toThrow('[DUPLICATE_PROVIDER] Store');
  const providers = [{ provide: Store, useFactory: () => 1, scope: 'request' as const }];
  await expect(attempt({ providers })).rejects.toThrow('[SCOPE_MISMATCH] Store');
});

test('overrides replace providers of modules, builtins and fallbacks, and must replace something', async () => {
  const overrides = ['inner', 'builtin', 'fallback'].map((provide) => ({ provide, useValue: 'fake' }));
  const inner = { provide: 'inner', useExisting: 'missing' };
  const { wiring, start } = wire({ imports: [define({ providers: [inner] })] }, { overrides });
  wiring.builtin({ provide: 'builtin', useValue: 'real' });
  wiring.appWide('fallback', { provide: 'fallback', useValue: 'real' });
  await start();
  expect(overrides.map(({ provide }) => wiring.get(provide))).toEqual(['fake', 'fake', 'fake']);
  expect(wiring.providerValues()).toEqual(overrides.map(({ provide }) => ({ name: `'${provide}'`, value: 'fake' })));
  await expect(wire({}, { overrides }).start()).rejects.toThrow("no module provides 'inner', so its override");
});

test("a plugin's token is taken as provided when plugins are assumed", async () => {
  abstract class Meters {
    static readonly providedBy = 'metrics()';
  }
  const { start } = wire({ providers: [{ provide: 'x', useExisting: Meters }] }, { assumePlugins: true });
  await expect(start()).resolves.toBeUndefined();
});

test("a configurable module's lists add up, its meta merges and its other keys replace", () => {
  const [a, b] = [() => true, () => false];
  const module = define({ prefix: '/a', auth: 'required', authorize: a, errors: [[Error, 400]], meta: { a: 1 } });
  const configured = { module, prefix: '/b', auth: undefined, authorize: b, errors: [[Date, 409]], meta: { b: 2 } };
  expect(loadModules(configured, new Problems()).root.options).toEqual({
    prefix: '/b',
    auth: 'required',
    authorize: [a, b],
    errors: [
      [Error, 400],
      [Date, 409],
    ],
    meta: { a: 1, b: 2 },
  });
});
