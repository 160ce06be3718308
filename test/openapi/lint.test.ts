import { createConfig, lintFromString } from '@redocly/openapi-core';
import { Type } from 'class-transformer';
import { IsEnum, IsIn, IsInt, IsOptional, IsString, ValidateNested } from 'class-validator';
import { All, Auth, bearerAuth, Body, Controller, Get, Name, Param, Post, Query, Returns } from 'holdfast';
import { Upload, UploadedFile } from 'holdfast';
import { openApiDocument } from 'holdfast/openapi';
import { rootOf } from '../support/app';
import { INFO } from './support';

enum Size {
  Small,
  Large,
}

class Line {
  @IsInt() count!: number;
  @IsOptional() @IsEnum(Size) size?: Size;
  @IsOptional() @IsIn(['a', 'b']) grade?: string;
}

class Order {
  @IsString({ each: true }) tags!: string[];
  @IsOptional() @Type(() => Line) @ValidateNested({ each: true }) lines?: Line[];
}

@Controller('/orders')
class Open {
  @Get('/:id') @Name('orders.show') @Returns(Order) findOne(@Param('id') _id: number, @Query() _like: Order) {}
  @Post() create(@Body() _order: Order, @UploadedFile('photo') _photo?: Upload) {}
  @All('/files/*') files() {}
}

@Controller('/account')
class Closed {
  @Get() @Auth() show() {}
}

const documentOf = (module: object): any => openApiDocument(rootOf(module), INFO);
const routes = [{ method: 'GET', path: '/', handler: () => 'home' }];
const authenticator = bearerAuth({ verify: () => true });

it("a document with open and closed operations breaks none of Redocly's recommended rules", async () => {
  const module = { controllers: [Open, Closed], routes, authenticator };
  // Summaries and servers are the author's to give.
  const config = await createConfig({
    extends: ['recommended'],
    rules: { 'operation-summary': 'off', 'no-empty-servers': 'off' },
  });
  const found = await lintFromString({ source: JSON.stringify(documentOf(module)), config });
  const errors = found.filter(({ severity }) => severity === 'error');
  expect(errors.map(({ ruleId, message, location }) => `${ruleId} ${location[0].pointer}: ${message}`)).toEqual([]);
});

it('an open operation says so, beside closed ones', () => {
  const { paths, security } = documentOf({ controllers: [Open, Closed], authenticator });
  expect(paths['/orders'].post.security).toEqual([]);
  expect(paths['/account'].get.security).toEqual([{ bearer: [] }]);
  expect(security).toBeUndefined();
});

it('an operation whose authenticator describes no scheme is not called open', () => {
  const { paths, security } = documentOf({ controllers: [Open, Closed], authenticator: { authenticate: () => 1 } });
  expect([security, paths['/account'].get.security]).toEqual([undefined, undefined]);
});

it('a document without security schemes says nothing of security', () => {
  expect(JSON.stringify(documentOf({ controllers: [Open], routes }))).not.toContain('"security"');
});

it('a form repeats the name of a list for each item', () => {
  const { content } = documentOf({ controllers: [Open] }).paths['/orders'].post.requestBody;
  expect(content['multipart/form-data'].encoding.tags).toEqual({ style: 'form', explode: true });
  expect(content['application/json'].encoding).toBeUndefined();
});
