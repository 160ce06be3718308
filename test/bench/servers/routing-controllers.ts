import 'reflect-metadata';
import type { AddressInfo } from 'node:net';
import { plainToInstance } from 'class-transformer';
import type { Request, Response } from 'express';
import type { Pool } from 'pg';
import {
  Body,
  createExpressServer,
  createParamDecorator,
  CurrentUser,
  Get,
  HttpCode,
  JsonController,
  Middleware,
  NotFoundError,
  Param,
  Post,
  UseInterceptor,
  type Action,
} from 'routing-controllers';
import {
  extraControllers,
  greeting,
  host,
  insertEventInTransaction,
  openPool,
  receipt,
  Users,
  verifyHeader,
} from './domain';
import { Order, UserView } from './dtos';

let pool: Pool | undefined;

const stamp = (name: string) => async (action: Action, content: unknown) => {
  action.response.setHeader(name, '1');
  return content;
};

class Tenant {
  readonly name: unknown;

  constructor(request: Request) {
    this.name = request.headers['x-tenant'];
  }
}

// It has no request scope: a parameter decorator is its way to make a value for each request.
const CurrentTenant = () => createParamDecorator({ value: (action) => new Tenant(action.request) });

@JsonController()
class MainController {
  private readonly users = new Users();

  @Get('/json')
  json() {
    return greeting();
  }

  @Get('/users/:id')
  user(@Param('id') id: number) {
    return this.users.find(id);
  }

  @Post('/orders')
  @HttpCode(201)
  order(@Body({ validate: { whitelist: true, forbidNonWhitelisted: true } }) order: Order) {
    return receipt(order);
  }

  @Get('/missing/:id')
  missing(@Param('id') id: string) {
    throw new NotFoundError(`No user ${id}`);
  }

  @Get('/me')
  @UseInterceptor(stamp('x-a'), stamp('x-b'), stamp('x-c'))
  me(@CurrentUser({ required: true }) user: object) {
    return user;
  }

  @Get('/tenant')
  tenant(@CurrentTenant() tenant: { name: unknown }) {
    return { tenant: tenant.name };
  }

  @Get('/users', { transformResponse: false })
  list() {
    return plainToInstance(UserView, this.users.all(), { excludeExtraneousValues: true });
  }

  @Post('/events')
  @HttpCode(201)
  event() {
    return insertEventInTransaction(pool!);
  }
}

@Middleware({ type: 'after' })
class ErrorHandler {
  error(error: { httpCode?: number; message: string }, _request: Request, response: Response) {
    response.status(error.httpCode ?? 500).json({ message: error.message });
  }
}

void openPool().then((opened) => {
  pool = opened;
  const app = createExpressServer({
    controllers: [MainController, ...extraControllers({ Controller: JsonController, Get, Param })],
    currentUserChecker: async (action) => verifyHeader(action.request.headers.authorization),
    // The default handler hands each error on to Express, which then closes the connection.
    defaultErrorHandler: false,
    middlewares: [ErrorHandler],
  });
  // No other server here computes ETags.
  app.set('etag', false);
  const server = app.listen(0, host, () => console.log(`http://${host}:${(server.address() as AddressInfo).port}`));
});
