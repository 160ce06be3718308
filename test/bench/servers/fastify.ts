import Fastify, { type FastifyReply, type FastifyRequest } from 'fastify';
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
  type OrderData,
} from './domain';

const object = (properties: Record<string, object>) => ({
  type: 'object',
  properties,
  required: Object.keys(properties),
  additionalProperties: false,
});
const string = { type: 'string' };
const integer = { type: 'integer' };
const number = { type: 'number' };
const line = object({
  sku: { ...string, minLength: 1 },
  quantity: { ...integer, minimum: 1 },
  price: { ...number, minimum: 0 },
});
const order = object({ email: { ...string, format: 'email' }, lines: { type: 'array', items: line } });
const user = object({ id: integer, name: string });
const userView = object({ id: integer, name: string, email: string, active: { type: 'boolean' } });

const httpError = (statusCode: number, message: string) => Object.assign(new Error(message), { statusCode });
const stamp = (name: string) => async (_request: FastifyRequest, reply: FastifyReply) => {
  reply.header(name, '1');
};

class Tenant {
  readonly name: unknown;

  constructor(request: FastifyRequest) {
    this.name = request.headers['x-tenant'];
  }
}

const users = new Users();
const app = Fastify({ ajv: { customOptions: { removeAdditional: false } } });
app.decorateRequest('user', null);

app.get('/json', { schema: { response: { 200: object({ message: string }) } } }, greeting);

app.get<{ Params: { id: number } }>(
  '/users/:id',
  { schema: { params: object({ id: number }), response: { 200: user } } },
  (request) => users.find(request.params.id),
);

app.post<{ Body: OrderData }>(
  '/orders',
  { schema: { body: order, response: { 201: object({ email: string, total: number }) } } },
  (request, reply) => {
    reply.code(201);
    return receipt(request.body);
  },
);

app.get<{ Params: { id: string } }>('/missing/:id', (request) => {
  throw httpError(404, `No user ${request.params.id}`);
});

app.get(
  '/me',
  {
    schema: { response: { 200: user } },
    onRequest(request, _reply, done) {
      const found = ((request as any).user = verifyHeader(request.headers.authorization));
      done(found ? undefined : httpError(401, 'Unauthorized'));
    },
    preHandler: [stamp('x-a'), stamp('x-b'), stamp('x-c')],
  },
  (request) => (request as any).user,
);

app.get('/tenant', { schema: { response: { 200: object({ tenant: string }) } } }, (request) => ({
  tenant: new Tenant(request).name,
}));

app.get('/users', { schema: { response: { 200: { type: 'array', items: userView } } } }, () => users.all());

for (const prefix of extraPrefixes) {
  for (const path of extraPaths) {
    app.get<{ Params: { id: string } }>(prefix + path, (request) => ({ id: request.params.id }));
  }
}

void openPool().then(async (pool) => {
  if (pool) {
    app.post('/events', { schema: { response: { 201: object({ id: integer }) } } }, (_request, reply) => {
      reply.code(201);
      return insertEventInTransaction(pool);
    });
  }
  console.log(await app.listen({ port: 0, host }));
});
