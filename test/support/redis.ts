import { tmpdir } from 'node:os';
import { findProgram, freePort, launch, type Running } from './process';

export interface RedisServer {
  url: string;
  port: number;
  /** Takes the server down. It keeps nothing. */
  stop(): Promise<void>;
  /** Brings it back, empty, on the same port. */
  start(): Promise<void>;
  /** Freezes it: connections stay open and get no answer. */
  pause(): void;
  resume(): void;
  /** Call it in `afterAll`. */
  close(): Promise<void>;
}

/** A throwaway Redis on a free loopback port. */
export async function startRedis(): Promise<RedisServer> {
  const program = findProgram('redis-server', 'redis-server');
  const port = await freePort();
  const args = ['--port', String(port), '--bind', '127.0.0.1', '--save', '', '--dbfilename', `holdfast-${port}.rdb`];
  let running: Running | undefined;

  async function start(): Promise<void> {
    running ??= launch(program, args, { cwd: tmpdir() });
    await running.waitFor(/ready to accept connections/i);
  }

  async function stop(): Promise<void> {
    await running?.stop('SIGKILL');
    running = undefined;
  }

  await start();
  return {
    url: `redis://127.0.0.1:${port}`,
    port,
    start,
    stop,
    pause: () => void running?.child.kill('SIGSTOP'),
    resume: () => void running?.child.kill('SIGCONT'),
    close: stop,
  };
}
