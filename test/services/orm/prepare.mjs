// Makes this folder ready for the service tests. Each step runs only if its result is missing or stale.
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

process.chdir(import.meta.dirname);
const read = (path) => (existsSync(path) ? readFileSync(path, 'utf8') : '');
const run = (command, args, env) => execFileSync(command, args, { stdio: 'inherit', env: { ...process.env, ...env } });

// npm records what it has installed in a lock file of its own.
const wanted = JSON.parse(read('package-lock.json')).packages;
const installed = JSON.parse(read('node_modules/.package-lock.json') || '{}').packages;
const differs = (path) =>
  installed[path] ? installed[path].version !== wanted[path]?.version : !wanted[path].optional;
if (!installed || Object.keys({ ...wanted, ...installed }).some((path) => path && differs(path))) {
  // `npm ci` would throw away the compiled modules, and Prisma's install script would download an engine.
  const command = installed ? ['install', '--no-save'] : ['ci'];
  run('npm', [...command, '--ignore-scripts', '--no-audit', '--no-fund']);
}

const probes = { 'better-sqlite3': "new (require('better-sqlite3'))(':memory:')", sqlite3: "require('sqlite3')" };
const unbuilt = Object.keys(probes).filter((name) => spawnSync(process.execPath, ['-e', probes[name]]).status !== 0);
if (unbuilt.length > 0) {
  console.log(`Building ${unbuilt.join(' and ')}. With no prebuilt binary, that takes minutes, python3, make and g++.`);
  // Where Node came with its headers, node-gyp need not download them.
  const prefix = resolve(process.execPath, '../..');
  const headers = existsSync(join(prefix, 'include/node/node.h')) ? { npm_config_nodedir: prefix } : {};
  run('npm', ['rebuild', ...unbuilt], headers);
}

function schemasIn(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return /^(node_modules|generated|\..*)$/.test(entry.name) ? [] : schemasIn(path);
    return entry.name === 'schema.prisma' ? [path] : [];
  });
}

// Each schema has `output = "./generated"`, which is the name that git, ESLint and Prettier skip.
for (const schema of schemasIn('.')) {
  const stamp = join(dirname(schema), 'generated/.fingerprint');
  const versions = ['prisma', '@prisma/client'].map((name) => wanted[`node_modules/${name}`].version);
  const fingerprint = createHash('sha1')
    .update(`${versions} ${read(schema)}`)
    .digest('hex');
  if (read(stamp) === fingerprint) continue;
  // Generating needs no schema engine, and naming one keeps Prisma from downloading it.
  const offline = { CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: '/bin/true' };
  run(process.execPath, ['node_modules/prisma/build/index.js', 'generate', '--no-hints', '--schema', schema], offline);
  writeFileSync(stamp, fingerprint);
}
