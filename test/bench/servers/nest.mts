import 'reflect-metadata';
import {
  Body,
  ClassSerializerInterceptor,
  Controller,
  Get,
  Inject,
  Injectable,
  Module,
  NotFoundException,
  Param,
  ParseIntPipe,
  Post,
  Req,
  Scope,
  SerializeOptions,
  UnauthorizedException,
  UseGuards,
  UseInterceptors,
  ValidationPipe,
  type CallHandler,
  type CanActivate,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { NestFactory, REQUEST } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import type { FastifyRequest } from 'fastify';
import {
  extraControllers,
  greeting,
  host,
  insertEventInTransaction,
  openPool,
  receipt,
  Users,
  verifyHeader,
} from './domain.js';
import { Order, UserView } from './dtos.js';

const pool = await openPool();

@Injectable()
class BearerGuard implements CanActivate {
  canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest();
    request.user = verifyHeader(request.headers.authorization);
    if (!request.user) throw new UnauthorizedException();
    return true;
  }
}

const stamp = (name: string): NestInterceptor => ({
  async intercept(context: ExecutionContext, next: CallHandler) {
    context.switchToHttp().getResponse().header(name, '1');
    return next.handle();
  },
});

@Controller()
class MainController {
  constructor(private readonly users: Users) {}

  @Get('/json')
  json() {
    return greeting();
  }

  @Get('/users/:id')
  user(@Param('id', ParseIntPipe) id: number) {
    return this.users.find(id);
  }

  @Post('/orders')
  order(@Body(new ValidationPipe({ transform: true, whitelist: true, forbidNonWhitelisted: true })) order: Order) {
    return receipt(order);
  }

  @Get('/missing/:id')
  missing(@Param('id') id: string) {
    throw new NotFoundException(`No user ${id}`);
  }

  @Get('/me')
  @UseGuards(BearerGuard)
  @UseInterceptors(stamp('x-a'), stamp('x-b'), stamp('x-c'))
  me(@Req() request: { user: object }) {
    return request.user;
  }

  @Get('/users')
  @UseInterceptors(ClassSerializerInterceptor)
  @SerializeOptions({ type: UserView, excludeExtraneousValues: true })
  list() {
    return this.users.all();
  }

  @Post('/events')
  event() {
    return insertEventInTransaction(pool!);
  }
}

@Injectable({ scope: Scope.REQUEST })
class Tenant {
  readonly name: unknown;

  constructor(@Inject(REQUEST) request: FastifyRequest) {
    this.name = request.headers['x-tenant'];
  }
}

@Controller()
class TenantController {
  constructor(private readonly tenant: Tenant) {}

  @Get('/tenant')
  get() {
    return { tenant: this.tenant.name };
  }
}

@Module({
  controllers: [MainController, TenantController, ...extraControllers({ Controller, Get, Param })],
  providers: [Users, Tenant],
})
class AppModule {}

const app = await NestFactory.create(AppModule, new FastifyAdapter(), { logger: false });
await app.listen(0, host);
console.log(await app.getUrl());
