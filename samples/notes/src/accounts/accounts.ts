import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { Injectable } from 'holdfast';

export interface Member {
  readonly name: string;
}

interface Account extends Member {
  readonly salt: Buffer;
  readonly hash: Buffer;
}

const derive = promisify<string, Buffer, number, Buffer>(scrypt);
const hashOf = (password: string, salt: Buffer): Promise<Buffer> => derive(password.normalize(), salt, 32);

@Injectable()
export class Accounts {
  readonly #byName = new Map<string, Account>();

  /** The new member, or nothing when the name is taken. */
  async add(name: string, password: string): Promise<Member | undefined> {
    const salt = randomBytes(16);
    const hash = await hashOf(password, salt);
    if (this.#byName.has(name.toLowerCase())) return undefined;
    this.#byName.set(name.toLowerCase(), { name, salt, hash });
    return { name };
  }

  async verify(name: string, password: string): Promise<Member | undefined> {
    const account = this.#byName.get(name.toLowerCase());
    // An unknown name takes as long as a wrong password.
    const hash = await hashOf(password, account?.salt ?? randomBytes(16));
    return account && timingSafeEqual(hash, account.hash) ? { name: account.name } : undefined;
  }
}
