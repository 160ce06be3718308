import { Controller, Get } from 'holdfast';
import { build } from '../support/app';

/** An app whose one route answers with whatever `send` is given. */
export async function serve(...decorators: MethodDecorator[]) {
  let current: unknown;
  @Controller()
  class Subject {
    @Get() get() {
      return current;
    }
  }
  for (const decorate of decorators) decorate(Subject.prototype, 'get', {});
  const { app } = await build({ controllers: [Subject] }, { exposeErrors: true });
  return (value: unknown, accept = '*/*') => {
    current = value;
    return app.inject({ url: '/', headers: { accept } });
  };
}
