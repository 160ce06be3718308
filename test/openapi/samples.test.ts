import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { openApiDocument } from 'holdfast/openapi';
import { AppModule } from '../../samples/conduit/src/app.module';
import { startConduit, temporaryFolder, type Conduit } from '../../samples/conduit/test/client';
import { BUILD_TIMEOUT, scratchProject, tsc } from '../support/built';
import { root, runOk } from '../support/process';
import { checker, INFO, validate } from './support';

const samples = join(root, 'samples');

it.each(readdirSync(samples).filter((name) => existsSync(join(samples, name, 'src'))))(
  'the document of the %s sample passes a validator',
  (name) => {
    const file = ['app.module.ts', 'main.ts'].map((entry) => join(samples, name, 'src', entry)).find(existsSync)!;
    const document = openApiDocument(jest.requireActual(file).AppModule, INFO);
    expect(Object.keys(document.paths).length).toBeGreaterThan(0);
    expect(validate(document)).toEqual({ status: 0, stderr: '' });
  },
);

const RECIPE = /```mts\n([^]*?)```/.exec(readFileSync(join(root, 'docs/openapi.md'), 'utf8'))![1]!;
const MISTAKES = `
export function mistakes() {
  // @ts-expect-error
  client.POST('/api/users', { body: { user: { username: 'ada' } } });
  // @ts-expect-error
  client.GET('/api/articles', { params: { query: { limit: 'ten' } } });
}
`;

describe("Conduit's document", () => {
  const document: any = openApiDocument(AppModule, INFO);
  let conduit: Conduit;
  beforeAll(async () => void (conduit = await startConduit({ dataDir: temporaryFolder() })));
  afterAll(() => conduit.app.close());

  it('describes what each of its 19 operations really answers', async () => {
    const succeeded = new Set<string>();
    const session: { token?: string } = {};
    async function call(request: string, expected: number, body?: object) {
      const [method, url] = request.split(' ') as [string, string];
      const path = conduit.app.match(method, `/api${url}`)!.route.path.replace(/:(\w+)/g, '{$1}');
      const operation = document.paths[path][method.toLowerCase()];
      const answer = await conduit.client(session.token)(request, body);
      expect([request, answer.status, expected in operation.responses]).toEqual([request, expected, true]);
      const { content } = operation.responses[expected];
      if (answer.body === undefined) expect(content).toBeUndefined();
      else {
        const check = checker(document, content[answer.headers.get('content-type')!.split(';')[0]!].schema);
        expect([request, check(answer.body), check.errors]).toEqual([request, true, null]);
      }
      if (expected < 300) succeeded.add(operation.operationId);
      return answer.body;
    }
    const user = (username: string) => ({
      user: { username, email: `${username}@example.com`, password: 'correct horse' },
    });

    await call('GET /user', 401);
    await call('POST /users', 422, { user: {} });
    await call('POST /users', 201, user('bob'));
    await call('POST /users', 201, user('ann'));
    session.token = (await call('POST /users/login', 200, user('ann'))).user.token;
    await call('GET /user', 200);
    await call('PUT /user', 200, { user: { bio: 'Sails', image: null } });
    await call('GET /profiles/bob', 200);
    await call('GET /profiles/nobody', 404);
    await call('POST /profiles/bob/follow', 200);
    await call('DELETE /profiles/bob/follow', 200);
    const article = { title: 'Knots', description: 'Three', body: 'Bowline', tagList: ['rope'] };
    const at = `/articles/${(await call('POST /articles', 201, { article })).article.slug}`;
    await call(`PUT ${at}`, 200, { article: { body: 'Reef' } });
    for (const path of [at, '/articles', '/articles/feed', '/tags']) await call(`GET ${path}`, 200);
    await call('GET /articles?limit=0', 422);
    await call(`POST ${at}/favorite`, 200);
    await call(`DELETE ${at}/favorite`, 200);
    const { comment } = await call(`POST ${at}/comments`, 200, { comment: { body: 'Useful' } });
    await call(`GET ${at}/comments`, 200);
    await call(`DELETE ${at}/comments/${comment.id}`, 204);
    await call(`DELETE ${at}`, 204);

    expect([
      succeeded.size,
      Object.values(document.paths).flatMap((item) => Object.keys(item as object)).length,
    ]).toEqual([19, 19]);
  });

  it(
    'makes the typed client of the docs, which compiles and signs up',
    async () => {
      const compilerOptions = { strict: true, module: 'node16', target: 'ES2022', types: ['node'], skipLibCheck: true };
      const { dir, remove } = await scratchProject({
        'package.json': '{ "type": "module" }',
        'tsconfig.json': JSON.stringify({ compilerOptions, files: ['client.ts'] }),
        'openapi.json': JSON.stringify(document),
        'client.ts': RECIPE.replace('http://localhost:3000', conduit.url) + MISTAKES,
      });
      const node = (...args: string[]) => runOk(process.execPath, args, { cwd: dir });
      try {
        await node(
          join(root, 'node_modules/openapi-typescript/bin/cli.js'),
          'openapi.json',
          '--default-non-nullable=false',
          '--output',
          'api.d.ts',
        );
        await node(tsc);
        expect((await node('client.js')).stdout.trim()).toBe('ada');
      } finally {
        remove();
      }
    },
    BUILD_TIMEOUT,
  );
});
