import { fromBinary } from '@bufbuild/protobuf';
import { Exclude, Expose, Transform, Type } from 'class-transformer';
import { IsInt, IsObject, IsString, ValidateNested } from 'class-validator';
import fc from 'fast-check';
import {
  ConflictError,
  Controller,
  Get,
  OmitType,
  PartialType,
  Param,
  Res,
  ResponseBuffer,
  Returns,
  UseCodecs,
  UseInterceptors,
  type Context,
} from 'holdfast';
import { json, msgpack, protobuf, xml } from 'holdfast/codecs';
import { unpack } from 'msgpackr';
import { schema } from '../codecs/schemas';
import { problemsOf, start } from '../support/app';
import { serve } from './serve';

class User {
  name = 'Ada';
  @Exclude() password = 'secret';
}

class PublicUser {
  @IsString() name!: string;
}

const nothing = () => undefined;
const passing = UseInterceptors((_ctx: Context, next: () => Promise<void>) => next());

describe('@Exclude', () => {
  it('is honoured at any depth, and leaves the value as it was', async () => {
    class Admin extends User {}
    const send = await serve();
    const value = Object.freeze({ user: new User(), deep: [[{ admin: new Admin() }]], password: 'plain' });
    expect((await send(value)).json()).toEqual({
      user: { name: 'Ada' },
      deep: [[{ admin: { name: 'Ada' } }]],
      password: 'plain',
    });
    expect(value.user.password).toBe('secret');
  });

  it('is honoured on both sides of a toJSON', async () => {
    class Spreading extends User {
      toJSON() {
        return { ...this, extra: 1 };
      }
    }
    const send = await serve();
    const value = [new Spreading(), { toJSON: () => new User() }, { toJSON: () => [new User()] }, new Date(0)];
    expect((await send(value)).body).toBe(
      '[{"name":"Ada","extra":1},{"name":"Ada"},[{"name":"Ada"}],"1970-01-01T00:00:00.000Z"]',
    );
  });

  it('follows the options of class-transformer', async () => {
    @Exclude()
    class Closed {
      @Expose() id = 1;
      hash = 'secret';
      @Expose() get twice() {
        return this.id * 2;
      }
    }
    class Child extends Closed {
      other = 'secret';
    }
    class Directed {
      @Exclude({ toClassOnly: true }) id = 1;
      @Exclude({ toPlainOnly: true }) hash = 'secret';
      @Expose({ groups: ['admin'] }) salary = 5;
    }
    const send = await serve();
    expect((await send([new Child(), new Directed()])).json()).toEqual([{ id: 1, twice: 2 }, { id: 1 }]);
  });

  it('is honoured in every codec, and inside maps and sets', async () => {
    const custom = { mediaTypes: ['text/x-own'], encode: (value: unknown) => JSON.stringify(value) };
    const send = await serve(UseCodecs(json(), msgpack(), xml(), protobuf({ response: schema('Team') }), custom));
    const team = { members: [new User()] };
    const clean = { members: [{ name: 'Ada' }] };
    expect((await send(team)).json()).toEqual(clean);
    expect((await send(team, 'text/x-own')).json()).toEqual(clean);
    expect(unpack((await send(team, 'application/msgpack')).rawPayload)).toEqual(clean);
    expect(fromBinary(schema('Team'), (await send(team, 'application/protobuf')).rawPayload)).toMatchObject({
      members: [{ name: 'Ada', password: '' }],
    });
    for (const accept of ['application/msgpack', 'application/xml']) {
      const { body } = await send({ map: new Map([['a', new User()]]), set: new Set([new User()]) }, accept);
      expect(body.match(/Ada|secret/g)).toEqual(['Ada', 'Ada']);
    }
  });

  it("is honoured in response.json() and in an error's details", async () => {
    const { app } = await start({
      routes: [
        { method: 'GET', path: '/json', handler: (ctx) => ctx.response.json(new User()) },
        {
          method: 'GET',
          path: '/error',
          handler: () => Promise.reject(new ConflictError('', { details: new User() })),
        },
      ],
    });
    expect((await app.inject('/json')).json()).toEqual({ name: 'Ada' });
    expect((await app.inject('/error')).json().details).toEqual({ name: 'Ada' });
  });

  it('answers a circular value with a 500, and a bigint with decimal text', async () => {
    const send = await serve();
    const loop: any = { user: new User() };
    loop.self = loop;
    expect((await send(loop)).json()).toMatchObject({ status: 500, detail: expect.stringContaining('circular') });
    expect((await send({ id: 2n ** 60n })).body).toBe('{"id":"1152921504606846976"}');
  });
});

