import { existsSync, mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Failure, UsageFailure } from '../failure';
import { writeFile } from '../files';
import { paint, print, type Terminal } from '../terminal';
import { dependencyOn, VENDORED } from './dependency';
import { projectFiles } from './project-template';

const RESERVED = ['holdfast', 'node_modules'];

export function newProject(name: string, from: string | undefined, { cwd, stdout }: Terminal): void {
  if (!/^[a-z\d][\w.-]{0,99}$/i.test(name) || RESERVED.includes(name.toLowerCase())) {
    throw new UsageFailure(
      `${JSON.stringify(name)} cannot name a project. It names a package and a folder in the current one: use up to ` +
        `100 ASCII letters, digits, - . and _, such as my-api, and neither ${RESERVED.join(' nor ')}.`,
    );
  }
  const folder = join(cwd, name);
  if (existsSync(folder) && (!statSync(folder).isDirectory() || readdirSync(folder).some((file) => file !== '.git'))) {
    throw new Failure(`${name} already exists, and is not an empty folder. Nothing was written.`);
  }

  const { specifier, tarball } = dependencyOn(from, cwd);
  const created = (file: string): void => print(stdout, `${paint(stdout, 'green', 'create')} ${name}/${file}`);
  for (const [file, text] of Object.entries(projectFiles(name, specifier))) {
    writeFile(join(folder, file), text, 'wx');
    created(file);
  }
  if (tarball) {
    mkdirSync(dirname(join(folder, VENDORED)));
    writeFileSync(join(folder, VENDORED), tarball);
    created(VENDORED);
  }
  print(stdout, `\nNext:\n  cd ${name}\n  npm install\n  npm test\n  npm run dev`);
}
