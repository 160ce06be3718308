import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Expose } from 'class-transformer';
import { IsEmail, IsInt, IsOptional, MaxLength, Min } from 'class-validator';
import {
  Body,
  configProvider,
  Controller,
  defineInterceptor,
  Env,
  Get,
  Inject,
  Injectable,
  Module,
  Param,
  Post,
  Query,
  Render,
  Returns,
  StartupError,
  TransactionFactory,
  type ModuleOptions,
} from 'holdfast';
import { Describe } from 'holdfast/openapi';
import { PROBLEM_CODES, WARNING_CODES } from '../../src/errors/problem-codes';
import { Unguarded } from '../app/fixtures/unguarded';
import { database, keyed } from '../idempotency/support';
import { build, problemsOf } from '../support/app';
import { BUILD_TIMEOUT, scratchProject } from '../support/built';
import { root, run } from '../support/process';

const route = (more: object = {}) => ({ method: 'GET', path: '/', handler: () => 1, ...more });
const needs = (token: any) => ({ provide: 'user', useFactory: (value) => value, inject: [token] });
const described = (more: object) => defineInterceptor({ name: 'it', before: () => undefined, ...more });

@Module({ providers: [{ provide: 'private', useValue: 1 }] })
class Private {}
@Module({ routes: [route()] })
class WithRoutes {}
@Module({ prefix: '/a', imports: [WithRoutes] })
class Prefixed {}
class Undecorated {
  constructor(readonly other: Private) {}
}
@Injectable()
class WantsInterface {
  constructor(readonly other: { a: 1 }) {}
}
class Empty {}
class BadDefault {
  @IsInt() @Min(1) page: number = 0;
}
class Config {
  @Env('A_VARIABLE_THAT_IS_NOT_SET') @IsInt() port!: number;
}
@Controller()
class WrongParam {
  @Get('/:id') get(@Param('userId') id: string) {
    return id;
  }
}
@Controller()
class BareArgument {
  @Get() get(id: string) {
    return id;
  }
}
@Controller()
class Untyped {
  @Get() get(@Query('limit') limit = 20) {
    return limit;
  }
}
@Controller()
class EmptyBody {
  @Post() post(@Body() body: Empty) {
    return body;
  }
}
@Controller()
class DefaultedBody {
  @Post() post(@Body() body: BadDefault) {
    return body;
  }
}
@Controller()
class Page {
  @Get() @Render('page') get() {}
}
@Controller()
class Measures {
  @Get() get(@Inject(jest.requireActual<any>('holdfast/ops').MetricsRegistry) registry: unknown) {
    return registry;
  }
}

const app = (module: object, options?: object) => () => build(module as ModuleOptions, options);

/** Runs a program that prints the problems of its `StartupError`, and throws them. */
async function inProcess(program: string): Promise<never> {
  const project = await scratchProject({
    'main.js': `try { ${program} } catch (error) { console.log(JSON.stringify(error.problems)); }`,
  });
  const { stdout } = await run(process.execPath, ['main.js'], { cwd: project.dir }).finally(() => project.remove());
  throw new StartupError(JSON.parse(stdout));
}

