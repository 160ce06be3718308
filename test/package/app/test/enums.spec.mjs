import { createTestApp } from 'holdfast/testing';
import { expect, test } from 'vitest';
import { PaintModule } from '../enums/app';

test('an imported enum that is given as `type` is checked', async () => {
  const app = await createTestApp(PaintModule);
  const found = await app.inject({ url: '/paint?colour=red' });
  const refused = await app.inject({ url: '/paint?colour=green' });
  await app.close();
  expect(found.json()).toEqual({ colour: 'red' });
  expect(refused.statusCode).toBe(400);
});
