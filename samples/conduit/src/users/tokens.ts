import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Injectable } from 'holdfast';
import { Config } from '../config/config';

const FORMAT_VERSION = 1;
const LIFETIME_SECONDS = 30 * 24 * 60 * 60;

interface Claims {
  ver: number;
  sub: string;
  exp: number;
}

/** JSON Web Tokens that name a user. They are always HS256: a token's own header is never asked. */
@Injectable()
export class Tokens {
  readonly #key: string;

  constructor(config: Config) {
    this.#key = config.tokenKey ?? storedKey(config.dataDir);
  }

  issue(userId: string): string {
    const claims: Claims = { ver: FORMAT_VERSION, sub: userId, exp: Math.floor(Date.now() / 1000) + LIFETIME_SECONDS };
    return this.#signed(`${encode({ alg: 'HS256', typ: 'JWT' })}.${encode(claims)}`);
  }

  /** The id of the user, unless the token is altered or old. */
  verify(token: string): string | undefined {
    const [header, payload = ''] = token.split('.');
    const [given, expected] = [Buffer.from(token), Buffer.from(this.#signed(`${header}.${payload}`))];
    if (given.length !== expected.length || !timingSafeEqual(given, expected)) return undefined;
    const { ver, sub, exp } = JSON.parse(Buffer.from(payload, 'base64url').toString()) as Claims;
    return ver === FORMAT_VERSION && exp > Date.now() / 1000 ? sub : undefined;
  }

  #signed(content: string): string {
    return `${content}.${createHmac('sha256', this.#key).update(content).digest('base64url')}`;
  }
}

function encode(value: object): string {
  return Buffer.from(JSON.stringify(value)).toString('base64url');
}

/** Made once, so that a restart logs nobody out. */
function storedKey(dataDir: string): string {
  const file = join(dataDir, 'token.key');
  if (!existsSync(file)) {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    writeFileSync(file, randomBytes(32).toString('base64url'), { flag: 'wx', mode: 0o600 });
  }
  const key = readFileSync(file, 'utf8').trim();
  if (key.length < 32) throw new Error(`${file} is damaged. Delete it for a new key, which logs everyone out.`);
  return key;
}
