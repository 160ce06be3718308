import { build } from '../support/app';

const urlsOf = async () =>
  (await build({ routes: [{ method: 'GET', path: '/:id', name: 'one', handler: () => 'ok' }] })).app.urls;

describe('a value in a reversed URL', () => {
  it.each<[string, any, string]>([
    ['a promise', Promise.resolve(1), 'is an object with no text form'],
    ['a map', new Map(), 'is an object with no text form'],
    ['an object with no prototype', Object.create(null), 'is an object with no text form'],
    ['a function', () => 1, 'is a function'],
    ['a symbol', Symbol('id'), 'is a symbol'],
    ['an invalid date', new Date(NaN), 'is an invalid date'],
  ])('is refused by name when it is %s', async (_, id, cause) => {
    const urls = await urlsOf();
    expect(() => urls.reverse('one', { id })).toThrow(`The parameter 'id' of the route 'one' ${cause}.`);
    expect(() => urls.reverse('one', { id: 1 }, { query: { id } })).toThrow(`The query value 'id' ${cause}.`);
  });

  it.each<[any, string]>([
    [{ toString: () => 'a b' }, '/a%20b'],
    [new Date(0), '/1970-01-01T00%3A00%3A00.000Z'],
    [false, '/false'],
  ])('is written in its own text form: %p', async (id, url) => {
    expect((await urlsOf()).reverse('one', { id })).toBe(url);
  });
});
