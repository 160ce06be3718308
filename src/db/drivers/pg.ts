import { EventEmitter } from 'node:events';
import { original, read, replace, type Method } from '../foreign-objects';
import type { Driver } from './driver';
import { PgGuard, type PgClient } from './pg-guard';
import { inCallerContext, promised, type Done, type Gate, type Statement } from './statement';

/** An object that speaks the protocol itself, such as a cursor, a query stream or a COPY. */
type Submittable = Record<string, unknown>;

/** How `pg` tells a submittable of the server's answers. The last two are its end. */
const HANDLERS = [
  'handleRowDescription',
  'handleDataRow',
  'handlePortalSuspended',
  'handleCommandComplete',
  'handleCopyInResponse',
  'handleCopyData',
  'handleReadyForQuery',
  'handleError',
];
/** What a stand-in passes on from the real client. None of it reaches the server. */
const HARMLESS = [
  ...['escapeIdentifier', 'escapeLiteral', 'getTypeParser', 'setTypeParser', 'getTransactionStatus'],
  ...['processID', 'host', 'port', 'database', 'user', 'connectionParameters'],
];

const blank = (): object => ({ command: '', rowCount: null, oid: null, rows: [], fields: [] });

function textOf(config: unknown): string {
  const text = typeof config === 'string' ? config : (read(config, 'text') ?? read(config, 'cursor', 'text'));
  return typeof text === 'string' ? text : '';
}

function submitted(send: Method, args: unknown[], submittable: Submittable): Statement {
  const fail = original(submittable, 'handleError');
  let done: Done | undefined;
  let ended = false;
  const handlers = HANDLERS.filter((name) => typeof submittable[name] === 'function').map((name): [string, Method] => {
    const handle = inCallerContext(original(submittable, name));
    if (name !== 'handleError' && name !== 'handleReadyForQuery') return [name, handle];
    const end: Method = (...details) => {
      if (name === 'handleError' && ended) return;
      ended = true;
      done?.(name === 'handleError' ? (details[0] as Error) : undefined);
      handle(...details);
    };
    return [name, end];
  });
  replace(submittable, Object.fromEntries(handlers));
  submittable.callback ??= args.find((arg) => typeof arg === 'function');
  const statement: Statement = {
    sql: textOf(submittable),
    start(whenDone) {
      done = whenDone;
      send(submittable);
    },
    settle(error) {
      if (ended) return;
      ended = true;
      fail(error ?? new Error('A statement that controls the transaction cannot be streamed.'));
    },
  };
  if (typeof submittable.read !== 'function' && typeof submittable.pipe !== 'function') return statement;
  const state = (): unknown => submittable.state ?? read(submittable, 'cursor', 'state');
  return {
    ...statement,
    reading: () => !ended && submittable.destroyed !== true && state() !== 'done',
    paused: () => state() !== 'busy',
  };
}

/** `client.query` in each of its forms, through `gate`. */
export function gatedQuery(client: object, gate: Gate): Method {
  const send = original(client, 'query');
  return (...args) => {
    const [config, values] = args;
    if (typeof read(config, 'submit') === 'function') {
      gate(submitted(send, args, config as Submittable));
      return config;
    }
    const given = args.find((arg) => typeof arg === 'function') ?? read(config, 'callback');
    if (typeof given !== 'function') return promised(gate, textOf(config), () => send(config, values), blank);
    const callback = inCallerContext(given as Method);
    gate({
      sql: textOf(config),
      start(done) {
        const answer = (error: Error | null, result: unknown): void => done(error ?? undefined, result);
        send(config, values === given ? undefined : values, answer);
      },
      settle: (error, result) => (error === undefined ? callback(null, result ?? blank()) : callback(error)),
    });
    return undefined;
  };
}

class StandIn extends EventEmitter {
  readonly #client: object;

  static {
    for (const name of HARMLESS) {
      Object.defineProperty(this.prototype, name, {
        get(this: StandIn): unknown {
          const member = read(this.#client, name);
          return typeof member === 'function' ? member.bind(this.#client) : member;
        },
      });
    }
  }

  constructor(
    client: object,
    public query: Method,
    public release: () => void,
  ) {
    super();
    this.#client = client;
  }

  end(): Promise<void> {
    return Promise.resolve().then(this.release);
  }
}

export const pg: Driver = {
  dialect: 'postgres',
  owns: (value): value is object =>
    typeof value === 'object' && value !== null && 'processID' in value && 'query' in value,
  guard: (client) => new PgGuard(client as PgClient),
  methods: (client, gate) => ({ query: gatedQuery(client, gate) }),
  standIn: (client, gate, release) => new StandIn(client, gatedQuery(client, gate), release),
};
