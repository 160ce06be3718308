import { Body, Controller, Get, Headers, Input, Post, Query } from 'holdfast';
import { openApiDocument } from 'holdfast/openapi';
import { z } from 'zod';
import { rootOf, start } from '../support/app';

const Size = z.number().meta({ id: 'Size' });
const Tree = z.object({
  n: z.number(),
  get kids() {
    return z.array(Tree).optional();
  },
});
const Filter = z
  .object({
    nullable: z.number().nullable(),
    literal: z.literal(true),
    level: z.union([z.literal(1), z.literal(2)]),
    limit: z.union([z.number(), z.literal('all')]),
    code: z.union([z.number(), z.string()]),
    ids: z.union([z.number(), z.array(z.number())]),
    size: Size,
    point: z.tuple([z.number(), z.boolean()]),
    counts: z.record(z.string(), z.number()),
    tree: Tree,
    trees: z.array(Tree),
  })
  .partial();
const Shape = z.discriminatedUnion('kind', [
  z.strictObject({ kind: z.literal('circle'), radius: z.number() }),
  z.strictObject({ kind: z.literal('box'), filled: z.boolean() }),
]);

@Controller()
class Echo {
  @Get('/filter') filter(@Query({ type: Filter }) filter: unknown) {
    return filter;
  }
  @Get('/shape') shape(@Query({ type: Shape }) shape: unknown) {
    return shape;
  }
  @Get('/named') named(@Query('tree', { type: Tree }) tree: unknown) {
    return { tree };
  }
  @Get('/header') header(@Headers('x-ids', { type: z.array(z.number()).default([7]) }) ids: number[]) {
    return ids;
  }
  @Post('/form') form(@Body({ type: Filter }) filter: unknown) {
    return filter;
  }
  @Post('/input') input(@Input({ type: Filter }) filter: unknown) {
    return filter;
  }
}

describe('text for a Standard Schema', () => {
  it.each([
    ['/filter?nullable=3&literal=yes&level=2&size=4', { nullable: 3, literal: true, level: 2, size: 4 }],
    ['/filter?nullable=&level=&tree=&trees=', {}],
    ['/filter?limit=5&code=007&ids=1', { limit: 5, code: '007', ids: 1 }],
    ['/filter?limit=all&ids=1&ids=2', { limit: 'all', ids: [1, 2] }],
    ['/filter?point=1&point=1&counts[a]=2', { point: [1, true], counts: { a: 2 } }],
    ['/filter?tree[n]=1&tree[kids][0][n]=2', { tree: { n: 1, kids: [{ n: 2 }] } }],
    ['/filter?tree={"n":1}&trees=[{"n":2}]', { tree: { n: 1 }, trees: [{ n: 2 }] }],
    ['/shape?kind=circle&radius=2&utm=x', { kind: 'circle', radius: 2 }],
    ['/named?tree={"n":1}', { tree: { n: 1 } }],
  ])('converts %s', async (url, expected) => {
    const { app } = await start({ controllers: [Echo] });
    expect((await app.inject(url)).json()).toEqual(expected);
  });

  it.each([
    ['level=3', 'level'],
    ['limit=1&limit=2', 'limit'],
    ['tree[n]=0x10', 'tree.n'],
    ['tree={"n":"1"}', 'tree.n'],
    ['tree={', 'tree'],
  ])('refuses %s', async (query, path) => {
    const { app } = await start({ controllers: [Echo] });
    expect((await app.inject(`/filter?${query}`)).json()).toMatchObject({ status: 400, errors: [{ path }] });
  });

  it('splits a header at its commas for an array', async () => {
    const { app } = await start({ controllers: [Echo] });
    expect((await app.inject({ url: '/header', headers: { 'x-ids': '1, 2' } })).json()).toEqual([1, 2]);
  });

  it('is published in the form that the server reads', () => {
    const { paths } = openApiDocument(rootOf({ controllers: [Echo] }), { title: 'Echo', version: '1' }) as any;
    const asJson = (path: string) => paths[path].get.parameters.filter((p: any) => p.content).map((p: any) => p.name);
    expect(asJson('/filter')).toEqual(['counts', 'tree', 'trees']);
    expect(asJson('/named')).toEqual(['tree']);
    expect(paths['/header'].get.parameters[0].schema.default).toEqual([7]);
    expect(paths['/shape'].get.parameters).toMatchObject([
      { name: 'kind', required: true, schema: { anyOf: [{ const: 'circle' }, { const: 'box' }] } },
      { name: 'radius', required: false, schema: { type: 'number' } },
      { name: 'filled', required: false, schema: { type: 'boolean' } },
    ]);
  });

  it('converts a form, and never a JSON or plain text body', async () => {
    const { app } = await start({ controllers: [Echo] });
    const post = (url: string, type: string, payload: string) =>
      app.inject({ method: 'POST', url, headers: { 'content-type': type }, payload });
    expect((await post('/form', 'application/x-www-form-urlencoded', 'tree[n]=1')).json()).toEqual({ tree: { n: 1 } });
    expect((await post('/input?level=1', 'application/json', '{"size":2}')).json()).toEqual({ level: 1, size: 2 });
    expect((await post('/input?level=1', 'application/json', '{"tree":{"n":"1"}}')).statusCode).toBe(400);
    expect((await post('/form', 'text/plain', '{"size":2}')).statusCode).toBe(400);
  });
});
