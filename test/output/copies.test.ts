import { Exclude, Expose, instanceToPlain, Transform, Type } from 'class-transformer';
import { ConflictError, Controller, Get, Returns, Sse, UseCodecs } from 'holdfast';
import { json, msgpack, xml } from 'holdfast/codecs';
import { build } from '../support/app';
import { serve } from './serve';

class User {
  @Exclude() password = 'secret';
  constructor(public name = 'Ada') {}
  toJSON() {
    return { ...this };
  }
}

class Robot {
  name = 'R2';
  password = 'open';
}

const ada = { name: 'Ada' };
/** A wrapper that holds `held`, and shows `view` of it. */
const wrap = <T>(held: T, view: (held: T) => unknown) =>
  new (class Wrapper {
    _held = held;
    toJSON() {
      return view(this._held);
    }
  })();
const flat = (value: unknown) => JSON.parse(JSON.stringify(value));

describe('an instance that a toJSON has copied', () => {
  it.each<[string, unknown, unknown]>([
    ['as the whole view', wrap(new User(), flat), ada],
    ['under another key', wrap([new User()], (all) => ({ total: 1, data: flat(all) })), { total: 1, data: [ada] }],
    ['with a field changed', wrap(new User(), (user) => [{ ...user, name: 'ADA' }]), [{ name: 'ADA' }]],
    ['out of a Set', wrap(new Set([new User()]), (all) => flat([...all])), [ada]],
    ['out of a Map', wrap(new Map([['a', new User()]]), (all) => flat(Object.fromEntries(all))), { a: ada }],
    ['into a Map', wrap(new User(), (user) => new Map([['a', { ...user }]])), { a: ada }],
    ['deep in plain objects', wrap({ a: [{ b: [[new User()]] }] }, flat), { a: [{ b: [[ada]] }] }],
    ['through two wrappers', wrap(wrap(new User(), flat), (inner) => ({ one: flat(inner) })), { one: ada }],
    [
      'in a sorted list of several classes',
      wrap([new User(), new Robot()], (all) => flat(all).reverse()),
      [{ name: 'R2', password: 'open' }, ada],
    ],
    [
      'by a plain object',
      {
        owner: new User(),
        toJSON(this: { owner: User }) {
          return { owner: { ...this.owner }, password: 'open' };
        },
      },
      { owner: ada, password: 'open' },
    ],
    [
      'by a list',
      new (class Users extends Array<User> {
        toJSON() {
          return Array.from(this, (user) => ({ ...user }));
        }
      })(new User()),
      [ada],
    ],
    [
      'by a collection with private items',
      new (class Collection {
        #items = [new User()];
        [Symbol.iterator] = () => this.#items.values();
        toJSON() {
          return flat(this.#items);
        }
      })(),
      [ada],
    ],
  ])('keeps its excluded field hidden %s', async (_name, value, expected) => {
    expect((await (await serve())({ value })).json()).toEqual({ value: expected });
  });

  it('keeps it hidden in every way out', async () => {
    const page = () => wrap([new User()], (all) => ({ data: flat(all) }));
    @Controller()
    @UseCodecs(json(), msgpack(), xml())
    class Subject {
      @Get('/plain') plain() {
        return page();
      }
      @Get('/free') @Returns(Object) free() {
        return page();
      }
      @Get('/error') error() {
        throw new ConflictError('', { details: page() });
      }
      @Sse('/events') async *events() {
        yield { data: page() };
      }
    }
    const { app } = await build({ controllers: [Subject] });
    for (const url of ['/plain', '/free', '/error', '/events']) {
      for (const accept of ['application/json', 'application/msgpack', 'text/xml']) {
        expect((await app.inject({ url, headers: { accept } })).body.match(/Ada|secret/g)).toEqual(['Ada']);
      }
    }
  });
});

describe('with no @Returns', () => {
  class Card {
    @Expose({ name: 'card_holder' }) holder = 'Ada';
    @Transform(({ value }) => `*${value.slice(-2)}`, { toPlainOnly: true }) number = '1234';
    @Transform(({ value }) => value.split(',')) tags = ['a'];
    @Transform(() => 'in', { toClassOnly: true }) note = 'kept';
    @Transform(({ value }) => value.length, { toPlainOnly: true }) missing?: string;
    @Expose() get initial() {
      return this.holder[0];
    }
    @Expose({ name: 'size' }) count() {
      return this.number.length;
    }
    @Expose({ groups: ['admin'] }) get whole() {
      return this.number;
    }
    get unexposed() {
      return 1;
    }
  }
  const card = { holder: 'Ada', number: '*34', tags: ['a'], note: 'kept', initial: 'A', size: 4 };

  it('a mask and an exposed getter apply, and a rename and a transform for input do not', async () => {
    class Gold extends Card {}
    const send = await serve();
    expect((await send(new Card())).json()).toEqual(card);
    expect((await send({ all: new Set([new Gold()]) })).json()).toEqual({ all: [card] });
    expect((await send(wrap([new Card()], flat))).json()).toMatchObject([{ number: '*34' }]);
  });

  it('a mask applies once, also when toJSON has applied it', async () => {
    class Pin {
      @Transform(({ value }) => `${value.length} digits`, { toPlainOnly: true }) pin = '1234';
      toJSON() {
        return instanceToPlain(this);
      }
    }
    expect((await (await serve())(new Pin())).json()).toEqual({ pin: '4 digits' });
    class Safe {
      @Type(() => Pin) pins!: Map<string, Pin>;
    }
    const send = await serve(Returns(Safe));
    expect((await send({ pins: { a: new Pin() } })).json()).toEqual({ pins: { a: { pin: '4 digits' } } });
  });
});
