// Installs the peers when their lock file has changed, links `holdfast` to this repository and compiles the benchmark.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, readFileSync, symlinkSync } from 'node:fs';

process.chdir(import.meta.dirname);
const installed = 'node_modules/.installed-lock';
if (!existsSync(installed) || !readFileSync(installed).equals(readFileSync('package-lock.json'))) {
  execFileSync('npm', ['ci', '--no-audit', '--no-fund'], { stdio: 'inherit' });
  copyFileSync('package-lock.json', installed);
}
if (!existsSync('node_modules/holdfast')) symlinkSync('../../..', 'node_modules/holdfast');
execFileSync(process.execPath, ['../../node_modules/typescript/bin/tsc', '--noCheck'], { stdio: 'inherit' });
