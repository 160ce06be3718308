import { Controller, Get, Post, Query, UploadedFile, type ArgumentOptions, type Upload } from 'holdfast';
import { z } from 'zod';
import { start } from '../../support/app';

enum Order {
  Up = 'up',
}

class Sku {
  private constructor(readonly code: string) {}
  static parse(text: string) {
    return new Sku(text);
  }
}

const shared: ArgumentOptions = { type: String, sanitize: (text: string) => `${text}!` };

// The type check of the tests is half of this test: most of these functions leave their parameter to be inferred.
@Controller()
class Sanitizing {
  @Get() all(
    @Query('a', { sanitize: (text) => text.trim() }) text: string,
    @Query('b', { type: Number, sanitize: (n) => n.toFixed(1) }) fixed: unknown,
    @Query('c', { type: [String], sanitize: (tags) => tags.map((tag) => tag.toUpperCase()) }) tags: string[],
    @Query('d', { type: Order, sanitize: (order) => order === Order.Up }) up: unknown,
    @Query('e', { type: Date, sanitize: (date) => date.getUTCFullYear() }) year: unknown,
    @Query('f', { type: z.number(), sanitize: (n) => n * 2 }) double: number,
    @Query('g', { default: 20, sanitize: (n: number) => Math.min(n, 100) }) limit: number,
    @Query('h', { type: URL, sanitize: (url) => url.hostname }) host: unknown,
    @Query('i', shared) loud: string,
    @Query('j', { sanitize: (sku: Sku) => void sku.code }) sku: Sku,
  ) {
    return [text, fixed, tags, up, year, double, limit, host, loud, sku.code];
  }
  @Post() upload(@UploadedFile('file', { sanitize: (file) => void file.size }) file?: Upload) {
    return { size: file?.size };
  }
}

it('hands sanitize a value of the type that the options give', async () => {
  const { app } = await start({ controllers: [Sanitizing] });
  const response = await app.inject('/?a=+x+&b=1&c=t&d=up&e=2024-01-01&f=2&g=500&h=http://a.test&i=hi&j=A1');
  expect(response.json()).toEqual(['x', '1.0', ['T'], true, 2024, 4, 100, 'a.test', 'hi!', 'A1']);
});

it('gives each request its own copy of a default', async () => {
  @Controller()
  class Changing {
    @Get() all(
      @Query('a', { type: z.any(), default: [] }) checked: unknown,
      @Query('b', { validate: false, default: { tags: [] } }) unchecked: { tags: string[] },
      @Query('c', { default: new Date(0) }) date: Date,
    ) {
      return [(checked as string[]).push('x'), unchecked.tags.push('x'), date.setTime(date.getTime() + 1)];
    }
  }
  const { app } = await start({ controllers: [Changing] });
  await app.inject('/');
  expect((await app.inject('/')).json()).toEqual([1, 1, 1]);
});
