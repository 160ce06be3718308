import { EventEmitter } from 'node:events';
import { hasMethods, original, read, replace, type Method } from '../foreign-objects';
import type { Driver } from './driver';
import { MysqlGuard, type MysqlConnection } from './mysql-guard';
import { inCallerContext, type Gate, type Statement } from './statement';

/** What `query` and `execute` return: it calls `onResult`, or else emits its rows. */
interface Command extends EventEmitter {
  readonly sql?: unknown;
  onResult?: Method | undefined;
  _connection?: object;
}

type Answer = (error: Error | null, rows?: unknown, fields?: unknown) => void;

const HARMLESS = ['escape', 'escapeId', 'format', 'raw'];
const BLANK = { affectedRows: 0, insertId: 0, warningStatus: 0 };

function commandFor(connection: object, args: unknown[]): Command {
  const [sql, values, callback] = args;
  if (hasMethods(sql, 'emit', 'stream')) return sql as Command;
  const create = read(connection, 'constructor', 'createQuery') as Method;
  return create(sql, values, callback, read(connection, 'config')) as Command;
}

/** `send` is given the callback that the real command must have. */
function withCallback(command: Command, send: (answer: Answer) => void): Statement {
  const callback = inCallerContext(command.onResult as Method);
  // A pool releases its connection on 'end', which must come once, also for a command that is never sent.
  let ended = false;
  let fields: unknown;
  command.once('end', () => (ended = true));
  return {
    sql: String(command.sql),
    start: (done) =>
      send((error, rows, columns) => {
        fields = columns;
        done(error ?? undefined, rows);
      }),
    settle(error, rows) {
      if (!ended) command.emit('end');
      if (error === undefined) callback(null, rows ?? BLANK, fields);
      else callback(error);
    },
  };
}

function withEvents(command: Command, send: () => void): Statement {
  const stream = original(command, 'stream');
  // A pool's caller has its stream before the command gets here. One that is destroyed takes its listeners off.
  const hasReader = (): boolean => command.listenerCount('result') > 0 && command.listenerCount('fields') > 0;
  let streamed = hasReader();
  let ended = false;
  replace(command, {
    emit: inCallerContext(original(command, 'emit')),
    stream(...args: unknown[]) {
      streamed = true;
      return stream(...args);
    },
  });
  return {
    sql: String(command.sql),
    start(done) {
      const end = (error?: Error): void => {
        ended = true;
        done(error);
      };
      command.prependOnceListener('end', end).prependListener('error', end);
      send();
    },
    settle(error) {
      if (ended) return;
      ended = true;
      if (error !== undefined && command.listenerCount('error') > 0) command.emit('error', error);
      command.emit('end');
    },
    reading: () => (streamed ? !ended && hasReader() : undefined),
    paused: () => read(command, '_connection', '_paused') === true,
  };
}

function methods(connection: object, gate: Gate): { query: Method; execute: Method } {
  const [query, execute] = [original(connection, 'query'), original(connection, 'execute')];
  return {
    query(...args) {
      const command = commandFor(connection, args);
      const send = (answer?: Answer): void => void query(Object.assign(command, { onResult: answer }));
      gate(command.onResult === undefined ? withEvents(command, send) : withCallback(command, send));
      return command;
    },
    // The driver makes this command only as it sends it, so the caller gets a likeness.
    execute(...args) {
      const command = commandFor(connection, args);
      const [sql, values] = args.map((arg) => (typeof arg === 'function' ? undefined : arg));
      const relay = (): void => {
        const real = execute(sql, values) as Command;
        command._connection = connection;
        for (const event of ['fields', 'result', 'error', 'end']) real.on(event, command.emit.bind(command, event));
      };
      const send = (answer: Answer): void => void execute(sql, values, answer);
      gate(command.onResult === undefined ? withEvents(command, relay) : withCallback(command, send));
      return command;
    },
  };
}

function standIn(connection: object, gate: Gate, release: () => void): object {
  const { query, execute } = methods(connection, gate);
  const self = new EventEmitter() as EventEmitter & Record<string, unknown>;
  for (const name of HARMLESS) self[name] = (read(connection, name) as Method | undefined)?.bind(connection);
  return Object.assign(self, {
    config: read(connection, 'config'),
    threadId: read(connection, 'threadId'),
    query,
    execute,
    release,
    destroy: release,
    end(callback?: () => void) {
      release();
      callback?.();
    },
    beginTransaction: (callback: unknown) => query('START TRANSACTION', callback),
    commit: (callback: unknown) => query('COMMIT', callback),
    rollback: (callback: unknown) => query('ROLLBACK', callback),
    ping: (callback: unknown) => query('DO 0', callback),
    // The driver's own statement would keep the real connection. `execute` prepares and caches by itself.
    prepare(sql: unknown, callback: Method) {
      const statement = {
        execute: (...args: unknown[]) => execute(sql, ...args),
        close: () => undefined,
        _connection: self,
      };
      process.nextTick(callback, null, statement);
    },
    unprepare: () => undefined,
    promise: (...args: unknown[]) => (read(connection, 'promise') as Method).apply(self, args),
  });
}

export const mysql: Driver = {
  dialect: 'mysql',
  owns: (value): value is object => hasMethods(value, 'query', 'execute', 'promise', 'addCommand'),
  guard: (connection) => new MysqlGuard(connection as MysqlConnection),
  methods,
  standIn,
};
