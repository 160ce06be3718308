import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { accepts, findProgram, freePort, launch, until } from './process';

export interface Nginx {
  url: string;
  port: number;
  /** Its error log. */
  output(): string;
  /** Call it in `afterAll`. */
  close(): Promise<void>;
}

/**
 * A throwaway nginx on a free loopback port. It balances over the given URLs and sets `X-Forwarded-For` and
 * `X-Forwarded-Proto`. Given a function, it uses what that returns as the inside of its `http` block.
 */
export async function startNginx(site: string[] | ((port: number) => string)): Promise<Nginx> {
  const program = findProgram('nginx', 'nginx');
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'holdfast-nginx-'));
  // Started by root, the worker runs as nobody.
  chmodSync(folder, 0o755);
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; pid nginx.pid; error_log stderr; events { worker_connections 1000; }
    http { access_log off; ${temporary.join(' ')} ${Array.isArray(site) ? balance(site, port) : site(port)} }`,
  );

  const running = launch(program, ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']);
  async function close(): Promise<void> {
    await running.stop();
    rmSync(folder, { recursive: true, force: true });
  }

  await until(() => running.child.exitCode !== null || accepts(port));
  if (running.child.exitCode !== null) {
    await close();
    throw new Error(`nginx did not start:\n${running.output()}`);
  }
  return { url: `http://127.0.0.1:${port}`, port, output: running.output, close };
}

function balance(urls: string[], port: number): string {
  return `upstream app { ${urls.map((url) => `server ${new URL(url).host} max_fails=0;`).join(' ')} }
    server {
      listen 127.0.0.1:${port};
      location / {
        proxy_pass http://app;
        proxy_http_version 1.1;
        proxy_set_header Host $http_host;
        proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
        proxy_set_header X-Forwarded-Proto $scheme;
        proxy_set_header X-Forwarded-Prefix "";
      }
    }`;
}
