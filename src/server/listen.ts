import type { FastifyInstance } from 'fastify';
import { problem, StartupError } from '../errors/problems';
import { messageOf } from '../errors/status-of';
import { unknownKeys } from '../errors/suggestions';

type Address = { readonly port: number; readonly host?: string | undefined };

const FIXES: Readonly<Record<string, readonly [cause: string, fix: string]>> = {
  EADDRINUSE: ['the port is already in use.', 'Stop the program that has it, or choose another port.'],
  EACCES: ['this user may not open the port.', 'Choose a port from 1024 up.'],
  EADDRNOTAVAIL: ['this machine has no such address.', "Give one of its own, or '0.0.0.0' for all."],
};

export async function listen(fastify: FastifyInstance, address: number | Address): Promise<string> {
  const { port, host = 'localhost' } = Object(address) === address ? (address as Address) : { port: address as number };
  const misspelt =
    Object(address) === address ? unknownKeys('LISTEN_FAILED', 'listen', address as Address, ['port', 'host']) : [];
  if (misspelt.length > 0) throw new StartupError(misspelt);
  const fail = (cause: string, fix: string, error?: unknown): StartupError =>
    new StartupError([problem('LISTEN_FAILED', `${host}:${port}`, cause, fix)], { cause: error });
  // Node would take text that is no number for the path of a socket file.
  if (!/^\d+$/.test(String(port)) || port > 65535) throw fail('that is not a port.', 'Give a number from 0 to 65535.');
  try {
    // For 'localhost' Fastify opens a second, hidden server, which shutdown could not drain.
    return await fastify.listen({ port: Number(String(port)), host: host === 'localhost' ? '127.0.0.1' : host });
  } catch (error) {
    const other = [messageOf(error) ?? 'listening failed.', 'Check the host and the port.'] as const;
    throw fail(...(FIXES[(error as NodeJS.ErrnoException).code ?? ''] ?? other), error);
  }
}
