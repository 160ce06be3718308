import type { FastifyReply } from 'fastify';
import type { Plugin, PluginHost } from '../app/plugin';
import { PROBLEM_TYPE } from '../errors/problem-document';
import { problem } from '../errors/problems';
import { isRecord, MAX_TIMER, optional, optionProblems, type Rule } from '../errors/rules';
import type { Token } from '../modules/token';
import { conflicts, PATH } from './endpoints';

/** It fails by throwing, by giving `false` or by running out of time, which aborts `signal`. */
export type HealthCheck = (tools: {
  /** A singleton provider of any module. */
  readonly get: <T>(token: Token<T>) => T;
  readonly signal: AbortSignal;
}) => unknown;

export interface HealthOptions {
  /** What must work for the app to be ready, by name. */
  readonly checks?: Readonly<Record<string, HealthCheck>>;
  /** How long a check may take. The default is 800 ms, within the second that a Kubernetes probe waits. */
  readonly timeout?: number;
  /** The default is `/healthz`; `false` leaves it out. */
  readonly livePath?: string | false;
  /** The default is `/readyz`; `false` leaves it out. */
  readonly readyPath?: string | false;
}

type Verdict = 'ok' | 'failed' | 'timeout';

const WHERE = 'health()';
const RULES: Record<keyof HealthOptions, Rule> = {
  checks: [
    optional((value) => isRecord(value) && Object.values(value).every((check) => typeof check === 'function')),
    'functions by name, such as { database: () => pool.query(…) }',
  ],
  timeout: [
    optional((value) => typeof value === 'number' && value > 0 && value <= MAX_TIMER),
    'a number of milliseconds above 0',
  ],
  livePath: PATH,
  readyPath: PATH,
};

/**
 * Serves `/healthz`, which says that the process answers, and `/readyz`, which runs the checks and fails as soon as
 * shutdown starts.
 *
 * @example
 * health({ checks: { database: ({ get }) => get(Pool).query('select 1') } });
 */
export function health(options: HealthOptions = {}): Plugin {
  const { checks = {}, timeout = 800, livePath = '/healthz', readyPath = '/readyz' } = { ...options };
  return {
    name: 'health',
    check: (routes) => [
      ...optionProblems(WHERE, options, RULES),
      ...conflicts(WHERE, 'livePath', livePath, routes),
      ...conflicts(WHERE, 'readyPath', readyPath, routes),
      ...(livePath !== false && livePath === readyPath
        ? [problem('INVALID_OPTION', WHERE, "'livePath' and 'readyPath' are the same.", 'Change one of them.')]
        : []),
    ],
    setup(host) {
      if (livePath !== false) host.fastify.get(livePath, (_request, reply) => answer(reply, undefined));
      if (readyPath === false) return;
      const runChecks = sharedRun(host, checks, timeout);
      host.fastify.get(readyPath, async (_request, reply) => {
        const verdicts = host.closing ? undefined : await runChecks();
        if (verdicts === undefined || host.closing) return answer(reply, 'SHUTTING_DOWN');
        const ready = Object.values(verdicts).every((verdict) => verdict === 'ok');
        return answer(reply, ready ? undefined : 'NOT_READY', verdicts);
      });
    },
  };
}

function answer(reply: FastifyReply, code: string | undefined, checks?: Record<string, Verdict>): FastifyReply {
  reply.header('cache-control', 'no-store');
  if (code === undefined) return reply.send({ status: 'ok', checks });
  const document = { title: 'Service Unavailable', status: 503, code, requestId: reply.request.id, checks };
  return reply.code(503).type(PROBLEM_TYPE).send(JSON.stringify(document));
}

/** Probes that overlap share one run, so that an open endpoint cannot use up a database's connections. */
function sharedRun(
  host: PluginHost,
  checks: Readonly<Record<string, HealthCheck>>,
  timeout: number,
): () => Promise<Record<string, Verdict>> {
  let running: Promise<Record<string, Verdict>> | undefined;
  const run = async (): Promise<Record<string, Verdict>> => {
    const named = Object.entries(checks).map(
      async ([name, check]) => [name, await verdictOf(host, name, check, timeout)] as const,
    );
    return Object.fromEntries(await Promise.all(named));
  };
  return () => (running ??= run().finally(() => (running = undefined)));
}

async function verdictOf(host: PluginHost, name: string, check: HealthCheck, timeout: number): Promise<Verdict> {
  const controller = new AbortController();
  const { signal } = controller;
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(() => {
      const reason = new Error(`The check took more than ${timeout} ms.`);
      reject(reason);
      controller.abort(reason);
    }, timeout);
  });
  try {
    if ((await Promise.race([check({ get: (token) => host.get(token), signal }), late])) !== false) return 'ok';
    host.log.warn({ check: name }, 'a health check failed');
  } catch (err) {
    host.log.warn({ check: name, err }, 'a health check failed');
  } finally {
    clearTimeout(timer);
  }
  return signal.aborted ? 'timeout' : 'failed';
}
