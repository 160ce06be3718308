import type { RequestContext } from '../../pipeline/request-context';
import { refuse } from './input-source';
import type { PageOptions } from './options';

export function pageReader({ perPage: usual, maxPerPage }: Required<PageOptions>): (ctx: RequestContext) => unknown {
  return ({ query }) => {
    const page = count(query.page, 'page') ?? 1;
    const perPage = Math.min(count(query.per_page, 'per_page') ?? usual, maxPerPage);
    if (!Number.isSafeInteger(page * perPage)) refuse('query', 'page', 'is too large');
    return { page, perPage, offset: (page - 1) * perPage };
  };
}

function count(text: string | string[] | undefined, name: string): number | undefined {
  if (text === undefined || text === '') return undefined;
  if (Array.isArray(text)) refuse('query', name, 'must be given only once');
  return /^\d+$/.test(text) && Number(text) > 0
    ? Number(text)
    : refuse('query', name, 'must be a whole number from 1 up');
}
