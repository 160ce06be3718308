import { existsSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { root } from '../support/process';
import { parsePage, readPages, type Page } from './pages';

const pages = readPages();

/** As GitHub makes them. */
function anchorsOf({ prose }: Page): string[] {
  const seen = new Map<string, number>();
  return [...prose.matchAll(/^#{1,6} +(.+)$/gm)].map(([, heading]) => {
    const text = heading!.replace(/\[(.*?)\]\(.*?\)/g, '$1').trim();
    const slug = text
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-');
    const earlier = seen.get(slug) ?? 0;
    seen.set(slug, earlier + 1);
    return earlier ? `${slug}-${earlier}` : slug;
  });
}

function linksOf({ path, prose }: Page): { file: string; anchor?: string }[] {
  const text = prose.replace(/(`+).*?\1/g, 'code');
  return [...text.matchAll(/\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)|(?:src|href)="([^"]+)"/gm)]
    .map((match) => (match[1] ?? match[2] ?? match[3])!)
    .filter((target) => !/^[a-z]+:/.test(target))
    .map((target) => {
      const [file, anchor] = decodeURI(target).split('#');
      return { file: file ? posix.join(posix.dirname(path), file) : path, anchor };
    });
}

function brokenLinks(page: Page): string[] {
  return linksOf(page).flatMap(({ file, anchor }) => {
    if (!existsSync(join(root, file))) return [`${page.path}: no file ${file}`];
    if (!anchor || !file.endsWith('.md')) return [];
    const target = parsePage(file, readFileSync(join(root, file), 'utf8'));
    return anchorsOf(target).includes(anchor) ? [] : [`${page.path}: no heading #${anchor} in ${file}`];
  });
}

test('every link leads to a file and a heading that exist', () => {
  expect(pages.flatMap(brokenLinks)).toEqual([]);
});

test('the README links to every page of the manual', () => {
  const linked = pages
    .filter(({ path }) => path === 'README.md')
    .flatMap(linksOf)
    .map(({ file }) => file);
  expect(pages.map(({ path }) => path).filter((path) => path.startsWith('docs/') && !linked.includes(path))).toEqual(
    [],
  );
});

test('a missing file or heading is noticed, and code is not taken for a link', () => {
  const page = parsePage('docs/x.md', '[a](gone.md) [b](../README.md#gone) `[c](code.md)` [d](../LICENSE)');
  expect(brokenLinks(page)).toEqual(['docs/x.md: no file docs/gone.md', 'docs/x.md: no heading #gone in README.md']);
});
