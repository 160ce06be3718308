import type { App, Context } from 'holdfast';

export const get = (path: string, handler: (ctx: Context) => unknown, settings: object = {}) => ({
  method: 'GET',
  path,
  handler,
  ...settings,
});

/** The samples of a Prometheus text, by their name and labels as written. */
export function samplesOf(text: string): Record<string, number> {
  const lines = text.split('\n').filter((line) => line !== '' && !line.startsWith('#'));
  const samples = lines.map((line) => [line.slice(0, line.lastIndexOf(' ')), Number(line.split(' ').at(-1))]);
  expect(new Set(samples.map(([name]) => name)).size).toBe(samples.length);
  return Object.fromEntries(samples);
}

export const scrape = async (app: App) => samplesOf((await app.inject('/metrics')).body);

/** The samples of one metric, by their labels. */
export function only(samples: Record<string, number>, name: string): Record<string, number> {
  const own = Object.entries(samples).filter(([key]) => key.startsWith(`${name}{`));
  return Object.fromEntries(own.map(([key, value]) => [key.slice(name.length + 1, -1), value]));
}
