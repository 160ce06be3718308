import * as Nest from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE } from '@nestjs/core';
import { ApiOkResponse, ApiProperty, ApiQuery, ApiTags } from '@nestjs/swagger';
import { IsString } from 'class-validator';
import { map } from 'rxjs';
import {
  applyDecorators,
  Body,
  Controller,
  Get,
  Header,
  Inject,
  Injectable,
  inspectModule,
  Module,
  Post,
  Query,
  UseInterceptors,
  type Context,
  type ModuleOptions,
  type Next,
} from 'holdfast';
import { build, problemsOf, rootOf } from '../support/app';

class DenyAll implements Nest.CanActivate {
  canActivate = () => false;
}
class Guard {
  canActivate() {
    return false;
  }
}
class Wrap implements Nest.NestInterceptor {
  intercept(_context: Nest.ExecutionContext, handler: Nest.CallHandler) {
    return handler.handle().pipe(map((data) => ({ data })));
  }
}
class Filter {
  catch() {}
}

const short = ({ code, message }: { code: string; message: string }) => `${code} ${message.split(':')[0]}`;
const refused = async (module: ModuleOptions) => (await problemsOf(module)).map(short);
const warned = (module: ModuleOptions) => inspectModule(rootOf(module)).warnings.map(short);

function withRoute(...decorators: (MethodDecorator | ClassDecorator)[]): ModuleOptions {
  @Controller()
  class Things {
    @Get() @applyDecorators(...decorators) list() {}
  }
  return { controllers: [Things] };
}

describe.each<[string, any]>([
  ['a guard', Nest.UseGuards(DenyAll)],
  ['an interceptor', Nest.UseInterceptors(Wrap)],
  ['a pipe', Nest.UsePipes(new Nest.ValidationPipe())],
  ['a filter', Nest.UseFilters(Filter)],
  ['@SerializeOptions', Nest.SerializeOptions({ strategy: 'excludeAll' })],
  ["a guard in NestJS's applyDecorators", Nest.applyDecorators(Nest.SetMetadata('a', 1), Nest.UseGuards(DenyAll))],
])('%s is refused', (_name, decorator) => {
  test('on a method', async () => {
    expect(await refused(withRoute(decorator))).toEqual(['FOREIGN_DECORATOR Things.list']);
  });

  test('on a base class, and on a method that is overridden', async () => {
    @decorator
    class Base {
      @Get() @decorator list() {}
    }
    @Controller()
    class Things extends Base {
      override list() {}
    }
    expect(await refused({ controllers: [Things] })).toEqual([
      'FOREIGN_DECORATOR Things',
      'FOREIGN_DECORATOR Things.list',
    ]);
  });
});

test.each<[string, MethodDecorator]>([
  ['@HttpCode', Nest.HttpCode(202)],
  ['@Header', Nest.Header('Cache-Control', 'no-store')],
  ['@Redirect', Nest.Redirect('/a')],
  ['@Render', Nest.Render('a')],
  ['a limit of @nestjs/throttler', Nest.SetMetadata('THROTTLER:LIMITdefault', 3)],
  ["a guard in Holdfast's @UseInterceptors", UseInterceptors(Guard as never)],
  ["a guard object in Holdfast's @UseInterceptors", UseInterceptors(new DenyAll() as never)],
  ["an interceptor in Holdfast's @UseInterceptors", UseInterceptors(Wrap as never)],
  ['ClassSerializerInterceptor there', UseInterceptors(Nest.ClassSerializerInterceptor as never)],
])('%s is refused', async (_name, decorator) => {
  expect(await refused(withRoute(decorator))).toEqual(['FOREIGN_DECORATOR Things.list']);
});

test.each<[string, MethodDecorator[]]>([
  ['the default status', [Nest.HttpCode(200)]],
  ["a header beside Holdfast's", [Nest.Header('X-A', '1'), Header('x-a', '1')]],
  ["a route decorator beside Holdfast's", [Nest.Get()]],
])('%s gets a warning', (_name, decorators) => {
  expect(warned(withRoute(...decorators))).toEqual(['FOREIGN_HOOK Things.list']);
});

test("NestJS's own routes, controllers and modules are refused", async () => {
  @Controller()
  class Mixed {
    @Nest.Post() add() {}
  }
  @Nest.Controller()
  class Theirs {}
  @Nest.Module({ providers: [] })
  class TheirModule {}
  expect(await refused({ imports: [TheirModule], controllers: [Mixed, Theirs] })).toEqual([
    'FOREIGN_DECORATOR AppModule.imports[0]',
    'FOREIGN_DECORATOR Mixed.add',
    'FOREIGN_DECORATOR Theirs',
  ]);
});

test('parameter decorators and their pipes are refused', async () => {
  const User = Nest.createParamDecorator(() => 'ann');
  @Controller()
  class Things {
    @Get('/a') custom(@User() _user: string) {}
    @Get('/b') piped(@Query('n') @Nest.Query('n', Nest.ParseUUIDPipe) _n: string) {}
  }
  expect(await refused({ controllers: [Things] })).toEqual(
    expect.arrayContaining(['FOREIGN_DECORATOR Things.custom', 'FOREIGN_DECORATOR Things.piped']),
  );
});

