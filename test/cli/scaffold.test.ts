import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { CONFIG, contentsOf, folderWith, holdfast } from './support';

const moduleWith = (options: string) =>
  `import { Module } from 'holdfast';\n\n@Module(${options})\nexport class AppModule {}\n`;
const project = (module = moduleWith('{}'), more = {}) =>
  folderWith({ [CONFIG]: '{}', 'src/app.module.ts': module, ...more });

describe('the command line', () => {
  test.each(['new', 'generate', 'build', 'start', 'dev', 'check', 'routes', 'openapi', 'types'])(
    '%s has --help, and refuses an unknown option',
    async (name) => {
      const help = { code: 0, stdout: expect.stringContaining(`Usage: holdfast ${name}`), stderr: '' };
      expect(await holdfast('/', [name, '--help'])).toEqual(help);
      expect(await holdfast('/', [name, '--wrong'])).toMatchObject({
        code: 2,
        stderr: expect.stringContaining('--wrong'),
      });
    },
  );

  test('a misspelt command gets the right one', async () => {
    expect(await holdfast('/', ['biuld'])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('Did you mean build?'),
    });
  });

  test('only a terminal gets colour, and not under NO_COLOR', async () => {
    const coloured = async (isTTY: boolean, env: object) => {
      const replaced = jest.replaceProperty(process, 'env', { TERM: 'xterm', ...env });
      const { stdout } = await holdfast(project(), ['generate', 'service', 'a'], isTTY);
      replaced.restore();
      return stdout.includes('\x1b[');
    };
    expect(await coloured(true, {})).toBe(true);
    expect(await coloured(false, {})).toBe(false);
    expect(await coloured(true, { NO_COLOR: '1' })).toBe(false);
  });
});

describe('new', () => {
  const dependencyOf = (folder: string) => JSON.parse(contentsOf(folder)['shop/package.json']!).dependencies.holdfast;
  const from = ['--from', 'github:owner/holdfast'];

  test.each([
    ['git+file:///srv/holdfast#v1', 'git+file:///srv/holdfast#v1'],
    ['https://example.com/holdfast.git', 'git+https://example.com/holdfast.git'],
    ['git@example.com:owner/holdfast.git', 'git+ssh://git@example.com:owner/holdfast.git'],
  ])('--from %s depends on %s', async (source, specifier) => {
    const folder = folderWith();
    expect((await holdfast(folder, ['new', 'shop', '--from', source])).code).toBe(0);
    expect(dependencyOf(folder)).toBe(specifier);
  });

  test('a tarball is copied into the project', async () => {
    const folder = folderWith();
    writeFileSync(join(folder, 'my copy.tgz'), gzipSync('content'));
    await holdfast(folder, ['new', 'shop', '--from', 'my copy.tgz']);
    expect(dependencyOf(folder)).toBe('file:vendor/holdfast.tgz');
    expect(readFileSync(join(folder, 'shop/vendor/holdfast.tgz'))).toEqual(gzipSync('content'));
  });

  test.each(['holdfast', 'holdfast@1', '^1.0.0', 'npm:holdfast', 'notes.txt', '.'])(
    '--from %s is refused',
    async (source) => {
      const folder = folderWith({ 'notes.txt': 'text' });
      expect((await holdfast(folder, ['new', 'shop', '--from', source])).code).toBe(2);
      expect(contentsOf(folder)).toEqual({ 'notes.txt': 'text' });
    },
  );

  test.each(['../up', 'a/b', '..', 'a b', '$(id)', 'holdfast', ''])('the name %j is refused', async (name) => {
    const folder = folderWith({ 'here/file': '' });
    expect((await holdfast(join(folder, 'here'), ['new', name, ...from])).code).toBe(2);
    expect(contentsOf(folder)).toEqual({ 'here/file': '' });
  });

  test('a folder with files in it is left alone', async () => {
    const folder = folderWith({ 'shop/README.md': 'mine' });
    expect((await holdfast(folder, ['new', 'shop', ...from])).code).toBe(1);
    expect(contentsOf(folder)).toEqual({ 'shop/README.md': 'mine' });
  });
});

