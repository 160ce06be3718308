// Compiles the fault run, these servers and Holdfast into .built/, from where they all find the ORMs.
import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';

process.chdir(import.meta.dirname);
rmSync('.built', { recursive: true, force: true });
execFileSync(process.execPath, ['../../../../node_modules/typescript/bin/tsc'], { stdio: 'inherit' });
// A package can import itself by its name.
const exports = { '.': './src/index.js', './*': './src/*/index.js' };
writeFileSync('.built/package.json', JSON.stringify({ name: 'holdfast', exports }));
