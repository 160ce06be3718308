import { Expose, Transform } from 'class-transformer';
import { IsString } from 'class-validator';
import { Controller, Get, Headers } from 'holdfast';
import { z } from 'zod';
import { build } from '../../support/app';

class Wanted {
  @Expose({ name: 'X-Tags' }) @IsString({ each: true }) tags!: string[];
  @Transform(({ value }) => value.split(';')) @IsString({ each: true }) own!: string[];
  @IsString() note!: string;
}

@Controller()
class Lists {
  @Get('/class') byClass(@Headers() headers: Wanted) {
    return headers;
  }
  @Get('/schema') bySchema(
    @Headers({ type: z.object({ 'x-tags': z.array(z.string()), note: z.string() }) }) all: unknown,
  ) {
    return all;
  }
}

it('a list among all headers is split at its commas, unless a transform reads it', async () => {
  const { app } = await build({ controllers: [Lists] });
  const headers = { 'x-tags': 'red, blue', own: 'a,b;c', note: 'x, y' };
  expect((await app.inject({ url: '/class', headers })).json()).toMatchObject({
    tags: ['red', 'blue'],
    own: ['a,b', 'c'],
    note: 'x, y',
  });
  expect((await app.inject({ url: '/schema', headers })).json()).toEqual({ 'x-tags': ['red', 'blue'], note: 'x, y' });
});
