import assert from 'node:assert/strict';

export interface Request {
  path: string;
  method?: string;
  headers?: Record<string, string>;
  body?: string;
}

export interface Scenario {
  name: string;
  title: string;
  request: Request;
  status: number;
  /** Throws unless the answer is right. */
  check(body: any, headers: Headers): void;
  /** Sent first, each with the status that shows that the server does the work. */
  probes?: [Request, number][];
  /** What Holdfast must reach, as a multiple of that server's requests per second. */
  floors: { fastify?: number; nest?: number };
  database?: boolean;
}

export const orderOf = (lines: number) => ({
  email: 'buyer@example.com',
  lines: Array.from({ length: lines }, (_, index) => ({ sku: `SKU-${index}`, quantity: index + 1, price: 9.5 })),
});

const postOrder = (change: object = {}): Request => ({
  method: 'POST',
  path: '/orders',
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify({ ...orderOf(5), ...change }),
});
const equals = (expected: unknown) => (body: unknown) => assert.deepEqual(body, expected);

export const scenarios: Scenario[] = [
  {
    name: 'json',
    title: 'Plain JSON',
    request: { path: '/json' },
    status: 200,
    check: equals({ message: 'Hello, World!' }),
    floors: { fastify: 0.9, nest: 1.5 },
  },
  {
    name: 'param',
    title: 'Numeric parameter, injected service',
    request: { path: '/users/42' },
    status: 200,
    check: equals({ id: 42, name: 'User 42' }),
    probes: [[{ path: '/users/abc' }, 400]],
    floors: { fastify: 0.9, nest: 1.5 },
  },
  {
    name: 'order',
    title: 'POST of a validated order',
    request: postOrder(),
    status: 201,
    check: equals({ email: 'buyer@example.com', total: 142.5 }),
    probes: [
      [postOrder({ email: 'nobody' }), 400],
      [postOrder({ lines: [{ sku: 'A', quantity: 0, price: 1 }] }), 400],
      [postOrder({ admin: true }), 400],
    ],
    floors: { fastify: 0.75, nest: 3 },
  },
  {
    name: 'missing',
    title: 'A thrown 404',
    request: { path: '/missing/42' },
    status: 404,
    check: (body) => assert.equal(body.detail ?? body.message, 'No user 42'),
    floors: { fastify: 1, nest: 1.2 },
  },
  {
    name: 'auth',
    title: 'Bearer token, three async interceptors',
    request: { path: '/me', headers: { authorization: 'Bearer letmein' } },
    status: 200,
    check(body, headers) {
      assert.deepEqual(body, { id: 7, name: 'User 7' });
      for (const name of ['x-a', 'x-b', 'x-c']) assert.equal(headers.get(name), '1');
    },
    probes: [
      [{ path: '/me' }, 401],
      [{ path: '/me', headers: { authorization: 'Bearer wrong' } }, 401],
    ],
    floors: { fastify: 0.9, nest: 1.5 },
  },
  {
    name: 'scoped',
    title: 'Request-scoped provider',
    request: { path: '/tenant', headers: { 'x-tenant': 'acme' } },
    status: 200,
    check: equals({ tenant: 'acme' }),
    // A provider that outlived this request would give the wrong tenant to the next.
    probes: [[{ path: '/tenant', headers: { 'x-tenant': 'other' } }, 200]],
    floors: { fastify: 0.9, nest: 3 },
  },
  {
    name: 'list',
    title: '100 objects through an allow-list',
    request: { path: '/users' },
    status: 200,
    check: equals(
      Array.from({ length: 100 }, (_, id) => ({
        id,
        name: `User ${id}`,
        email: `user${id}@example.com`,
        active: id % 2 === 0,
      })),
    ),
    floors: { fastify: 0.9, nest: 3 },
  },
  {
    name: 'insert',
    title: 'One insert in a PostgreSQL transaction',
    request: { method: 'POST', path: '/events' },
    status: 201,
    check: (body) => assert.ok(Number.isInteger(body.id)),
    floors: { fastify: 0.9 },
    database: true,
  },
];

/** The last route of an app that was started with `ROUTES=count`. */
export function lastRouteOf(count: number): Scenario {
  const request = { path: `/c${count / 10 - 1}/r9/42` };
  return { name: 'routes', title: `${count} routes`, request, status: 200, check: equals({ id: '42' }), floors: {} };
}

export async function checkAnswers(server: string, url: string, scenario: Scenario): Promise<void> {
  const send = async ({ path, headers, ...rest }: Request, status: number) => {
    const response = await fetch(url + path, { ...rest, headers: { ...headers, connection: 'close' } });
    const text = await response.text();
    assert.equal(response.status, status, `${server} answered ${path} with ${response.status}, not ${status}: ${text}`);
    return { text, headers: response.headers };
  };
  for (const [request, status] of scenario.probes ?? []) await send(request, status);
  const { text, headers } = await send(scenario.request, scenario.status);
  try {
    assert.match(headers.get('content-type') ?? '', /json/);
    scenario.check(JSON.parse(text), headers);
  } catch (cause) {
    throw new Error(`${server} gave a wrong answer to ${scenario.request.path}: ${text.slice(0, 300)}`, { cause });
  }
}