describe.each([
  ['alone', nothing],
  ['behind an interceptor', passing],
])('@Returns, %s', (_, mode) => {
  class Post {
    @IsInt() id!: number;
    title!: string;
    @Expose() author!: PublicUser;
    @Type(() => PublicUser) readers!: PublicUser[];
    @Type(() => Post) replies?: Post[];
    @Expose() tags?: string[];
    @Expose() at?: Date;
    @IsObject() meta?: object;
  }

  it('lets only declared fields leave, at any depth, in every codec', async () => {
    const send = await serve(mode, Returns([Post]), UseCodecs(json(), msgpack()));
    const row = { name: 'Ada', email: 'secret' };
    const post = { id: 1, title: 'T', cost: 5, author: row, readers: [row, null], replies: [{ id: 2, cost: 5 }] };
    const value = [{ ...post, tags: ['a'], meta: { free: new User() } }];
    const user = { name: 'Ada' };
    const clean = [
      {
        id: 1,
        title: 'T',
        author: user,
        readers: [user, null],
        replies: [{ id: 2 }],
        tags: ['a'],
        meta: { free: user },
      },
    ];
    expect((await send(value)).body).toBe(JSON.stringify(clean));
    expect(unpack((await send(value, 'application/msgpack')).rawPayload)).toEqual(clean);
  });

  it('drops a declared field that either class excludes', async () => {
    class Account {
      @Expose() name!: string;
      @Expose() password!: string;
      @Exclude() pin!: string;
    }
    const send = await serve(mode, Returns([Account]));
    const plain = { name: 'Bo', password: 'chosen' };
    expect((await send([new User(), { ...plain, pin: '1' }, new User()])).json()).toEqual([
      { name: 'Ada' },
      plain,
      { name: 'Ada' },
    ]);
  });

  it('applies names, getters and transforms, and keeps any name as text', async () => {
    class Card {
      @Expose({ name: '"`${x}\\\n*/' }) holder!: string;
      @Transform(({ value }) => value.slice(-2), { toPlainOnly: true }) number!: string;
      @Expose() get initial(): string {
        return this.holder[0]!;
      }
    }
    const send = await serve(mode, Returns(Card));
    expect((await send({ holder: 'Ada', number: '1234' })).json()).toEqual({
      '"`${x}\\\n*/': 'Ada',
      number: '34',
      initial: 'A',
    });
  });

  it('follows mapped types, discriminators, maps and value classes', async () => {
    class Money {
      cents = 150;
      toJSON = () => '1.50';
    }
    class Cat {
      @Expose() lives!: number;
    }
    class Home {
      @Type(() => Object, { discriminator: { property: 'kind', subTypes: [{ name: 'cat', value: Cat }] } })
      pets!: object[];
      @Type(() => PublicUser) rooms!: Map<string, PublicUser>;
      @Type(({ object }: any) => (object.pets ? PublicUser : Cat)) owner!: object;
      @Expose() rent!: string;
      @Expose() key!: string;
      code!: string;
    }
    const send = await serve(mode, Returns(OmitType(Home, ['key', 'code'])));
    const row = { name: 'Ada', kind: 'cat', lives: 9 };
    const home = { pets: [row], rooms: new Map([['a', row]]), owner: row, rent: new Money(), key: 'k', code: 'c' };
    expect((await send(home)).json()).toEqual({
      pets: [{ kind: 'cat', lives: 9 }],
      rooms: { a: { name: 'Ada' } },
      owner: { name: 'Ada' },
      rent: '1.50',
    });
  });

  it.each([
    [{ id: { secret: 1 } }, 'Post.id holds an object'],
    [{ tags: [{ secret: 1 }] }, 'Post.tags holds an object, but its type is not known'],
    [{ readers: { secret: 1 } }, 'Post.readers is declared as a list'],
    [[{ id: 1 }], 'Declare [Post]'],
    [{ author: Promise.resolve({}) }, 'Await it'],
  ])('answers %j, which does not fit, with a 500 that names the cause', async (value, cause) => {
    const send = await serve(mode, Returns(Post));
    expect((await send(value)).json()).toMatchObject({ status: 500, detail: expect.stringContaining(cause) });
  });

  it('writes the same text as JSON.stringify', async () => {
    const send = await serve(mode, Returns([Post]));
    const text = fc.string({ unit: fc.constantFrom(...'a"\\\n\0é😀', '\ud800'), size: 'medium', maxLength: 40 });
    const scalar = fc.oneof(text, fc.double(), fc.boolean(), fc.date(), fc.constantFrom(null, undefined));
    const user = fc.record({ name: scalar }, { requiredKeys: [] });
    const post = fc.record({
      id: scalar,
      title: scalar,
      author: user,
      readers: fc.array(user),
      tags: fc.array(scalar),
    });
    await fc.assert(
      fc.asyncProperty(fc.array(post), async (posts) => expect((await send(posts)).body).toBe(JSON.stringify(posts))),
      { seed: 1, numRuns: 80 },
    );
  });

  it('chooses by status, covers response.json(), and leaves errors alone', async () => {
    class Refusal {
      @Expose() reason!: string;
    }
    @Controller()
    class Subject {
      @Get('/:status')
      @Returns(PublicUser, { status: 200 })
      @Returns(Refusal, { status: 409 })
      get(@Param('status') status: number, @Res() response: ResponseBuffer) {
        if (status === 0) throw new ConflictError('Taken');
        response.status = status;
        response.json({ name: 'Ada', reason: 'no' });
      }
    }
    mode(Subject);
    const { app } = await start({ controllers: [Subject] });
    expect((await app.inject('/202')).json()).toEqual({ name: 'Ada' });
    expect((await app.inject('/409')).json()).toEqual({ reason: 'no' });
    expect((await app.inject('/0')).json()).toMatchObject({ status: 409, detail: 'Taken' });
  });
});

