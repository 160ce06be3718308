import { Module, StartupError, type App, type ModuleOptions } from 'holdfast';
import { build } from '../support/app';

export function moduleOf(name: string, options: ModuleOptions) {
  const type = { [name]: class {} }[name]!;
  Module(options)(type);
  return type;
}

export async function start(options: ModuleOptions): Promise<App> {
  return (await build(options)).app;
}

export async function failure(options: ModuleOptions): Promise<StartupError> {
  const outcome = await start(options).catch((error: unknown) => error);
  if (outcome instanceof StartupError) return outcome;
  throw new Error('Expected a StartupError', { cause: outcome });
}

/** Expects exactly one problem, and gives its message. */
export async function refusal(code: string, options: ModuleOptions): Promise<string> {
  const { problems } = await failure(options);
  expect(problems).toEqual([{ code, message: expect.any(String) }]);
  return problems[0]!.message;
}
