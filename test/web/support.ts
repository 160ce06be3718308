import { request, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import type { Context } from 'holdfast';

export const KEY = 'a key for the tests, of more than 32 bytes';

export function route(method: string, path: string, handler: (ctx: Context) => unknown, settings: object = {}): any {
  return { method, path, handler, ...settings };
}

/** A response as it is on the wire: unlike `fetch`, this decodes nothing. */
export function open(url: string, headers: OutgoingHttpHeaders = {}, method = 'GET'): Promise<IncomingMessage> {
  return new Promise((resolve, reject) =>
    request(url, { method, headers, agent: false }, resolve).on('error', reject).end(),
  );
}

export async function wire(url: string, headers: OutgoingHttpHeaders = {}, method = 'GET') {
  const response = await open(url, headers, method);
  return { status: response.statusCode, headers: response.headers, body: Buffer.concat(await response.toArray()) };
}
