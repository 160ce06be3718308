import type { Problems } from '../errors/problems';
import type { RouteEntry } from '../routing/route-entry';
import type { CacheOptions } from './settings';

/** The nearest cache replaces an inherited one whole, which is easy to take for a merge. */
export function warnOfDroppedOptions({ declared, info }: RouteEntry, problems: Problems): void {
  const all = declared.filter(({ key }) => key === 'cache');
  const caches = all
    .slice(all.findLastIndex(({ value }) => value === false) + 1)
    .map(({ value, where }) => ({ options: value as CacheOptions, where }));
  const nearest = caches.at(-1);
  if (nearest === undefined) return;

  const prefixed = caches.findLast(({ options }) => options.prefix !== undefined);
  const prefix = prefixed?.options.prefix;
  if (prefixed !== undefined && prefixed !== nearest && prefix) {
    problems.warn(
      'DROPPED_CACHE_PREFIX',
      nearest.where,
      `its cache replaces that of ${prefixed.where} and has no \`prefix\`, so delete('${prefix}') misses its entries.`,
      `Add prefix: '${prefix}', or prefix: '' if it is to have none.`,
    );
  }

  // Where authentication is on, a missing key is a problem. Where it was switched off, the key went with it.
  if (info.auth !== 'none' || declared.some(({ key }) => key === 'auth' || key === 'authorize')) return;
  const keyed = caches.findLast(({ options }) => 'key' in options);
  if (keyed === undefined || keyed === nearest || keyed.options.key === undefined) return;
  problems.warn(
    'DROPPED_CACHE_PREFIX',
    nearest.where,
    `its cache replaces that of ${keyed.where} and has no \`key\`, so it may share what that key keeps apart.`,
    'Add the same key, or key: undefined if it is to have none.',
  );
}
