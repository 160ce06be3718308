import { Controller, Get, Inject, Injectable, inspectModule, Module, token, Context } from 'holdfast';
import { injectable, injectAll } from 'tsyringe';
import type { EventEmitter } from 'node:events';
import { failure, moduleOf, refusal } from './support';

class Db {}

@Injectable()
class Users {
  constructor(
    @Inject('name') readonly name: string,
    readonly db: Db,
  ) {}
}

@Controller()
class UsersController {
  constructor(readonly users: Users) {}
  @Get() list() {}
}

const name = { provide: 'name', useValue: 'a' };
const users = { providers: [Users, name] };

describe('a dependency that cannot be met', () => {
  test('a class that no module lists is refused, with the argument, the chain and the fix', async () => {
    expect(await refusal('MISSING_PROVIDER', { ...users, controllers: [UsersController] })).toBe(
      "Users('name', ?) in AppModule: no module provides Db. Chain: UsersController → Users → Db.\n" +
        "  Add Db to the 'providers' of AppModule, or import a module that exports it.",
    );
  });

  test('a provider that is not exported names its module', async () => {
    const imports = [moduleOf('DbModule', { providers: [Db] })];
    expect(await refusal('NOT_EXPORTED', { ...users, imports })).toContain("Add Db to the 'exports' of DbModule.");
  });

  test("an import's imports are not seen", async () => {
    const imports = [moduleOf('Core', { imports: [moduleOf('DbModule', { providers: [Db], exports: [Db] })] })];
    const message = await refusal('MISSING_PROVIDER', { ...users, imports });
    expect(message).toContain("Add DbModule to the 'imports' of AppModule.");
  });

  test("a child does not see its parent's providers, and is not told to import the parent", async () => {
    const message = await refusal('NOT_EXPORTED', { providers: [Db], children: [moduleOf('Child', users)] });
    expect(message).toContain('Move Db to a module that both import');
  });

  test('two tokens of one name are pointed out', async () => {
    const providers = [
      { provide: token('PORT'), useValue: 1 },
      { provide: 'x', useExisting: token('PORT') },
    ];
    expect(await refusal('MISSING_PROVIDER', { providers })).toContain('a different token of the same name');
  });

  test('two imports that export different providers of one token are ambiguous', async () => {
    const imports = ['A', 'B'].map((each) => moduleOf(each, { providers: [Db], exports: [Db] }));
    expect(await refusal('DUPLICATE_PROVIDER', { ...users, imports })).toContain('Db could come from each of A and B.');
  });

  test("a plugin's token names the plugin", async () => {
    abstract class Meters {
      static readonly providedBy = 'metrics()';
    }
    const providers = [{ provide: 'x', useExisting: Meters }];
    expect(await refusal('MISSING_PLUGIN', { providers })).toContain("Add metrics() to the 'plugins'");
  });

  test("a handler's parameter is checked too", async () => {
    @Controller()
    class Reports {
      @Get() list(@Inject(Db) _db: Db) {}
    }
    expect(await refusal('MISSING_PROVIDER', { controllers: [Reports] })).toMatch(/^Reports\.list.*provides Db/);
  });

  test('a cycle is shown whole', async () => {
    const needing = (provide: string, next: string) => ({ provide, useFactory: () => 1, inject: [next] });
    const providers = [needing('a', 'b'), needing('b', 'c'), needing('c', 'b')];
    expect(await refusal('DEPENDENCY_CYCLE', { providers })).toContain("'b' depends on itself: 'b' → 'c' → 'b'.");
  });

  test('a singleton that reaches request scope is refused with the chain', async () => {
    const providers = [
      Users,
      name,
      { provide: Db, useFactory: () => 1, inject: [Context], scope: 'transient' as const },
    ];
    const message = await refusal('SCOPE_MISMATCH', { providers });
    expect(message).toMatch(/^Users\('name', \?\) in AppModule: .* Users → Db → Context\.\n.*CurrentContext/);
  });

  test('all problems come at once, and nothing is constructed', async () => {
    const useFactory = jest.fn();
    const options = { providers: [{ provide: 'x', useFactory }, Users], exports: ['y'] };
    const { problems } = await failure(options);
    expect(problems.map(({ code }) => code).sort()).toEqual(['INVALID_EXPORT', 'MISSING_PROVIDER', 'MISSING_PROVIDER']);
    await expect(async () => inspectModule(moduleOf('AppModule', options))).rejects.toMatchObject({ problems });
    expect(useFactory).not.toHaveBeenCalled();
  });
});

