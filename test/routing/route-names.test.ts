import { BUILD_TIMEOUT, scratchProject, tsc } from '../support/built';
import { run } from '../support/process';

const program = `
import type { Urls } from 'holdfast';
declare module 'holdfast' {
  interface RouteNames { home: []; post: ['year', 'slug'] }
}
declare const urls: Urls;
urls.reverse('home');
urls.reverse('home', {}, { query: { page: 2 } });
urls.reverse('post', { year: 2026, slug: 'hi' });
urls.sign('post', [2026, 'hi'], { expiresIn: 1000 });
// @ts-expect-error an unknown name
urls.reverse('hom');
// @ts-expect-error no parameters
urls.reverse('post');
// @ts-expect-error a missing parameter
urls.reverse('post', { year: 2026 });
// @ts-expect-error a surplus parameter
urls.reverse('post', { year: 2026, slug: 'hi', day: 1 });
// @ts-expect-error a parameter where there are none
urls.reverse('home', { id: 1 });
// @ts-expect-error too short an array
urls.sign('post', [2026]);
// @ts-expect-error a value that may be absent
urls.reverse('post', { year: 2026, slug: undefined });
// @ts-expect-error only a signed link expires
urls.reverse('home', {}, { expiresIn: 1 });
`;

test(
  'augmenting RouteNames makes wrong names and parameters compile errors',
  async () => {
    const project = await scratchProject({ 'names.ts': program });
    try {
      const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'node16', '--types', 'node'];
      expect(await run(process.execPath, [tsc, ...flags, 'names.ts'], { cwd: project.dir })).toMatchObject({
        output: '',
        code: 0,
      });
    } finally {
      await project.remove();
    }
  },
  BUILD_TIMEOUT,
);