test('a pipe in place of the options of an argument is refused', async () => {
  class Trim {
    transform(value: string) {
      return value.trim();
    }
  }
  @Controller()
  class Things {
    @Get() list(@Query('q', new Trim() as never) _q: string) {}
  }
  expect(await refused({ controllers: [Things] })).toEqual(['FOREIGN_DECORATOR Things.list']);
});

test.each([APP_GUARD, APP_INTERCEPTOR, APP_PIPE, APP_FILTER])('the provider %s is refused', async (provide) => {
  expect(await refused({ providers: [{ provide, useClass: DenyAll }] })).toEqual([
    'FOREIGN_DECORATOR AppModule.providers[0]',
  ]);
});

test("a module's middleware is refused, and a static configure is not", async () => {
  @Module({})
  class Guarded implements Nest.NestModule {
    configure(_consumer: Nest.MiddlewareConsumer) {}
  }
  @Module({})
  class Configurable {
    static configure(_options: object) {}
  }
  expect(await refused({ imports: [Guarded, Configurable] })).toEqual(['FOREIGN_DECORATOR Guarded.configure']);
});

describe('injection', () => {
  @Nest.Injectable()
  class Store {}

  test('another token, a property and the request scope are refused', async () => {
    @Nest.Injectable()
    class Reader {
      constructor(@Nest.Inject('REPLICA') readonly store: Store) {}
    }
    class Holder {
      @Nest.Inject(Store) store!: Store;
    }
    @Nest.Injectable({ scope: Nest.Scope.REQUEST })
    class Tenant {}
    expect(await refused({ providers: [Store, Reader, Holder, Tenant] })).toEqual([
      'FOREIGN_DECORATOR Reader, argument 1',
      'FOREIGN_DECORATOR Holder.store',
      'FOREIGN_DECORATOR Tenant',
    ]);
  });

  test('@Optional and the transient scope get a warning', () => {
    @Nest.Injectable({ scope: Nest.Scope.TRANSIENT })
    class Reader {
      constructor(@Nest.Optional() readonly store: Store) {}
    }
    expect(warned({ providers: [Store, Reader] })).toEqual(['FOREIGN_HOOK Reader, argument 1', 'FOREIGN_HOOK Reader']);
  });

  test('what Holdfast is told as well passes', () => {
    @Injectable({ scope: 'request' })
    @Nest.Injectable({ scope: Nest.Scope.REQUEST })
    class Reader {
      constructor(
        @Nest.Inject(Store) readonly a: Store,
        @Nest.Inject(Nest.forwardRef(() => Store)) readonly b: Store,
        @Inject('N') @Nest.Inject('N') readonly n: number,
      ) {}
    }
    expect(warned({ providers: [Store, Reader, { provide: 'N', useValue: 1 }] })).toEqual([]);
  });
});

describe.each([
  ['onModuleInit', 'onInit', 'onDispose'],
  ['onApplicationBootstrap', 'onInit', 'onDispose'],
  ['onModuleDestroy', 'onDispose', 'onInit'],
  ['beforeApplicationShutdown', 'onDispose', 'onInit'],
  ['onApplicationShutdown', 'onDispose', 'onInit'],
])('%s', (hook, replacement, other) => {
  class Base {
    [hook]() {}
    [other]() {}
  }

  test('gets a warning on a provider, a value, a controller and a module', () => {
    class Service extends Base {}
    @Controller()
    class Things extends Base {
      @Get() list() {}
    }
    @Module({})
    class Feature {
      [hook]() {}
    }
    const providers = [Service, { provide: 'v', useValue: new Base() }];
    expect(warned({ imports: [Feature], controllers: [Things], providers }).sort()).toEqual(
      ["'v'", 'Feature', 'Service', 'Things'].map((name) => `FOREIGN_HOOK ${name}.${hook}`),
    );
  });

  test('of what a factory makes stops a strict app', async () => {
    const providers = [{ provide: Base, useFactory: () => new Base() }];
    expect((await problemsOf({ providers }, { strict: true })).map(short)).toEqual([`FOREIGN_HOOK Base.${hook}`]);
  });

  test(`passes beside ${replacement}`, async () => {
    class Service extends Base {
      [replacement]() {}
    }
    expect(await problemsOf({ providers: [Service] }, { strict: true })).toEqual([]);
  });
});

test('harmless metadata passes in a strict app', async () => {
  class Thing {
    @ApiProperty() @IsString() name!: string;
  }
  @Nest.Injectable()
  class Ported {
    async intercept(ctx: Context, next: Next) {
      // In NestJS this was next.handle().
      await next();
      ctx.response.header('x-ported', 'next.handle()');
    }
  }
  @Controller()
  @ApiTags('things')
  @UseInterceptors(Ported)
  class Things {
    @Post()
    @ApiOkResponse({ type: Thing })
    @ApiQuery({ name: 'q' })
    @Nest.SetMetadata('method', 'card')
    add(@Body() thing: Thing) {
      return thing;
    }
  }
  const { app } = await build({ controllers: [Things] }, { strict: true });
  expect((await app.inject({ method: 'POST', url: '/', payload: { name: 'a' } })).json()).toEqual({ name: 'a' });
});
