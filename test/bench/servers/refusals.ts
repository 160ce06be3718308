// The server whose CPU time test/bench/refusals.ts reads. HTTP2=1 makes it speak HTTP/2.
import { Body, Context, Controller, createApp, Ctx, Get, Module, Post } from 'holdfast';
import { Type } from 'class-transformer';
import { ArrayMaxSize, IsArray, IsString, ValidateBy, ValidateNested } from 'class-validator';
import { z } from 'zod';
import { host } from './domain';

const FIELDS = [...'abcdefghij'];
let lookups = 0;

class Item {}
for (const field of FIELDS) {
  Reflect.defineMetadata('design:type', String, Item.prototype, field);
  IsString()(Item.prototype, field);
}

class Capped {
  @IsArray() @ArrayMaxSize(100) @ValidateNested({ each: true }) @Type(() => Item) items!: Item[];
}

class Uncapped {
  @IsArray() @ValidateNested({ each: true }) @Type(() => Item) items!: Item[];
}

const exists = { name: 'exists', async: true, validator: { validate: async () => ++lookups > 0 } };

class Ids {
  @IsArray() @ArrayMaxSize(10) @ValidateBy(exists, { each: true }) @Type(() => Number) items!: number[];
}

const schema = z.object({ items: z.array(z.object(Object.fromEntries(FIELDS.map((field) => [field, z.string()])))) });

@Controller()
class Lists {
  @Post('/capped') capped(@Body() _body: Capped) {}
  @Post('/uncapped') uncapped(@Body() _body: Uncapped) {}
  @Post('/ids') ids(@Body() _body: Ids) {}
  @Post('/schema') schema(@Body({ type: schema }) _body: unknown) {}

  /** Reading, decompressing and `JSON.parse` alone. */
  @Post('/parse') async parse(@Ctx() ctx: Context) {
    JSON.parse((await ctx.rawBody()).toString());
  }

  @Get('/usage') usage() {
    const { user, system } = process.cpuUsage();
    return { cpu: (user + system) / 1000, lookups };
  }
}

@Module({ controllers: [Lists] })
class AppModule {}

const fastify = process.env.HTTP2 ? { http2: true, requestTimeout: 1000 } : {};
void createApp(AppModule, { logger: false, fastify }).then(async (app) =>
  console.log(await app.listen({ port: 0, host })),
);
