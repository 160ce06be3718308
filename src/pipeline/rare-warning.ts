import type { Context } from './context';

/** Logs `message` once in ten seconds at most: an outage would otherwise add a line for every request. */
export function rareWarning(message: string): (ctx: Context, err?: unknown) => void {
  let last = -Infinity;
  return (ctx, err) => {
    const now = performance.now();
    if (now - last < 10_000) return;
    last = now;
    ctx.log.warn({ err }, message);
  };
}