describe('a constructor that cannot be read', () => {
  test("an interface or an 'import type' is named as the likely cause", async () => {
    @Injectable()
    class Service {
      constructor(readonly events: EventEmitter) {}
    }
    expect(await refusal('UNKNOWN_DEPENDENCY', { providers: [Service] })).toMatch(/^Service\(\?\).*'import type'/);
  });

  test('a type or a token that a circular import left undefined is refused', async () => {
    class Reflected {
      constructor(readonly other: unknown) {}
    }
    Reflect.defineMetadata('design:paramtypes', [undefined], Reflected);
    class Named {
      constructor(@Inject(undefined) readonly db: Db) {}
    }
    for (const type of [Reflected, Named]) {
      expect(await refusal('CIRCULAR_IMPORT', { providers: [type, Db] })).toContain('(?): argument 1 is undefined');
    }
  });

  test('missing metadata names the compiler option, and a missing decorator names the decorator', async () => {
    class Service {
      constructor(
        readonly a: Db,
        readonly b: Db,
      ) {}
    }
    class Derived extends Service {}
    expect(await refusal('MISSING_METADATA', { providers: [Service] })).toContain('Add @Injectable() to Service');
    expect(await refusal('MISSING_METADATA', { providers: [Derived] })).toContain('the constructor of Service');
    Injectable()(Service);
    const message = await refusal('MISSING_METADATA', { providers: [Service] });
    expect(message).toMatch(/To record them, set "emitDecoratorMetadata": true.*tsx and esbuild/);
  });

  test('property injection and @injectAll are refused', async () => {
    class Property {}
    (Inject(Db) as PropertyDecorator)(Property.prototype, 'db');
    @injectable()
    class Many {
      constructor(@injectAll(Db) readonly all: Db[]) {}
    }
    expect(await refusal('INVALID_PROVIDER', { providers: [Property] })).toContain('Property.db: properties are not');
    expect(await refusal('INVALID_PROVIDER', { providers: [Many, Db] })).toContain('@injectAll is not supported');
  });
});

describe('a faulty declaration', () => {
  const useFactory = () => 1;
  const Empty = moduleOf('Empty', {});
  @Injectable({ scopes: 'request' } as never)
  class Misspelt {}

  test.each<[string, unknown]>([
    ['an array is not a provider', [Db]],
    ['null is not a provider', null],
    ['useFactory is not a provider', useFactory],
    ['Empty is a module', Empty],
    ["Did you mean 'useValue'?", { provide: 'x', usevalue: 1 }],
    ['no way to get its value', { provide: 'x' }],
    ['it has useClass and useValue', { provide: 'x', useValue: 1, useClass: Db }],
    ["'scope' has no meaning beside 'useValue'", { provide: 'x', useValue: 1, scope: 'request' }],
    ["Did you mean 'request'?", { provide: 'x', useFactory, scope: 'REQUEST' }],
    ["Did you mean 'scope'?", Misspelt],
    ["'useFactory' cannot be Db", { provide: 'x', useFactory: Db }],
    ["'useClass' cannot be an object", { provide: 'x', useClass: new Db() }],
    ["takes 1 argument, but 'inject' lists 0", { provide: 'x', useFactory: (db: Db) => db }],
    ['Write inject: [Db]', { provide: 'x', useFactory, inject: Db }],
    ['inject[0] is 5, which is not a token', { provide: 'x', useFactory, inject: [5] }],
    ["'dispose' must be a function", { provide: 'x', useFactory, dispose: true }],
    ["'provide' is an object, which is not a token", { provide: {}, useValue: 1 }],
    ['cannot be provided', { provide: Context, useValue: 1 }],
  ])('of a provider says: %s', async (text, provider) => {
    expect(await refusal('INVALID_PROVIDER', { providers: [provider as never] })).toContain(text);
  });

  test.each<[string, string, object]>([
    ['INVALID_MODULE', 'AppModule.imports[0]: Db is not a module', { imports: [Db] }],
    ['INVALID_MODULE', 'Await the promise', { imports: [Promise.resolve(Empty)] }],
    ['INVALID_MODULE', 'Write providers: [Db]', { providers: Db }],
    ['INVALID_MODULE', "'global' must be a boolean", { global: 'yes' }],
    ['INVALID_MODULE', 'an object is not a class', { controllers: [{}] }],
    ['INVALID_EXPORT', "Add Db to its 'providers'", { exports: [Db] }],
    ['INVALID_EXPORT', "Add Empty to its 'imports'", { exports: [Empty] }],
    ['DUPLICATE_PROVIDER', 'Db is provided twice', { providers: [Db, Db, { provide: Db, useValue: 1 }] }],
    ['CIRCULAR_IMPORT', "'useClass' is undefined", { providers: [{ provide: 'x', useClass: undefined }] }],
    ...['imports', 'children', 'controllers', 'providers', 'exports'].map((key): [string, string, object] => [
      'CIRCULAR_IMPORT',
      `AppModule.${key}[0]`,
      { [key]: [undefined] },
    ]),
  ])('of a module is %s: %s', async (code, text, options) => {
    expect(await refusal(code, options)).toContain(text);
  });

  test('does not get its users blamed as well', async () => {
    const providers = [Users, name, { provide: Db } as never];
    expect(await refusal('INVALID_PROVIDER', { providers })).toContain('AppModule.providers[2] (Db)');
  });

  test('modules that include each other are shown as a cycle', async () => {
    class A {}
    const B = moduleOf('B', { children: [A] });
    Module({ imports: [B] })(A);
    expect(await refusal('DEPENDENCY_CYCLE', { imports: [A] })).toContain('A → B → A');
  });
});
