import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer, request, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Browser } from 'playwright-core';
import ts from 'typescript';
import { built, scratchProject, writeFiles } from '../../support/built';
import { runOk } from '../../support/process';

/** Runs as text in Node or in a page, so it may use only its arguments: the client's exports, and plain data. */
export type Script<Input> = (exports: any, input: Input) => Promise<unknown>;

export const PLACES = ['Node', 'Chromium'] as const;

const compiled = new Map<string, string>();

/** What `holdfast client` writes for the `AppModule` of a compiled file. */
export async function clientOf(moduleFile: string): Promise<string> {
  const { dir, remove } = await scratchProject({
    'nest-cli-like.config.json': '{}',
    'dist/app.module.js': `module.exports = require(${JSON.stringify(moduleFile)});`,
  });
  try {
    await runOk(process.execPath, [join(await built(), 'cli/main.js'), 'client', '--out', 'api.ts'], { cwd: dir });
    return readFileSync(join(dir, 'api.ts'), 'utf8');
  } finally {
    remove();
  }
}

/** Runs the script on the client, in a process of its own or in a page whose origin is not the API's. */
export async function runIn<Input>(
  place: Browser | 'Node',
  client: string,
  script: Script<Input>,
  input: Input,
): Promise<any> {
  const code = compiled.get(client) ?? ts.transpile(client, { target: ts.ScriptTarget.ES2022 });
  compiled.set(client, code);
  const call = `import('./api.mjs').then((exports) => (${String(script)})(exports, ${JSON.stringify(input)})).then(JSON.stringify)`;

  if (place === 'Node') {
    const dir = mkdtempSync(join(tmpdir(), 'holdfast-client-'));
    const remove = () => rmSync(dir, { recursive: true, force: true });
    writeFiles(dir, { 'api.mjs': code, 'main.mjs': `console.log(await ${call});` });
    return JSON.parse((await runOk(process.execPath, ['main.mjs'], { cwd: dir }).finally(remove)).stdout);
  }
  const site = await serve(({ url }, response) => {
    const [type, body] = url === '/api.mjs' ? ['text/javascript', code] : ['text/html', '<!doctype html>'];
    response.writeHead(200, { 'content-type': type }).end(body);
  });
  const page = await place.newPage();
  try {
    await page.goto(site.url.replace('127.0.0.1', 'localhost'));
    return JSON.parse(await page.evaluate<string>(call));
  } finally {
    await page.close();
    await site.close();
  }
}

/** A proxy that lets each POST do its work and then loses its response, or the end of it, until `/mend` is asked for. */
export async function lossyProxy(target: string, loses: 'response' | 'body' | 'one response') {
  const seen: { method?: string; key?: unknown; asks?: string; status?: number }[] = [];
  let mended = false;
  const server = await serve((incoming, outgoing) => {
    const { method, url, headers } = incoming;
    if (url === '/mend') {
      mended = true;
      outgoing.writeHead(204, { 'access-control-allow-origin': '*' }).end();
      return;
    }
    const forwarded = request(target + url, { method, headers, agent: false }, async (answer) => {
      const body = Buffer.concat(await answer.toArray());
      const status = answer.statusCode!;
      seen.push({ method, key: headers['idempotency-key'], asks: headers['access-control-request-headers'], status });
      if (mended || method !== 'POST') outgoing.writeHead(status, answer.headers).end(body);
      else if (loses === 'response') outgoing.destroy();
      else if (loses === 'one response') {
        mended = true;
        outgoing.destroy();
      } else outgoing.writeHead(status, answer.headers).write(body.subarray(0, 5), () => outgoing.destroy());
    });
    incoming.pipe(forwarded);
  });
  return { ...server, seen };
}

async function serve(listener: RequestListener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    async close() {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };
}