const provoke: Record<(typeof PROBLEM_CODES)[number], () => Promise<unknown>> = {
  INVALID_MODULE: app({ imports: [Empty] }),
  INVALID_PROVIDER: app({ providers: [{ provide: 'nothing' }] }),
  DUPLICATE_PROVIDER: app({ providers: [1, 2].map((useValue) => ({ provide: 'twice', useValue })) }),
  INVALID_EXPORT: app({ exports: ['absent'] }),
  MISSING_PROVIDER: app({ providers: [needs('absent')] }),
  NOT_EXPORTED: app({ imports: [Private], providers: [needs('private')] }),
  DEPENDENCY_CYCLE: app({ providers: [needs('user')] }),
  CIRCULAR_IMPORT: app({ imports: [undefined] }),
  MISSING_METADATA: app({ providers: [Undecorated] }),
  UNKNOWN_DEPENDENCY: app({ providers: [WantsInterface] }),
  SCOPE_MISMATCH: app({ providers: [{ provide: 'tenant', useFactory: () => 1, scope: 'request' }, needs('tenant')] }),
  PROVIDER_FAILED: app({ providers: [{ provide: 'pool', useFactory: () => Promise.reject(new Error('down')) }] }),
  AMBIGUOUS_NESTING: app({ imports: [Prefixed] }),
  FOREIGN_DECORATOR: app({ providers: [{ provide: 'APP_GUARD', useValue: {} }] }),
  INVALID_CONTROLLER: app({ controllers: [Empty] }),
  INVALID_ROUTE: app({ routes: [route({ method: 'GTE' })] }),
  INVALID_PATH: app({ routes: [route({ path: '/{id}' })] }),
  ROUTE_CONFLICT: app({ routes: [route(), route()] }),
  DUPLICATE_NAME: app({ routes: [route({ name: 'a' }), route({ name: 'a', path: '/b' })] }),
  INVALID_SETTING: app({ timeout: -1 }),
  INVALID_INTERCEPTOR: app({ interceptors: [Empty] }),
  INTERCEPTOR_DEPENDENCY: app({ routes: [route({ interceptors: [described({ dependsOn: ['auth'] })] })] }),
  INTERCEPTOR_CONFLICT: app({ routes: [route({ interceptors: [described({ conflictsWith: ['errors'] })] })] }),
  UNKNOWN_PARAM: app({ controllers: [WrongParam] }),
  INVALID_ARGUMENT: app({ controllers: [BareArgument] }),
  UNKNOWN_TYPE: app({ controllers: [Untyped] }),
  INVALID_DTO: app({ controllers: [EmptyBody] }),
  INVALID_DEFAULT: app({ controllers: [DefaultedBody] }),
  INVALID_CONFIG: app({ providers: [configProvider(Config)] }),
  MISSING_VIEW_ENGINE: app({ controllers: [Page] }),
  MISSING_TRANSACTION_FACTORY: app({ routes: [route({ transaction: true })] }),
  UNUSABLE_TABLE: async () => {
    const routes = [route({ method: 'POST', ...keyed })];
    return build({ providers: (await database()).providers, routes }, { createTables: false });
  },
  MISSING_AUTHENTICATOR: app({ routes: [route({ auth: 'required' })] }),
  UNSAFE_CACHE: app({
    routes: [route({ auth: 'required', authenticator: { authenticate: () => 1 }, cache: { ttl: 1000 } })],
  }),
  INVALID_KEY: app({}, { signingKeys: ['short'] }),
  INVALID_OPTION: app({}, { loger: false }),
  MISSING_PLUGIN: app({ controllers: [Measures] }),
  PLUGIN_FAILED: app({}, { configure: () => Promise.reject(new Error('no')) }),
  LISTEN_FAILED: async () => (await build({})).app.listen(70_000),
  // Every optional package is installed here, so a process of its own is kept from finding one.
  MISSING_PACKAGE: () =>
    inProcess(`
      const loader = require('node:module');
      const resolve = loader._resolveFilename;
      loader._resolveFilename = (name, ...rest) => resolve.call(loader, name === 'msgpackr' ? 'not-installed' : name, ...rest);
      require('holdfast/codecs').msgpack();`),
  // A bundled store that is never made. Spelt out in one piece, it would make this file look like a bundle.
  UNREADABLE_METADATA: () =>
    inProcess(`
      function Store() { this.${'_excludeMetadatas'} = new Map(); }
      class Root {}
      const { Module, inspectModule } = require('holdfast');
      Module({})(Root);
      inspectModule(Root);`),
};

