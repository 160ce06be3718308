import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bind } from 'holdfast';
import { createTestApp } from 'holdfast/testing';
import { AppModule, appOptions } from '../src/app.module';
import { Config } from '../src/config/config';

export interface Answer {
  method: string;
  path: string;
  status: number;
  headers: Headers;
  body: ReturnType<typeof JSON.parse>;
}

export type Client = (request: string, body?: unknown) => Promise<Answer>;

const folders: string[] = [];
afterAll(() => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })));

export function temporaryFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'conduit-'));
  folders.push(folder);
  return folder;
}

/** The whole app on a real port, with these settings in place of the environment's. */
export async function startConduit(settings: Partial<Config>) {
  const overrides = [{ provide: Config, useValue: await bind(Config, settings) }];
  const app = await createTestApp(AppModule, { ...appOptions, overrides });
  const url = await app.listen({ port: 0, host: '127.0.0.1' });

  const answers: Answer[] = [];

  /** Like RealWorld's own clients, it says that it sends JSON even when it sends nothing. */
  const client =
    (token?: string): Client =>
    async (request, body) => {
      const [method = '', path = ''] = request.split(' ');
      const headers = { 'content-type': 'application/json', ...(token && { authorization: `Token ${token}` }) };
      const response = await fetch(`${url}/api${path}`, { method, headers, body: JSON.stringify(body) });
      const text = await response.text();
      const answer = {
        method,
        path,
        status: response.status,
        headers: response.headers,
        body: text ? JSON.parse(text) : undefined,
      };
      answers.push(answer);
      return answer;
    };
  return { app, url, client, answers };
}

export type Conduit = Awaited<ReturnType<typeof startConduit>>;
