import {
  bearerAuth,
  Cache,
  Controller,
  Get,
  inspectModule,
  Post,
  type CacheOptions,
  type ModuleOptions,
} from 'holdfast';
import { rootOf } from '../support/app';

const ttl = 1000;
const key = () => 'all';
const warningsOf = (root: ModuleOptions) => inspectModule(rootOf(root)).warnings;

function nested(outer: CacheOptions, inner: CacheOptions | false): ModuleOptions {
  @Controller()
  @Cache(inner)
  class Articles {
    @Get('/a') one() {}
    @Get('/b') two() {}
    @Post() add() {}
  }
  return { cache: outer, controllers: [Articles] };
}

it('a nearer cache that drops a prefix is warned of once', () => {
  expect(warningsOf(nested({ ttl, prefix: 'articles' }, { ttl }))).toEqual([
    { code: 'DROPPED_CACHE_PREFIX', message: expect.stringMatching(/^Articles: .*AppModule.*\n.*prefix: 'articles'/) },
  ]);
});

it('a nearer cache that drops a key is warned of', () => {
  expect(warningsOf(nested({ ttl, key }, { ttl }))).toEqual([
    { code: 'DROPPED_CACHE_PREFIX', message: expect.stringContaining('has no `key`') },
  ]);
});

it.each<[CacheOptions, CacheOptions | false]>([
  [
    { ttl, prefix: 'a' },
    { ttl, prefix: 'a' },
  ],
  [
    { ttl, prefix: 'a' },
    { ttl, prefix: 'b' },
  ],
  [
    { ttl, prefix: 'a' },
    { ttl, prefix: '' },
  ],
  [{ ttl, prefix: 'a', key }, false],
  [
    { ttl, key },
    { ttl, key },
  ],
  [
    { ttl, key },
    { ttl, key: undefined },
  ],
  [{ ttl }, { ttl }],
])('%j around %j is not', (outer, inner) => expect(warningsOf(nested(outer, inner))).toEqual([]));

it('an open route need not keep the key of those that authenticate', () => {
  const routes = [{ method: 'GET', path: '/', handler: () => 'a', auth: 'none', cache: { ttl } } as const];
  const authenticator = bearerAuth({ verify: (name) => name });
  expect(warningsOf({ auth: 'required', authenticator, cache: { ttl, key }, routes })).toEqual([]);
});
