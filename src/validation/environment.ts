import { readFileSync, statSync } from 'node:fs';
import type { Problems } from '../errors/problems';

type Environment = Readonly<Record<string, string | undefined>>;

const RESAVE = 'Save the file as UTF-8, with one NAME=value on each line.';

/**
 * Reads variables in spite of Node's parser of `.env` files. That takes all from the end of one value to the next `=`
 * as a name, with any byte order mark, line of blanks or indented comment, and it trims spaces but not tabs.
 */
export class Variables {
  readonly #oddNames: readonly string[];
  readonly #files: readonly string[];

  constructor(
    private readonly environment: Environment,
    private readonly problems: Problems,
  ) {
    this.#oddNames = Object.keys(environment).filter((name) => /\W/.test(name));
    this.#files = environment === process.env ? envFiles() : [];
  }

  read(variable: string, where: string): string | undefined {
    const refuse = (cause: string, fix: string): void => this.problems.add('INVALID_CONFIG', where, cause, fix);
    const exact = this.environment[variable];
    const spoilt = this.#oddNames.filter((name) => meantBy(name) === variable);
    const names = exact === undefined ? spoilt : [variable, ...(this.#overruled(variable, exact) ? spoilt : [])];
    const [value, other] = new Set(names.map((name) => this.#valueOf(name, variable)));
    if (other !== undefined) {
      const cause = `${variable} is set more than once, and Node has misread one of the lines.`;
      refuse(cause, 'Keep one, or remove the byte order mark, the blanks or the indented comment before the other.');
    } else if (value === undefined) {
      const fault = this.#whyUnset(variable);
      if (fault !== undefined) refuse(`${variable} could not be read: ${fault}.`, RESAVE);
    } else if (value.includes('\uFFFD') && this.#files.some((text) => text.includes(value))) {
      refuse(`${variable} could not be read: its .env file is not in UTF-8.`, RESAVE);
    } else if (this.#files.some((text) => hasBareReturns(text) && text.replaceAll('\r', '').includes(value))) {
      refuse(`${variable} could not be read: ${BARE_RETURNS}.`, RESAVE);
    }
    return value;
  }

  /** Blanks around a value are dropped only where they are known to have stood outside quotes. */
  #valueOf(name: string, variable: string): string | undefined {
    const value = this.environment[name];
    if (typeof value !== 'string' || value === value.trim()) return value;
    if (name === name.trimEnd() && !this.#written(variable).includes(value.trim())) return value;
    return unquote(value.trim());
  }

  /** Whether `value` is from a line of a file that a later line should have replaced. */
  #overruled(variable: string, value: string): boolean {
    const values = this.#written(variable).map(unquote);
    return values.includes(value) && values.at(-1) !== value;
  }

  /** What follows the `=` on each of the variable's lines, with its quotes and without a comment. */
  #written(variable: string): string[] {
    return this.#files
      .flatMap((text) => text.split('\n'))
      .flatMap((line) => {
        const [, name = '', value = ''] = /^([^=]*)=\s*((["'`]).*?\3|[^#]*)/.exec(line) ?? [];
        return meantBy(name) === variable ? value.trim() : [];
      });
  }

  #whyUnset(variable: string): string | undefined {
    // A byte order mark of UTF-16 is two bytes that UTF-8 does not allow.
    if (
      this.#oddNames.some((name) => name.startsWith('\uFFFD\uFFFD')) ||
      this.#files.some((text) => text.includes('\0'))
    )
      return 'a .env file is in UTF-16, which Node does not read';
    if (this.#files.some(hasBareReturns)) return BARE_RETURNS;
    const lines = [...this.#oddNames, ...this.#files].flatMap((text) => text.split('\n'));
    const misformed = lines.some((line) => {
      const [, shell, name, colon] = /^(set\s+|\$env:)?(\w+)\s*(:)?/i.exec(line.trim()) ?? [];
      return name === variable && (shell ?? colon) !== undefined;
    });
    return misformed ? `its line in a .env file does not have the form ${variable}=value` : undefined;
  }
}

const BARE_RETURNS = 'the lines of a .env file end in a carriage return alone, which Node does not take as an end';

function unquote(text: string): string {
  return text.replace(/^(["'`])(.*)\1$/s, '$2');
}

function hasBareReturns(text: string): boolean {
  return /\r[^\r\n]*=/.test(text);
}

/** `trim` drops a byte order mark too. A name that was commented out keeps its `#`, and so matches no variable. */
function meantBy(name: string): string {
  return name
    .slice(name.lastIndexOf('\n') + 1)
    .trim()
    .replace(/^export\s+/, '');
}

/** The text of each file that Node was started with. */
function envFiles(): string[] {
  return process.execArgv.flatMap((argument, index, all) => {
    const match = /^--env-file(?:-if-exists)?(?:=(.+))?$/.exec(argument);
    try {
      const path = match && (match[1] ?? all[index + 1]);
      // Reading a pipe a second time could wait for ever.
      return path && statSync(path).isFile() ? readFileSync(path, 'utf8') : [];
    } catch {
      return [];
    }
  });
}
