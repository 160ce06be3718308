import { Expose, Transform, Type } from 'class-transformer';
import { IsDate, IsString } from 'class-validator';
import { Body, Controller, defineInterceptor, Get, Header, HttpCode, Name, Post, Returns } from 'holdfast';
import { UseInterceptors } from 'holdfast';
import { compile, connect, documentOf, sourceOf } from '../client/support';

class Item {
  @Expose() name!: string;
}

const envelope = (key: string, wrap?: unknown) =>
  defineInterceptor({
    name: key,
    openapi: {
      wrap: (wrap as never) ?? ((schema) => ({ type: 'object', properties: { [key]: schema }, required: [key] })),
    },
    after({ response }) {
      response.body = { [key]: response.body };
    },
  });

describe("an interceptor's openapi.wrap", () => {
  @Controller()
  @UseInterceptors(envelope('data'))
  class Wrapped {
    @Get('/item') @Name('item') @UseInterceptors(envelope('inner')) @Returns(Item) item() {
      return { name: 'rope', secret: 1 };
    }
    @Get('/text') @Name('text') text(): string {
      return 'hello';
    }
    @Get('/bytes') @Returns(Buffer) @Returns(Item, { status: 409 }) bytes() {}
    @Get('/csv') @Header('content-type', 'text/csv') @Returns(String) csv() {}
    @Get('/none') @HttpCode(204) none() {}
  }
  const WRAPPED = { controllers: [Wrapped] };

  test('gives the client the types of what is sent, the innermost first', async () => {
    const { client } = await connect(WRAPPED);
    expect((await client.item()).data).toEqual({ data: { inner: { name: 'rope' } } });
    expect((await client.text()).data).toEqual({ data: 'hello' });
    const usage = `import type { ApiClient } from './client.js';
      export async function read(client: ApiClient): Promise<string[]> {
        const [item, text] = [await client.item(), await client.text()];
        return item.ok && text.ok ? [item.data.data.inner.name, text.data.data] : [];
      }`;
    expect(compile({ 'client.ts': sourceOf(WRAPPED), 'usage.ts': usage })).toEqual([]);
  });

  test('leaves errors, bytes, other media types and empty responses alone', () => {
    const paths: any = documentOf(WRAPPED).paths;
    const content = (path: string, status: number) => paths[path].get.responses[status].content;
    expect(content('/bytes', 200)['application/octet-stream'].schema.format).toBe('binary');
    expect(content('/bytes', 409)['application/json'].schema).toEqual({ $ref: '#/components/schemas/Item' });
    expect(content('/csv', 200)).toEqual({ 'text/csv': { schema: { type: 'string' } } });
    expect(content('/none', 204)).toBeUndefined();
  });

  test.each([
    [{ type: 'object' }, 'is not a function'],
    [() => undefined, 'returned no schema'],
    [async () => ({}), 'returned no schema'],
  ])('is refused as %p', (wrap, cause) => {
    const routes = [{ method: 'GET' as const, path: '/', handler: () => 1 }];
    expect(() => documentOf({ interceptors: [envelope('data', wrap)], routes })).toThrow(
      `openapi.wrap of 'data' ${cause}`,
    );
  });
});

test('a field has no type in a response if it has a @Transform for output alone', () => {
  class Visit {
    @Transform(({ value }) => value.name, { toPlainOnly: true }) @Type(() => Item) item!: Item;
    @Transform(({ value }) => value.getTime(), { toPlainOnly: true }) @IsDate() seen!: Date;
    @Transform(({ value }) => value.trim()) @IsString() name!: string;
    @Transform(({ value }) => value.trim(), { toClassOnly: true }) @IsString() note!: string;
  }
  class Booking {
    @Transform(({ value }) => value) @IsDate() day!: Date;
  }
  @Controller()
  class Visits {
    @Post() @Returns(Visit) add(@Body() _booking: Booking) {}
  }
  const schemas: any = documentOf({ controllers: [Visits] }).components.schemas;
  expect(schemas.Visit.properties).toEqual({ item: {}, seen: {}, name: { type: 'string' }, note: { type: 'string' } });
  expect(sourceOf({ controllers: [Visits] })).toMatch(/@format date-time or date \*\/\s+day: string/);
});
