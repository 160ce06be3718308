import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../support/process';

export interface Block {
  language: string;
  code: string;
  /** The line of the opening fence. */
  line: number;
  /** The `<!-- … -->` comments just above it. */
  marks: string[];
}

export interface Page {
  /** From the repository's folder. */
  path: string;
  blocks: Block[];
  /** Everything outside the code blocks. */
  prose: string;
}

/** The README, the manual and the samples' READMEs. */
export function readPages(): Page[] {
  const inside = (folder: string) => (existsSync(join(root, folder)) ? readdirSync(join(root, folder)).sort() : []);
  const paths = [
    'README.md',
    ...inside('docs').map((name) => `docs/${name}`),
    ...inside('samples').map((name) => `samples/${name}/README.md`),
  ];
  return paths
    .filter((path) => path.endsWith('.md') && existsSync(join(root, path)))
    .map((path) => parsePage(path, readFileSync(join(root, path), 'utf8')));
}

export function parsePage(path: string, text: string): Page {
  const lines = text.split(/\r?\n/);
  const blocks: Block[] = [];
  const prose: string[] = [];
  let marks: string[] = [];
  for (let at = 0; at < lines.length; at++) {
    const line = lines[at]!;
    const [, indent, fence, language] = /^(\s*)(`{3,})(\w*)[^`]*$/.exec(line) ?? [];
    if (!fence) {
      const mark = /^\s*<!--\s*(.*?)\s*-->\s*$/.exec(line)?.[1];
      if (line.trim()) marks = mark ? [...marks, mark] : [];
      prose.push(line);
      continue;
    }
    const end = lines.findIndex((other, index) => index > at && other.trim() === fence);
    if (end < 0) throw new Error(`${path}:${at + 1}: this code block is never closed.`);
    const code = lines.slice(at + 1, end).map((inner) => inner.slice(indent!.length));
    blocks.push({ language: language!, code: code.join('\n'), line: at + 1, marks });
    marks = [];
    at = end;
  }
  return { path, blocks, prose: prose.join('\n') };
}
