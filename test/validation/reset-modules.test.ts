import { Exclude } from 'class-transformer';
import { build } from '../support/app';

class User {
  name = 'Ada';
  @Exclude() password = 'secret';
}

it('a field stays hidden after Jest has reset its modules', async () => {
  jest.resetModules();
  const { app } = await build({ routes: [{ method: 'GET', path: '/', handler: () => new User() }] });
  expect((await app.inject('/')).json()).toEqual({ name: 'Ada' });
});
