/* eslint-disable @typescript-eslint/no-require-imports */
import { dirname } from 'node:path';
import { createTestApp } from 'holdfast/testing';
import { compression, cors, securityHeaders, sessions } from 'holdfast/web';
import { AppModule } from '../src/app';

test('the app answers, with the plugins that load libraries', async () => {
  const plugins = [
    cors({ origins: ['https://example.com'] }),
    securityHeaders(),
    compression(),
    sessions({ keys: ['k'.repeat(32)] }),
  ];
  const app = await createTestApp(AppModule, { plugins });
  const response = await app.inject({ url: '/users/7' }).finally(() => app.close());
  expect(response.json()).toEqual({ id: 7, url: '/users/7' });
});

test.each(Object.keys(require('holdfast/package.json').dependencies))('the dependency %s loads', (name) => {
  const paths = [dirname(require.resolve('holdfast/package.json'))];
  expect(require(require.resolve(name, { paths }))).toBeDefined();
});
