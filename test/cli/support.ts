import { mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { listFiles } from '../../src/cli/files';
import { run } from '../../src/cli/program';
import { writeFiles } from '../support/built';

export const CONFIG = 'nest-cli-like.config.json';

const folders: string[] = [];
afterAll(() => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })));

/** A temporary folder with these files. Its name has a space. */
export function folderWith(files: Record<string, string> = {}): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'holdfast cli ')));
  folders.push(folder);
  writeFiles(folder, files);
  return folder;
}

export function contentsOf(folder: string): Record<string, string> {
  return Object.fromEntries(listFiles(folder).map((file) => [file, readFileSync(join(folder, file), 'utf8')]));
}

/** Runs the command in this process, which suits those that compile nothing. */
export async function holdfast(cwd: string, args: string[], isTTY = false) {
  const text = { stdout: '', stderr: '' };
  const output = (name: keyof typeof text) => ({ isTTY, write: (chunk: string) => (text[name] += chunk) });
  const code = await run(args, { cwd, stdout: output('stdout'), stderr: output('stderr') });
  return { code, ...text };
}
