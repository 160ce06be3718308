import { cpSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { BUILD_TIMEOUT, scratchProject } from '../support/built';
import { root, runOk } from '../support/process';

const PROGRAM = `
const { bind, createApp, Module } = require('holdfast');
class Empty {}
Module({})(Empty);
createApp(Empty, { logger: false }).then(async (app) => {
  await app.close();
  const loaded = Object.keys(require.cache).some((file) => /class-validator|libphonenumber/.test(file));

  const { Exclude, Expose, Type } = require('class-transformer');
  const { IsInt } = require('class-validator');
  class Line {}
  IsInt()(Line.prototype, 'count');
  class Order {}
  Type(() => Line)(Order.prototype, 'line');
  Expose({ name: 'first_line' })(Order.prototype, 'line');
  Exclude()(Order.prototype, 'paid');
  let errors;
  try {
    bind(Order, { first_line: { count: 'x' }, paid: true });
  } catch (error) {
    errors = error.errors.map(({ path }) => path);
  }
  console.log(JSON.stringify({ loaded, own: require.resolve('class-transformer').startsWith(__dirname), errors }));
});`;

it(
  'an app loads no validator until it has a DTO, and may decorate with its own copy of class-transformer',
  async () => {
    const project = await scratchProject({ 'app/main.js': PROGRAM });
    try {
      const library = realpathSync(join(root, 'node_modules/class-transformer'));
      for (const part of ['package.json', 'cjs']) {
        cpSync(join(library, part), join(project.dir, 'app/node_modules/class-transformer', part), { recursive: true });
      }
      const { stdout } = await runOk(process.execPath, [join(project.dir, 'app/main.js')]);
      expect(JSON.parse(stdout)).toEqual({ loaded: false, own: true, errors: ['first_line.count'] });
    } finally {
      project.remove();
    }
  },
  BUILD_TIMEOUT,
);
