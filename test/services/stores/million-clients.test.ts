import { join } from 'node:path';
import { BUILD_TIMEOUT, built } from '../../support/built';
import { runOk } from '../../support/process';

it(
  'a million one-off clients leave the three memory stores under 100 MB together',
  async () => {
    await built();
    const { stdout } = await runOk(process.execPath, ['--expose-gc', join(__dirname, 'million-clients.js')]);
    const { bytes, last } = JSON.parse(stdout);
    expect(bytes).toBeLessThan(100e6);
    expect(last).toEqual([3, '{"user":999999}', 'page 999999']);
  },
  BUILD_TIMEOUT,
);