describe('@Returns', () => {
  it('holds when an interceptor wraps the body', async () => {
    const wrap = UseInterceptors(async ({ response }: Context, next: () => Promise<void>) => {
      await next();
      response.body = { data: { ...(response.body as object) } };
    });
    const send = await serve(wrap, Returns(PublicUser));
    expect((await send({ name: 'Ada', email: 'secret' })).json()).toEqual({ data: { name: 'Ada' } });
  });

  it('reports its mistakes at start-up', async () => {
    class Empty {}
    class Vague {
      @ValidateNested() items!: PublicUser[];
    }
    @Controller()
    class Subject {
      @Get('/a') @Returns(undefined as never) a() {}
      @Get('/b') @Returns(Empty) b() {}
      @Get('/c') @Returns(Vague) c() {}
      @Get('/d') @Returns(PublicUser, { statsu: 200 } as never) d() {}
      @Get('/e') @Returns(PublicUser, { status: 99 }) e() {}
      @Get('/f') @Returns(PublicUser) @Returns([PublicUser]) f() {}
    }
    const problems = await problemsOf({ controllers: [Subject] });
    expect(problems.map(({ code, message }) => `${code} ${message}`)).toEqual([
      expect.stringMatching(/^UNKNOWN_TYPE Subject.a.*\n.*circular import/),
      expect.stringMatching(/^INVALID_DTO Empty/),
      expect.stringMatching(/^UNKNOWN_TYPE Vague.items/),
      expect.stringMatching(/^INVALID_ROUTE Subject.d.*\n.*'status'/),
      expect.stringMatching(/^INVALID_ROUTE Subject.e.*99/),
      expect.stringMatching(/^INVALID_ROUTE Subject.f.*Two @Returns/),
    ]);
  });
});

it('sends the undecorated fields of a partial class, and of classes derived from one', async () => {
  class Draft extends PartialType(User) {}
  class Numbered extends Draft {
    @IsInt() id!: number;
  }
  const row = { id: 1, name: 'Grace', password: 'secret', extra: true };
  @Controller()
  class Drafts {
    @Get('/draft') @Returns(Draft) draft() {
      return row;
    }
    @Get('/numbered') @Returns(Numbered) numbered() {
      return row;
    }
    @Get('/omitted') @Returns(OmitType(Numbered, ['id'])) omitted() {
      return row;
    }
  }
  const { app } = await start({ controllers: [Drafts] });
  expect((await app.inject('/draft')).body).toBe('{"name":"Grace"}');
  expect((await app.inject('/numbered')).body).toBe('{"name":"Grace","id":1}');
  expect((await app.inject('/omitted')).body).toBe('{"name":"Grace"}');
});
