import { serve } from '@hono/node-server';
import { zValidator } from '@hono/zod-validator';
import { Hono, type Context } from 'hono';
import { createMiddleware } from 'hono/factory';
import { HTTPException } from 'hono/http-exception';
import { z } from 'zod';
import {
  extraPaths,
  extraPrefixes,
  greeting,
  host,
  insertEventInTransaction,
  openPool,
  receipt,
  Users,
  verifyHeader,
} from './domain.js';

const line = z.strictObject({ sku: z.string().min(1), quantity: z.int().min(1), price: z.number().min(0) });
const order = z.strictObject({ email: z.email(), lines: z.array(line) });
const userViews = z.array(z.object({ id: z.int(), name: z.string(), email: z.string(), active: z.boolean() }));

const bearer = createMiddleware<{ Variables: { user: object } }>(async (c, next) => {
  const user = verifyHeader(c.req.header('authorization'));
  if (!user) throw new HTTPException(401);
  c.set('user', user);
  await next();
});

const stamp = (name: string) =>
  createMiddleware(async (c, next) => {
    c.header(name, '1');
    await next();
  });

class Tenant {
  readonly name: string | undefined;

  constructor(c: Context) {
    this.name = c.req.header('x-tenant');
  }
}

const pool = await openPool();
const users = new Users();
const app = new Hono();

app.get('/json', (c) => c.json(greeting()));
app.get('/users/:id', zValidator('param', z.object({ id: z.coerce.number() })), (c) =>
  c.json(users.find(c.req.valid('param').id)),
);
app.post('/orders', zValidator('json', order), (c) => c.json(receipt(c.req.valid('json')), 201));
app.get('/missing/:id', (c) => {
  throw new HTTPException(404, { message: `No user ${c.req.param('id')}` });
});
app.get('/me', bearer, stamp('x-a'), stamp('x-b'), stamp('x-c'), (c) => c.json(c.get('user')));
app.get('/tenant', (c) => c.json({ tenant: new Tenant(c).name }));
app.get('/users', (c) => c.json(userViews.parse(users.all())));
app.post('/events', async (c) => c.json(await insertEventInTransaction(pool!), 201));
for (const prefix of extraPrefixes) {
  for (const path of extraPaths) app.get(prefix + path, (c) => c.json({ id: c.req.param('id') }));
}
app.onError((error, c) => c.json({ message: error.message }, error instanceof HTTPException ? error.status : 500));

serve({ fetch: app.fetch, port: 0, hostname: host }, ({ port }) => console.log(`http://${host}:${port}`));
