import { mkdtempSync, rmSync } from 'node:fs';
import os from 'node:os';
import { join } from 'node:path';

/** Points the system's temporary folder at an empty one, for the tests of one file. */
export function useScratchTemp(): { path: string } {
  const temp = { path: '' };
  beforeAll(() => {
    temp.path = mkdtempSync(join(os.tmpdir(), 'holdfast-test-'));
    // Jest gives a test a copy of process.env, so setting TMPDIR would not reach Node.
    jest.spyOn(os, 'tmpdir').mockImplementation(() => temp.path);
  });
  afterAll(() => {
    jest.mocked(os.tmpdir).mockRestore();
    rmSync(temp.path, { recursive: true, force: true });
  });
  return temp;
}

/** Base62 by long division, one digit at a time. */
export function base62(bytes: Buffer): string {
  const alphabet = '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
  let text = '';
  for (let value = BigInt(`0x0${bytes.toString('hex')}`); value > 0n; value /= 62n) {
    text = alphabet[Number(value % 62n)] + text;
  }
  const zeros = bytes.findIndex((byte) => byte !== 0);
  return '0'.repeat(zeros === -1 ? bytes.length : zeros) + text;
}
