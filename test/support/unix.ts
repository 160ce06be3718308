import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { request, type OutgoingHttpHeaders } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const folders: string[] = [];

afterAll(() => folders.splice(0).forEach((folder) => rmSync(folder, { recursive: true, force: true })));

/** A free path for a socket, in a folder of its own that every user may enter. */
export function socketPath(): string {
  const folder = mkdtempSync(join(tmpdir(), 'hf-'));
  chmodSync(folder, 0o755);
  folders.push(folder);
  return join(folder, 'app.sock');
}

export function getOver(socketPath: string, path = '/', headers: OutgoingHttpHeaders = {}) {
  return new Promise<{ status: number | undefined; body: string }>((resolve, reject) => {
    request({ socketPath, path, headers, agent: false }, (response) =>
      response.toArray().then((chunks) => resolve({ status: response.statusCode, body: chunks.join('') }), reject),
    )
      .on('error', reject)
      .end();
  });
}
