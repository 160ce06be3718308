import {
  BadRequestException,
  ForbiddenException,
  InternalServerErrorException,
  NotFoundException,
  UnauthorizedException,
} from '@nestjs/common';
import { bearerAuth, defineInterceptor, type ModuleOptions } from 'holdfast';
import { build } from '../support/app';

const throwing = (error: Error) => ({ routes: [{ method: 'GET', path: '/', handler: () => Promise.reject(error) }] });
const unreached = throwing(new Error('reached'));
const authenticator = bearerAuth({ verify: () => Promise.reject(new UnauthorizedException('Expired.')) });
const returning = (): any => new ForbiddenException('No.');

test.each<[string, number, string | undefined, ModuleOptions]>([
  ['a handler', 404, 'No cat.', throwing(new NotFoundException('No cat.'))],
  ['a list of messages', 400, 'a; b', throwing(new BadRequestException(['a', 'b']))],
  ['a server error', 500, undefined, throwing(new InternalServerErrorException('secret'))],
  ['a mapping', 410, 'No cat.', { ...throwing(new NotFoundException('No cat.')), errors: [[NotFoundException, 410]] }],
  ['verify', 401, 'Expired.', { ...unreached, auth: 'required', authenticator }],
  ['an interceptor that returns it', 403, 'No.', { ...unreached, interceptors: [returning] }],
  [
    'a before that returns it',
    403,
    'No.',
    { ...unreached, interceptors: [defineInterceptor({ name: 'no', before: returning })] },
  ],
])("NestJS's exception with %s is a %i", async (_name, status, detail, module) => {
  const response = await (await build(module)).app.inject({ url: '/', headers: { authorization: 'Bearer a' } });
  expect([response.statusCode, response.json().detail]).toEqual([status, detail]);
});
