export interface Output {
  readonly isTTY?: boolean;
  write(text: string): unknown;
}

/** Where a command runs. Results go to `stdout` and all else to `stderr`, so that results can be piped. */
export interface Terminal {
  readonly cwd: string;
  readonly stdout: Output;
  readonly stderr: Output;
}

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 };
type Style = keyof typeof STYLES;

export function hasColour(output: Output): boolean {
  return output.isTTY === true && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
}

export function paint(output: Output, style: Style, text: string): string {
  return hasColour(output) ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
}

export function print(output: Output, text: string, style?: Style): void {
  output.write(`${style ? paint(output, style, text) : text}\n`);
}
