import { runOk } from '../support/process';

// `npm run` passes on this repository's settings and its node_modules/.bin, which a user would not have.
export const env = {
  ...Object.fromEntries(
    Object.keys(process.env)
      .filter((name) => /^npm_(package|config_local_prefix)/.test(name))
      .map((name) => [name, undefined]),
  ),
  PATH: process.env
    .PATH!.split(':')
    .filter((folder) => !folder.includes('node_modules/.bin'))
    .join(':'),
  NODE_ENV: undefined,
};
export const npm = (cwd: string, ...args: string[]) => runOk('npm', args, { cwd, env });
export const install = (cwd: string, ...specs: string[]) =>
  npm(cwd, 'install', '--no-audit', '--no-fund', '--prefer-offline', ...specs);
export const node = (cwd: string, ...args: string[]) => runOk(process.execPath, args, { cwd, env });
