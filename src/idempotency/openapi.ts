import type { RouteInfo } from '../pipeline/settings';
import { openApiHeader, type OpenApiPart } from '../routing/feature';
import { entryOf } from '../routing/route-entry';
import { keyedMethods } from './settings';

export function describeKeys(route: RouteInfo): OpenApiPart | undefined {
  if (route.idempotent === false) return undefined;
  const { required = false } = route.idempotent;
  const key = {
    name: 'Idempotency-Key',
    in: 'header',
    required,
    description: 'A new random text for each action. Send it again with each retry, and the work is done once.',
    schema: { type: 'string', minLength: 1, maxLength: 255 },
  } as const;
  const wait = { 'Retry-After': openApiHeader('Seconds to wait.', 'integer') };
  return {
    methods: keyedMethods({ method: route.method, where: route.handler, declared: entryOf(route)?.declared ?? [] }),
    extensions: { 'x-idempotent': true },
    parameters: [key],
    headers: { 'Idempotent-Replayed': openApiHeader('`true` when this is the stored response to an earlier request.') },
    causes: {
      400: { description: `The Idempotency-Key is ${required ? 'missing or ' : ''}not valid.` },
      409: { description: 'A request with this Idempotency-Key is still running.', headers: wait },
      422: { description: 'The Idempotency-Key was used for another request.' },
      503: { description: 'The Idempotency-Key could not be checked.' },
    },
  };
}
