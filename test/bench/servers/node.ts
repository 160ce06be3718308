// The ceiling: no framework, and every check written by hand.
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Pool } from 'pg';
import { greeting, host, insertEventInTransaction, openPool, receipt, Users, verifyHeader } from './domain';

const users = new Users();
let pool: Pool | undefined;

function send(response: ServerResponse, status: number, value: unknown): void {
  const body = JSON.stringify(value);
  response.writeHead(status, {
    'content-type': 'application/json; charset=utf-8',
    'content-length': Buffer.byteLength(body),
  });
  response.end(body);
}

const httpError = (status: number, message: string) => Object.assign(new Error(message), { status });
const fail = (response: ServerResponse, error: any) => send(response, error.status ?? 500, { message: error.message });
const stamp = async (response: ServerResponse, name: string) => response.setHeader(name, '1');

const isLine = (line: any) =>
  typeof line?.sku === 'string' &&
  line.sku !== '' &&
  Number.isInteger(line.quantity) &&
  line.quantity >= 1 &&
  typeof line.price === 'number' &&
  line.price >= 0 &&
  Object.keys(line).length === 3;

const isOrder = (order: any) =>
  typeof order?.email === 'string' &&
  /^[^@\s]+@[^@\s]+\.[^@\s]+$/.test(order.email) &&
  Array.isArray(order.lines) &&
  order.lines.every(isLine) &&
  Object.keys(order).length === 2;

function order(request: IncomingMessage, response: ServerResponse): void {
  let text = '';
  request.setEncoding('utf8').on('data', (chunk) => (text += chunk));
  request.on('end', () => {
    try {
      const body = JSON.parse(text);
      if (!isOrder(body)) throw httpError(400, 'Not an order');
      send(response, 201, receipt(body));
    } catch (error) {
      fail(response, error);
    }
  });
}

async function me(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const user = verifyHeader(request.headers.authorization);
  if (!user) return send(response, 401, { message: 'Unauthorized' });
  await stamp(response, 'x-a');
  await stamp(response, 'x-b');
  await stamp(response, 'x-c');
  send(response, 200, user);
}

function route(request: IncomingMessage, response: ServerResponse): unknown {
  const url = request.url!;
  switch (url) {
    case '/json':
      return send(response, 200, greeting());
    case '/orders':
      return order(request, response);
    case '/me':
      return me(request, response);
    case '/tenant':
      return send(response, 200, { tenant: request.headers['x-tenant'] });
    case '/users':
      return send(
        response,
        200,
        users.all().map(({ id, name, email, active }) => ({ id, name, email, active })),
      );
    case '/events':
      return insertEventInTransaction(pool!).then(
        (event) => send(response, 201, event),
        (error) => fail(response, error),
      );
  }
  const id = url.slice(url.lastIndexOf('/') + 1);
  if (!url.startsWith('/users/')) throw httpError(404, `No user ${id}`);
  if (!/^\d+$/.test(id)) throw httpError(400, 'Not a number');
  return send(response, 200, users.find(Number(id)));
}

const server = createServer((request, response) => {
  try {
    route(request, response);
  } catch (error) {
    fail(response, error);
  }
});

void openPool().then((opened) => {
  pool = opened;
  server.listen(0, host, () => console.log(`http://${host}:${(server.address() as AddressInfo).port}`));
});