test.each(PROBLEM_CODES)(
  '%s can be provoked, and names a place, a cause and a fix',
  async (code) => {
    await expect(provoke[code]()).rejects.toMatchObject({
      problems: [{ code, message: expect.stringMatching(/^.+: .+\n {2}\S/s) }],
    });
  },
  BUILD_TIMEOUT,
);

class Starter {
  onModuleInit() {}
}
class Described {
  @Describe({ description: 'Set by the server.' }) isAdmin?: boolean;
}
class Grouped {
  @IsOptional({ groups: ['update'] }) name?: string;
}
class Contact {
  @IsEmail() email!: string;
}
class ShortContact extends Contact {
  @MaxLength(20) declare email: string;
}
class AgedContact extends Contact {
  @IsInt() age!: number;
}
class Contacts {
  @Post() post(@Body() _body: Contact) {}
}
@Controller()
class AgedContacts extends Contacts {
  @Post() override post(_body: AgedContact) {}
}
class Member {
  @Expose() team!: Empty | null;
}
@Controller()
class Members {
  @Get() @Returns(Member) get() {}
}

function taking(type: new () => object): ModuleOptions {
  @Controller()
  class Taker {
    @Post() post(@Body({ type }) _body: unknown) {}
  }
  return { controllers: [Taker] };
}

const warnedOf: Record<(typeof WARNING_CODES)[number], ModuleOptions> = {
  UNGUARDED_DATABASE: { providers: [{ provide: TransactionFactory, useValue: new Unguarded('TypeORM') }] },
  FOREIGN_HOOK: { providers: [Starter] },
  IGNORED_OPTION: { interceptors: [Object.assign({ intercept() {} }, { dependsOn: [] })] },
  UNCHECKED_FIELD: taking(Described),
  UNSELECTED_GROUPS: taking(Grouped),
  OVERRIDDEN_RULES: taking(ShortContact),
  NARROWED_ARGUMENT: { controllers: [AgedContacts] },
  UNTYPED_FIELD: { controllers: [Members] },
  UNIDENTIFIED_USER: { routes: [route({ rateLimit: { limit: 1, window: 1, by: 'user' } })] },
  DROPPED_CACHE_PREFIX: { cache: { ttl: 1, prefix: 'a' }, routes: [route({ cache: { ttl: 1 } })] },
};

test.each(WARNING_CODES)(
  '%s is a warning, and in a strict app a problem with a place, a cause and a fix',
  async (code) => {
    expect((await build(warnedOf[code])).logs).toMatchObject([{ level: 40, code }]);
    expect(await problemsOf(warnedOf[code], { strict: true })).toEqual([
      { code, message: expect.stringMatching(/^.+: .+\n {2}\S/s) },
    ]);
  },
);

describe('the manual', () => {
  const [responses, startUp, warnings] = readFileSync(join(root, 'docs/errors.md'), 'utf8').split(
    /^## (?:Start-up problems|Warnings)$/m,
  );
  const codesIn = (text: string) => text.match(/^\| `[^|]*/gm)!.flatMap((cell) => cell.match(/[A-Z_]{2,}/g) ?? []);

  test('lists the same start-up problems', () => {
    expect(codesIn(startUp!)).toEqual(PROBLEM_CODES);
  });

  test('lists the same warnings', () => {
    expect(codesIn(warnings!)).toEqual(WARNING_CODES);
  });

  test('lists every code that a response can have', () => {
    const files = readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' }).filter((name) =>
      name.endsWith('.ts'),
    );
    const source = files
      .map((name) => readFileSync(join(root, 'src', name), 'utf8').replace(/^\s*\/?\*.*$/gm, ''))
      .join('\n');
    const raised = [...source.matchAll(/code: '([A-Z_]+)'/g)].map((match) => match[1]!);
    const listed = codesIn(responses!);
    expect(raised.filter((code) => ![...listed, ...PROBLEM_CODES].includes(code))).toEqual([]);
    expect(listed.filter((code) => !source.includes(`'${code}'`))).toEqual([]);
  });
});
