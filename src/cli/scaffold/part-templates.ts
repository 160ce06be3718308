import type { Names } from './names';

/** What one `generate` writes and registers. */
export interface Part {
  /** By what stands between the name and `.ts`. */
  readonly files: Readonly<Record<string, string>>;
  readonly symbol: string;
  /** The key in `files` of the file that exports `symbol`. */
  readonly exportedBy: string;
  readonly key: 'imports' | 'controllers' | 'providers' | 'interceptors';
}

export function featureModule({ file, type }: Names): Part {
  const code = `import { Module } from 'holdfast';

@Module({})
export class ${type}Module {}
`;
  const test = `import { inspectModule } from 'holdfast';
import { ${type}Module } from './${file}.module';

test('${type}Module has no start-up problems', () => {
  expect(() => inspectModule(${type}Module)).not.toThrow();
});
`;
  return {
    files: { module: code, 'module.test': test },
    symbol: `${type}Module`,
    exportedBy: 'module',
    key: 'imports',
  };
}

export function controller({ path, file, type }: Names): Part {
  const code = `import { Controller, Get } from 'holdfast';

@Controller('/${path}')
export class ${type}Controller {
  @Get()
  index() {
    return { message: 'Hello from ${path}' };
  }
}
`;
  const test = `import { Module } from 'holdfast';
import { createTestApp } from 'holdfast/testing';
import { ${type}Controller } from './${file}.controller';

@Module({ controllers: [${type}Controller] })
class TestModule {}

test('GET /${path} answers with a message', async () => {
  const app = await createTestApp(TestModule);
  const response = await app.inject({ method: 'GET', url: '/${path}' });
  await app.close();

  expect(response.statusCode).toBe(200);
  expect(response.json()).toEqual({ message: 'Hello from ${path}' });
});
`;
  const files = { controller: code, 'controller.test': test };
  return { files, symbol: `${type}Controller`, exportedBy: 'controller', key: 'controllers' };
}

export function service({ file, type }: Names): Part {
  const code = `import { Injectable } from 'holdfast';

@Injectable()
export class ${type}Service {
  greet(name: string): string {
    return \`Hello, \${name}!\`;
  }
}
`;
  const test = `import { Module } from 'holdfast';
import { createTestApp } from 'holdfast/testing';
import { ${type}Service } from './${file}.service';

@Module({ providers: [${type}Service] })
class TestModule {}

test('${type}Service greets by name', async () => {
  const app = await createTestApp(TestModule);
  const greeting = app.get(${type}Service).greet('world');
  await app.close();

  expect(greeting).toBe('Hello, world!');
});
`;
  const files = { service: code, 'service.test': test };
  return { files, symbol: `${type}Service`, exportedBy: 'service', key: 'providers' };
}

export function interceptor({ file, value }: Names): Part {
  const code = `import { defineInterceptor } from 'holdfast';

export const ${value}Interceptor = defineInterceptor({
  name: '${file}-interceptor',
  async intercept(ctx, next) {
    const started = performance.now();
    await next();
    // Nothing has been sent yet, so the response can still be changed.
    ctx.response.appendHeader('server-timing', \`${file};dur=\${(performance.now() - started).toFixed(1)}\`);
  },
});
`;
  const test = `import { Module } from 'holdfast';
import { createTestApp } from 'holdfast/testing';
import { ${value}Interceptor } from './${file}.interceptor';

@Module({
  interceptors: [${value}Interceptor],
  routes: [{ method: 'GET', path: '/', handler: () => 'done' }],
})
class TestModule {}

test('${value}Interceptor reports how long the handler took', async () => {
  const app = await createTestApp(TestModule);
  const response = await app.inject({ method: 'GET', url: '/' });
  await app.close();

  expect(response.body).toBe('done');
  expect(String(response.headers['server-timing'])).toMatch(/^${file};dur=\\d/);
});
`;
  const files = { interceptor: code, 'interceptor.test': test };
  return { files, symbol: `${value}Interceptor`, exportedBy: 'interceptor', key: 'interceptors' };
}
