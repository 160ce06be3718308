import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import os from 'node:os';
import { join } from 'node:path';
import { createApp, Module, type App } from 'holdfast';

/** Points the system's temporary folder at an empty one, for the tests of one file. */
export function useScratchTemp(): { path: string } {
  const temp = { path: '' };
  beforeAll(() => {
    temp.path = mkdtempSync(join(os.tmpdir(), 'holdfast-test-'));
    // Jest gives a test a copy of process.env, so setting TMPDIR would not reach Node.
    jest.spyOn(os, 'tmpdir').mockImplementation(() => temp.path);
  });
  afterAll(() => {
    jest.mocked(os.tmpdir).mockRestore();
    rmSync(temp.path, { recursive: true, force: true });
  });
  return temp;
}

/** Base62 by long division, one digit at a time. */
export function base62(bytes: Buffer): string {
  const alphabet = '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
  let text = '';
  for (let value = BigInt(`0x0${bytes.toString('hex')}`); value > 0n; value /= 62n) {
    text = alphabet[Number(value % 62n)] + text;
  }
  const zeros = bytes.findIndex((byte) => byte !== 0);
  return '0'.repeat(zeros === -1 ? bytes.length : zeros) + text;
}

/** One listening app for all the tests of a file. */
export function serve(options: Parameters<typeof Module>[0], appOptions: Parameters<typeof createApp>[1] = {}) {
  const server = {} as { app: App; url: string; port: number };
  beforeAll(async () => {
    @Module(options)
    class Root {}
    server.app = await createApp(Root, { logger: false, shutdown: { timeout: 500, signals: false }, ...appOptions });
    server.url = await server.app.listen({ port: 0, host: '127.0.0.1' });
    server.port = Number(new URL(server.url).port);
  });
  afterAll(() => server.app.close());
  return server;
}

/** A raw connection that collects what the server sends. */
export async function dial(port: number) {
  const socket = connect(port, '127.0.0.1').setNoDelay();
  await once(socket, 'connect');
  let received = '';
  socket.on('data', (chunk) => (received += String(chunk))).on('error', () => {});
  return {
    socket,
    closed: new Promise((resolve) => socket.on('close', resolve)),
    head(path: string, headers: Record<string, string | number>) {
      const lines = Object.entries({ host: 'test', ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
      socket.write(`POST ${path} HTTP/1.1\r\n${lines.join('')}\r\n`);
    },
    async sees(pattern: RegExp) {
      while (!pattern.test(received)) await once(socket, 'data');
      return received;
    },
  };
}
