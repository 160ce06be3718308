import { Exclude } from 'class-transformer';
import { start } from '../support/app';

// These need a process in which nothing has been excluded yet, so they have a file of their own.
describe('an app that excludes nothing', () => {
  it('reads each field once, and honours an @Exclude that is loaded later', async () => {
    let reads = 0;
    let value: object = {
      get count() {
        return ++reads;
      },
    };
    const { app } = await start({ routes: [{ method: 'GET', path: '/', handler: () => value }] });
    expect((await app.inject('/')).json()).toEqual({ count: 1 });

    class Late {
      name = 'Ada';
      @Exclude() password = 'secret';
    }
    value = new Late();
    expect((await app.inject('/')).json()).toEqual({ name: 'Ada' });
  });
});
