import { createTestApp } from 'holdfast/testing';
import { expect, test } from 'vitest';
import { AppModule } from '../src/app';

test('the app injects, converts and validates', async () => {
  const app = await createTestApp(AppModule);
  const found = await app.inject({ url: '/users/7' });
  const refused = await app.inject({ method: 'POST', url: '/users', payload: { email: 'nobody', age: 30 } });
  await app.close();
  expect(found.json()).toEqual({ id: 7, url: '/users/7' });
  expect(refused.statusCode).toBe(400);
});
