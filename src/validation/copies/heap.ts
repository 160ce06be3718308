import type { Session } from 'node:inspector';

const HANDOVER = 'holdfast.heap';

/**
 * Every live object that passes `test`, or `undefined` where the heap cannot be searched. It takes a full garbage
 * collection. The inspector's session is within the process, and opens no port.
 */
export function searchHeap<T>(test: (value: unknown) => value is T): T[] | undefined {
  const witness = {};
  let found: T[] | undefined;
  const receive = (objects: readonly unknown[]): void => {
    // Only one context is searched, and under a test runner that may not be ours.
    if (objects.includes(witness)) found = objects.filter(test);
  };
  let session: Session | undefined;
  try {
    Reflect.set(globalThis, Symbol.for(HANDOVER), receive);
    const inspector = require('node:inspector') as typeof import('node:inspector');
    session = new inspector.Session();
    session.connect();
    const { result } = ask(session, 'Runtime.evaluate', { expression: 'Object.prototype' });
    const { objects } = ask(session, 'Runtime.queryObjects', { prototypeObjectId: result?.objectId });
    const functionDeclaration = `function () { globalThis[Symbol.for('${HANDOVER}')](this); }`;
    ask(session, 'Runtime.callFunctionOn', { objectId: objects?.objectId, functionDeclaration, silent: true });
    return found;
  } catch {
    return undefined;
  } finally {
    session?.disconnect();
    Reflect.deleteProperty(globalThis, Symbol.for(HANDOVER));
  }
}

type Answer = Partial<Record<'result' | 'objects', { readonly objectId?: string }>>;

/** A session on its own thread answers before `post` returns. */
function ask(session: Session, method: string, parameters: object): Answer {
  let answer: Answer = {};
  session.post(method, parameters, (_error, given) => (answer = given ?? {}));
  return answer;
}