describe('generate', () => {
  const IMPORT = "import { UsersService } from './users/users.service';";

  test.each([
    ['{}', '{ providers: [UsersService] }'],
    ['{ providers: [] }', '{ providers: [UsersService] }'],
    ["{ 'providers': [A] }", "{ 'providers': [A, UsersService] }"],
    ['{\n  imports: [A]\n}', '{\n  imports: [A],\n  providers: [UsersService]\n}'],
    ['{ providers: [\n  A, // first ]\n] }', '{ providers: [\n  A, // first ]\n  UsersService,\n] }'],
    ['{ providers: [\n  A // first\n] }', '{ providers: [\n  A, // first\n  UsersService\n] }'],
    ['{ providers: [\n  A, /* one\n  two */\n] }', '{ providers: [\n  A, UsersService, /* one\n  two */\n] }'],
    ['{ /* providers: [X], */ providers: [A] }', '{ /* providers: [X], */ providers: [A, UsersService] }'],
    ['{ imports: [{ providers: [A] }] }', '{ imports: [{ providers: [A] }], providers: [UsersService] }'],
    ["{ providers: [f('//]', /['\\]]/, `]`)] }", "{ providers: [f('//]', /['\\]]/, `]`), UsersService] }"],
  ])('a service is registered in %j', async (before, after) => {
    const folder = project(moduleWith(before));
    await holdfast(folder, ['generate', 'service', 'users']);
    expect(contentsOf(folder)['src/app.module.ts']).toBe(moduleWith(after).replace('\n', `\n${IMPORT}\n`));
  });

  test("the module's byte order mark, line ends, quotes and semicolons are kept", async () => {
    const styled = (text: string) => `\uFEFF${text.replaceAll('\n', '\r\n').replaceAll("'", '"').replaceAll(';', '')}`;
    const folder = project(styled(moduleWith('{\n  imports: [],\n}')));
    await holdfast(folder, ['generate', 'service', 'users']);
    const after = moduleWith('{\n  imports: [],\n  providers: [UsersService],\n}').replace('\n', `\n${IMPORT}\n`);
    expect(contentsOf(folder)['src/app.module.ts']).toBe(styled(after));
  });

  test.each([
    '{ providers }',
    '{ providers: list }',
    '{ providers: [A].concat(b) }',
    '{ ...base }',
    'options',
    '{ exports: [UsersService] }',
  ])('nothing is written when the module is %s, unless with --no-register', async (options) => {
    const folder = project(moduleWith(options));
    const before = contentsOf(folder);
    const refusal = { code: 1, stderr: expect.stringContaining('--no-register') };
    expect(await holdfast(folder, ['generate', 'service', 'users'])).toMatchObject(refusal);
    expect(contentsOf(folder)).toEqual(before);

    await holdfast(folder, ['generate', 'service', 'users', '--no-register']);
    expect(contentsOf(folder)).toMatchObject(before);
    expect(contentsOf(folder)['src/users/users.service.ts']).toContain('class UsersService');
  });

  test('the nearest module gets the part, and a module below it becomes its child', async () => {
    const folder = project();
    for (const args of ['module admin', 'controller admin', 'resource admin/OrderLines']) {
      await holdfast(folder, ['generate', ...args.split(' ')]);
    }
    const files = contentsOf(folder);
    expect(files['src/app.module.ts']).toContain('{ imports: [AdminModule] }');
    expect(files['src/admin/admin.module.ts']).toContain(
      'controllers: [AdminController], children: [OrderLinesModule]',
    );
    expect(files['src/admin/order-lines/order-lines.dto.ts']).toContain('class CreateOrderLineDto');
  });

  test('an ES module project gets imports that end in .js', async () => {
    const folder = project(undefined, { 'package.json': '{ "type": "module" }' });
    await holdfast(folder, ['generate', 'resource', 'users']);
    expect(contentsOf(folder)['src/app.module.ts']).toContain("'./users/users.module.js'");
    expect(contentsOf(folder)['src/users/users.module.ts']).toContain("'./users.service.js'");
  });

  test('--dry-run lists the changes and makes none', async () => {
    const folder = project();
    const before = contentsOf(folder);
    const { stdout } = await holdfast(folder, ['generate', 'controller', 'users', '--dry-run']);
    expect(stdout).toMatch(/^create src\/users\/users.controller.ts\ncreate .*test.ts\nupdate src\/app.module.ts\n/);
    expect(contentsOf(folder)).toEqual(before);
  });

  test('one existing file stops all of a resource', async () => {
    const folder = project(undefined, { 'src/users/users.dto.ts': 'mine' });
    const before = contentsOf(folder);
    const refusal = { code: 1, stderr: expect.stringContaining('users.dto.ts already exists') };
    expect(await holdfast(folder, ['generate', 'resource', 'users'])).toMatchObject(refusal);
    expect(contentsOf(folder)).toEqual(before);
  });

  test.each(['../up', '/top', 'a\\b', "a'b", 'a;b', '1st', 'a//b', 'linked'])(
    'the name %j writes nothing',
    async (name) => {
      const [folder, outside] = [project(), folderWith()];
      symlinkSync(outside, join(folder, 'src/linked'), 'junction');
      const before = contentsOf(folder);
      expect((await holdfast(folder, ['generate', 'service', name])).code).toBe(2);
      expect(contentsOf(folder)).toEqual(before);
    },
  );
});
