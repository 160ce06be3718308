import { gzipSync } from 'node:zlib';
import { HttpError, type ModuleOptions } from 'holdfast';
import { nodeHandler } from 'holdfast/web';
import { start } from '../support/app';

const express = jest.requireActual<any>('express');

const PROBLEM = 'application/problem+json';
const UPSTREAM = {
  'Content-Type': 'text/html',
  'Content-Encoding': 'gzip',
  'content-length': '2',
  'content-disposition': 'attachment',
  'content-language': 'de',
  'content-range': 'bytes */9',
  'content-digest': 'sha-256=:AA==:',
  'retry-after': '7',
};
const throwing = (error: Error) => (): never => {
  throw error;
};
const inRoute = (error: Error): ModuleOptions => ({ routes: [{ method: 'GET', path: '/', handler: throwing(error) }] });
const inExpress = (error: Error): ModuleOptions => ({
  mounts: [{ path: '/', handler: nodeHandler(express().use(throwing(error))), forwardErrors: true }],
});

async function answer(module: ModuleOptions) {
  const response = await fetch((await start(module)).url);
  const names = Object.keys(UPSTREAM).map((name) => name.toLowerCase());
  const headers = [...response.headers].filter(([name]) => names.includes(name) && name !== 'content-length');
  return { status: response.status, headers: Object.fromEntries(headers), body: await response.text() };
}

describe.each<[string, (status: number, headers?: unknown) => ModuleOptions]>([
  ['that Express forwards', (status, headers = UPSTREAM) => inExpress(Object.assign(new Error(), { status, headers }))],
  [
    'with a statusCode and expose',
    (statusCode, headers = UPSTREAM) => inRoute(Object.assign(new Error(), { statusCode, expose: false, headers })),
  ],
])("another library's error %s", (_name, failing) => {
  test('does not describe the problem document', async () => {
    const { status, headers, body } = await answer(failing(429));
    expect([status, JSON.parse(body).status]).toEqual([429, 429]);
    expect(headers).toEqual({ 'content-type': expect.stringContaining(PROBLEM), 'retry-after': '7' });
  });

  test.each([
    ['text', 'text/plain; charset=utf-8'],
    [Buffer.from('text'), 'application/octet-stream'],
  ])("does not describe onError's %p", async (body, type) => {
    const headers = { 'content-type': type, 'retry-after': '7' };
    expect(await answer({ ...failing(429), onError: () => body })).toEqual({ status: 429, headers, body: 'text' });
  });

  test('keeps the Content-Range of a 416', async () => {
    expect((await answer(failing(416))).headers['content-range']).toBe('bytes */9');
  });

  test('may have null for its headers', async () => {
    expect((await answer(failing(429, null))).status).toBe(429);
  });
});

describe('an HttpError', () => {
  const failing = inRoute(new HttpError(429, 'Wait', { headers: UPSTREAM }));

  test('chooses its headers, but for those about the bytes', async () => {
    const { headers, body } = await answer(failing);
    expect(JSON.parse(body).detail).toBe('Wait');
    expect(headers).toEqual({
      'content-type': expect.stringContaining('text/html'),
      'content-disposition': 'attachment',
      'content-language': 'de',
      'content-range': 'bytes */9',
      'retry-after': '7',
    });
  });

  test('chooses those too if onError gives the bytes', async () => {
    const { headers, body } = await answer({ ...failing, onError: () => gzipSync('packed') });
    expect([headers['content-encoding'], body]).toEqual(['gzip', 'packed']);
  });
});
