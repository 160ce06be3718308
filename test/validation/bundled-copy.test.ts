import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { BUILD_TIMEOUT, scratchProject } from '../support/built';
import { root, runOk } from '../support/process';

const UMD = readFileSync(join(root, 'node_modules/class-transformer/bundles/class-transformer.umd.min.js'), 'utf8');

// The copy runs before Holdfast loads, and the class is derived before anything looks for the copy.
const PROGRAM = `
const copy = {};
(function (exports, module) { ${UMD}\n })(copy, {});
class User { name = 'Ada'; password = 'secret'; }
copy.Exclude()(User.prototype, 'password');
const { createApp, Module, OmitType } = require('holdfast');
class Listed extends OmitType(User, []) {}
class Root {}
Module({ routes: [{ method: 'GET', path: '/', handler: () => [new User(), new Listed()] }] })(Root);
createApp(Root, { logger: false }).then(
  async (app) => console.log((await app.inject('/')).body),
  (error) => console.log(JSON.stringify(error.problems.map(({ code }) => code))),
);`;

it(
  'a copy of class-transformer within the program is read, or refused where the heap cannot be searched',
  async () => {
    const project = await scratchProject({ 'main.js': PROGRAM });
    const output = async (...flags: string[]) =>
      JSON.parse((await runOk(process.execPath, [...flags, join(project.dir, 'main.js')])).stdout);
    const flag = process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission';
    try {
      expect(await output()).toEqual([{ name: 'Ada' }, { name: 'Ada' }]);
      expect(await output(flag, '--allow-fs-read=*')).toEqual(['UNREADABLE_METADATA']);
    } finally {
      project.remove();
    }
  },
  BUILD_TIMEOUT,
);
