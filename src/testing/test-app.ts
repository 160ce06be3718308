import type { RootModule } from '../app/app-plan';
import { startApp, type App } from '../app/create-app';
import type { AppOptions } from '../app/options';
import type { Provider } from '../modules/provider';

export interface TestAppOptions extends AppOptions {
  /** Providers that replace those with the same token, in whichever module. */
  readonly overrides?: readonly Provider[];
}

/** One line of the log, with its level by name. */
export interface LogLine {
  readonly level: 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'fatal';
  readonly msg?: string;
  readonly [field: string]: unknown;
}

export interface TestApp extends App {
  /** Every line from `debug` up, unless the option `logger` sends them elsewhere. */
  readonly logs: LogLine[];
}

/**
 * `createApp` for tests: it replaces providers, keeps the log in memory and leaves signals alone.
 *
 * @example
 * const app = await createTestApp(AppModule, { overrides: [{ provide: Mailer, useValue: fakeMailer }] });
 * const response = await app.inject({ method: 'POST', url: '/users', payload: { email: 'a@example.com' } });
 */
export async function createTestApp(
  root: RootModule,
  { overrides = [], ...options }: TestAppOptions = {},
): Promise<TestApp> {
  const logs: LogLine[] = [];
  const memory = {
    level: 'debug',
    formatters: { level: (level: string) => ({ level }) },
    stream: { write: (line: string) => void logs.push(JSON.parse(line) as LogLine) },
  };
  const { logger = {} } = options;
  const own = typeof logger === 'boolean' || ['child', 'stream', 'transport', 'file'].some((key) => key in logger);
  const shutdown = { signals: false, ...options.shutdown };
  const app = await startApp(
    root,
    { ...options, shutdown, logger: own ? logger : Object.assign(memory, logger) },
    overrides,
  );
  return Object.assign(app, { logs });
}
