import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { configProvider, Env, StartupError } from 'holdfast';
import { build } from '../support/app';

class Config {
  @Env('SHOP_PORT') port: number = 3000;
  @Env('SHOP_NAME') name: string = 'none';
}

const folder = mkdtempSync(join(tmpdir(), 'holdfast-env-'));
afterAll(() => rmSync(folder, { recursive: true }));

/** Node parses the file in a process of its own, and this one then looks as if it had been started that way. */
async function load(content: string | Buffer, env = {}) {
  const flag = `--env-file=${join(folder, '.env')}`;
  writeFileSync(join(folder, '.env'), content);
  const parsed = execFileSync(process.execPath, [flag, '-p', 'JSON.stringify(process.env)'], { env, encoding: 'utf8' });
  const replaced = [
    jest.replaceProperty(process, 'env', JSON.parse(parsed)),
    jest.replaceProperty(process, 'execArgv', [flag]),
  ];
  try {
    return { ...(await build({ providers: [configProvider(Config)] })).app.get(Config) };
  } catch (error) {
    return (error as StartupError).message;
  } finally {
    for (const one of replaced) one.restore();
  }
}

test.each([
  ['a byte order mark', '\uFEFFSHOP_PORT=1\r\nSHOP_NAME=a b\r\n'],
  ['a byte order mark before a comment', '\uFEFF# Shop\nSHOP_PORT=1\nSHOP_NAME=a b'],
  ['lines of blanks', 'A=1\n  \nSHOP_PORT=1\n\t\n\nSHOP_NAME="a b"\n'],
  ['indented comments', 'A=1\n  # port\nSHOP_PORT=1\n  # SHOP_NAME=old\n\tSHOP_NAME=a b\n'],
  ['export', '\uFEFFexport SHOP_PORT=1\nexport\tSHOP_NAME=a b\n'],
  ['tabs around the sign', 'SHOP_PORT\t=\t1\nSHOP_NAME=\t"a b"\n'],
  ['tabs before a comment', 'SHOP_PORT = 1\t# port\nSHOP_NAME=a b\t\n'],
])('a .env with %s gives its values', async (_name, content) => {
  expect(await load(content)).toEqual({ port: 1, name: 'a b' });
});

test('a comment stays one, quoted blanks stay, and the real environment wins', async () => {
  expect(await load('\uFEFF# SHOP_PORT=1\nSHOP_NAME=" a\t"\n')).toEqual({ port: 3000, name: ' a\t' });
  expect(await load('\uFEFFSHOP_PORT=1\n', { SHOP_PORT: '2' })).toEqual({ port: 2, name: 'none' });
});

test.each([
  ['UTF-16', Buffer.from('\uFEFFSHOP_PORT=1\r\n', 'utf16le'), 'is in UTF-16'],
  ['UTF-16 with no mark', Buffer.from('SHOP_PORT=1\n', 'utf16le'), 'is in UTF-16'],
  ['Latin-1', Buffer.from('SHOP_NAME=café\n', 'latin1'), 'is not in UTF-8'],
  ['bare carriage returns', 'SHOP_NAME=a\rSHOP_PORT=1\r', 'carriage return'],
  ['a colon', 'SHOP_PORT: 1\n', 'the form SHOP_PORT=value'],
  ["a shell's syntax", 'set SHOP_PORT=1\n', 'the form SHOP_PORT=value'],
])('a .env with %s is refused by its cause', async (_name, content, cause) => {
  expect(await load(content)).toMatch(new RegExp(`INVALID_CONFIG.*${cause}`));
});

test('a later line wins, or is refused on a release of Node that misreads it', async () => {
  const content = 'SHOP_PORT=1\n \nSHOP_PORT=2\n';
  const misread = (parseEnv(content) as Record<string, string>).SHOP_PORT !== '2';
  expect(await load(content)).toEqual(
    misread ? expect.stringMatching(/INVALID_CONFIG.*more than once/) : { port: 2, name: 'none' },
  );
});

test('two spoilt names with different values are refused', async () => {
  const providers = [configProvider(Config, { '\uFEFFSHOP_PORT': '1', '\nSHOP_PORT': '2' })];
  await expect(build({ providers })).rejects.toThrow('SHOP_PORT is set more than once');
});
