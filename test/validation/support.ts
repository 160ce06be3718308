import { bind, StartupError, ValidationError, type BindOptions } from 'holdfast';

/** Each issue as `path: message`; none if the value binds. */
export function issues(type: new () => object, plain: unknown, options?: BindOptions): string[] {
  try {
    bind(type, plain, options);
    return [];
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error;
    return error.errors.map(({ path, message }) => `${path}: ${message}`);
  }
}

/** The message of the start-up problems that a class has. */
export function refusal(type: new () => object): string {
  try {
    bind(type, {});
  } catch (error) {
    if (error instanceof StartupError) return error.message;
  }
  throw new Error(`${type.name} was not refused.`);
}
