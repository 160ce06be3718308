import { FORMAT_VERSION } from '../config/validate';
import { CONFIG_FILE } from '../config/workspace';
import { OWN_PACKAGE, readManifest } from '../files';
import { DEFAULT_ROUTE_TYPES, renderRouteTypes } from '../inspect/route-types';

/** The files of a new project, by path. `holdfast` is the specifier of its dependency on Holdfast. */
export function projectFiles(name: string, holdfast: string): Record<string, string> {
  return {
    'package.json': json(manifest(name, holdfast)),
    'tsconfig.json': TSCONFIG,
    [CONFIG_FILE]: json({
      $schema: './node_modules/holdfast/src/cli/config.schema.json',
      version: FORMAT_VERSION,
      sourceRoot: 'src',
      entryFile: 'main',
      rootModule: 'app.module#AppModule',
      outDir: 'dist',
      routeTypes: DEFAULT_ROUTE_TYPES,
    }),
    'eslint.config.mjs': ESLINT,
    '.gitignore': 'node_modules\ndist\ncoverage\n.env\n',
    'README.md': `# ${name}\n${README}`,
    'src/main.ts': MAIN,
    'src/app.module.ts': MODULE,
    'src/app.controller.ts': CONTROLLER,
    'src/app.service.ts': SERVICE,
    'src/app.controller.test.ts': TEST,
    [`src/${DEFAULT_ROUTE_TYPES}`]: renderRouteTypes([{ name: 'hello', params: [] }]),
  };
}

function json(value: object): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}

function manifest(name: string, holdfast: string): object {
  // The same ranges as Holdfast's, so that npm installs one copy of each and both see the same metadata.
  const own = readManifest(OWN_PACKAGE).dependencies ?? {};
  return {
    name: name.toLowerCase(),
    version: '0.1.0',
    private: true,
    engines: { node: '>=20.19' },
    scripts: {
      build: 'holdfast build',
      start: 'holdfast start',
      dev: 'holdfast dev',
      check: 'holdfast check --strict',
      test: 'jest',
      lint: 'eslint .',
    },
    dependencies: {
      'class-transformer': own['class-transformer'],
      'class-validator': own['class-validator'],
      holdfast,
    },
    devDependencies: {
      '@types/jest': '^30.0.0',
      '@types/node': '^20.19.0',
      '@typescript-eslint/eslint-plugin': '^8.76.0',
      '@typescript-eslint/parser': '^8.76.0',
      eslint: '^9.39.0',
      jest: '^30.0.0',
      'ts-jest': '^29.4.15',
      typescript: '~6.0.0',
    },
    jest: { preset: 'ts-jest', roots: ['src'] },
  };
}

const TSCONFIG = `{
  "compilerOptions": {
    "target": "ES2022",
    "module": "node16",
    "types": ["node", "jest"],
    "rootDir": "src",
    "outDir": "dist",
    "sourceMap": true,
    "strict": true,
    "isolatedModules": true,
    "experimentalDecorators": true,
    "emitDecoratorMetadata": true,
    "skipLibCheck": true
  },
  "include": ["src"]
}
`;

const ESLINT = `import typescript from '@typescript-eslint/eslint-plugin';

export default [{ ignores: ['dist', 'coverage'] }, ...typescript.configs['flat/recommended']];
`;

const README = `
A service built with Holdfast. It needs Node 20.19 or later.

\`\`\`sh
npm install
npm run dev
curl 'http://localhost:3000/hello?name=you'
\`\`\`

| Command                                | What it does                                     |
| -------------------------------------- | ------------------------------------------------ |
| \`npm run dev\`                          | Runs the app, and restarts it on each change     |
| \`npm start\`                            | Builds if needed, and runs on \`PORT\` and \`HOST\`  |
| \`npm test\`, \`npm run lint\`             | Runs the tests; runs ESLint                      |
| \`npm run check\`                        | Lists wiring mistakes without starting the app   |
| \`npx holdfast routes\`                  | Prints the route table                           |
| \`npx holdfast generate resource users\` | Writes a CRUD controller with its DTOs and tests |
`;

const MAIN = `import { createApp, StartupError } from 'holdfast';
import { AppModule } from './app.module';

async function main(): Promise<void> {
  const app = await createApp(AppModule, { strict: true });
  const url = await app.listen({ port: Number(process.env.PORT || 3000), host: process.env.HOST || 'localhost' });
  console.log(\`Try: curl \${url}\${app.urls.reverse('hello')}\`);
}

main().catch((error: unknown) => {
  console.error(error instanceof StartupError ? error.message : error);
  process.exit(1);
});
`;

const MODULE = `import { Module } from 'holdfast';
import { AppController } from './app.controller';
import { AppService } from './app.service';

@Module({
  imports: [],
  controllers: [AppController],
  providers: [AppService],
})
export class AppModule {}
`;

const CONTROLLER = `import { Controller, Get, Name, Query } from 'holdfast';
import { AppService } from './app.service';

@Controller()
export class AppController {
  constructor(private readonly service: AppService) {}

  @Get('/hello')
  @Name('hello')
  hello(@Query('name', { default: 'world' }) name: string) {
    return { message: this.service.greet(name) };
  }
}
`;

const SERVICE = `import { Injectable } from 'holdfast';

@Injectable()
export class AppService {
  greet(name: string): string {
    return \`Hello, \${name}!\`;
  }
}
`;

const TEST = `import type { App } from 'holdfast';
import { createTestApp } from 'holdfast/testing';
import { AppModule } from './app.module';

let app: App;

beforeAll(async () => {
  app = await createTestApp(AppModule, { strict: true });
});
afterAll(() => app.close());

test('GET /hello greets by name', async () => {
  const response = await app.inject({ method: 'GET', url: '/hello?name=you' });

  expect(response.statusCode).toBe(200);
  expect(response.json()).toEqual({ message: 'Hello, you!' });
});
`;
