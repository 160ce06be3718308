import type { AppState } from '../pipeline/app-state';
import { detached } from '../transactions/scope';
import { isContention, type KeyStore } from './key-store';

const SHORTEST = 1000;
const LONGEST = 60_000;

/** Removes expired keys at start-up, and then as often as the shortest `ttl` calls for, until the app closes. */
export function keepPruning(store: KeyStore, ttl: number, app: AppState): void {
  let timer: NodeJS.Timeout | undefined;
  const prune = async (): Promise<void> => {
    try {
      while (!app.closing && (await store.prune()));
    } catch (error) {
      // Another instance is at the same rows, or a request is.
      if (!isContention(error)) throw error;
    } finally {
      if (!app.closing) timer = setTimeout(start, Math.min(Math.max(ttl, SHORTEST), LONGEST)).unref();
    }
  };
  const start = (): void => app.background(prune(), 'removing expired idempotency keys');
  app.onClosing(() => clearTimeout(timer));
  detached(start);
}
