import { ID_FIELDS, textOf } from '../auth/user-id';
import { InternalServerError } from '../errors/statuses';

/** Whose a key is. Each kind of text has its own mark, so that none can pose as another. */
export type Owner = readonly [kind: string, text: string];

const NAMES = ['username', 'email', 'name'];
const LIKE_AN_ID = /(?:^(?:u|uu|gu|o)?|_)id$|[a-z](?:Id|ID|Uuid|UUID)$|_uuid$/;

/** The user, by the fields that rate limits go by. Where those might mix two users up, this refuses. */
export function ownerOfUser(user: unknown): Owner {
  if (typeof user !== 'object' || user === null)
    return ['user', identityIn(user) ?? refuse('the user is no text or number')];
  const has = (field: string): boolean => (Reflect.get(user, field) ?? '') !== '';
  const field = ID_FIELDS.find(has) ?? refuse(`the user has none of: ${ID_FIELDS.join(', ')}`);
  const other = field === 'name' ? Object.keys(user).find((key) => LIKE_AN_ID.test(key)) : undefined;
  if (other !== undefined) refuse(`two users may have one name, and Holdfast does not go by '${other}'`);
  const text = identityIn(Reflect.get(user, field)) ?? refuse(`the user's '${field}' is no text or number`);
  return [NAMES.includes(field) ? field : 'user', text];
}

export function ownerOfScope(scope: unknown): Owner {
  return ['scope', identityIn(scope) ?? refuse('the scope gave no text or number')];
}

/** A missing value that was turned into text would be one owner for everybody. */
function identityIn(value: unknown): string | undefined {
  const text = textOf(value);
  return text === 'undefined' || text === 'null' || text === 'NaN' ? undefined : text;
}

function refuse(cause: string): never {
  const message = `The Idempotency-Key has no owner, because ${cause}. Give @Idempotent a scope that tells clients apart.`;
  throw new InternalServerError(message, { code: 'IDEMPOTENCY_NO_OWNER' });
}
