import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readPages } from '../docs/pages';
import { BUILD_TIMEOUT, scratchProject, tsc, writeFiles } from '../support/built';
import { root, run, runOk } from '../support/process';

test(
  "the architecture page's feature compiles into a copy of the source, and works",
  async () => {
    const { dir, remove } = await scratchProject();
    try {
      for (const name of ['src', 'tsconfig.json']) cpSync(join(root, name), join(dir, name), { recursive: true });
      const blocks = readPages().flatMap((page) => page.blocks.filter(({ marks }) => marks.includes('extends: src')));
      for (const { language, code } of blocks) {
        if (language === 'ts') writeFiles(dir, { [/^\/\/ (.+)/.exec(code)![1]]: code });
        for (const [, file, added, before] of code.matchAll(/^--- (.+)\n\+(.+)\n (.+)/gm)) {
          const text = readFileSync(join(dir, file), 'utf8');
          expect(text).toContain(`\n${before}\n`);
          writeFiles(dir, { [file]: text.replace(`\n${before}\n`, `\n${added}\n${before}\n`) });
        }
      }
      await runOk(process.execPath, [tsc], { cwd: dir });
      await runOk(process.execPath, ['dist/try-sunset.js'], { cwd: dir });
    } finally {
      remove();
    }
  },
  BUILD_TIMEOUT,
);

test(
  "an app's own additions to the settings and events compile beside the features', with library checks on",
  async () => {
    const { dir, remove } = await scratchProject({
      'main.ts': `
      import type { AppEvents, RouteSettings } from 'holdfast';
      declare module 'holdfast' {
        interface RouteSettings { tenant?: string }
        interface AppEvents { readonly mine: number }
      }
      export const settings: RouteSettings = { tenant: 'a', transaction: true, auth: 'none', cache: { ttl: 1 } };
      export const names: (keyof AppEvents)[] = ['mine', 'response', 'rateLimited'];`,
    });
    const flags = ['--noEmit', '--strict', '--module', 'nodenext', '--types', 'node'];
    const { output } = await run(process.execPath, [tsc, ...flags, 'main.ts'], { cwd: dir }).finally(remove);
    expect(output).toBe('');
  },
  BUILD_TIMEOUT,
);
