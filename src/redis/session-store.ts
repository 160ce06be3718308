import { createHash } from 'node:crypto';
import { SessionStore } from '../stores/session-store';
import { expiry, type Connection } from './connection';

export class RedisSessionStore extends SessionStore {
  readonly #redis: Connection;
  readonly #prefix: string;

  constructor(redis: Connection, prefix: string) {
    super();
    this.#redis = redis;
    this.#prefix = prefix;
  }

  async get(id: string): Promise<string | undefined> {
    const key = this.#key(id);
    return (await this.#redis.run((client) => client.getBuffer(key)))?.toString();
  }

  async set(id: string, data: string, ttl: number): Promise<void> {
    const key = this.#key(id);
    await this.#redis.run((client) => client.set(key, data, 'PX', expiry(ttl)));
  }

  async replace(id: string, data: string, ttl: number): Promise<boolean> {
    const key = this.#key(id);
    return (await this.#redis.run((client) => client.set(key, data, 'PX', expiry(ttl), 'XX'))) !== null;
  }

  async delete(id: string): Promise<void> {
    const key = this.#key(id);
    await this.#redis.run((client) => client.del(key));
  }

  /** A session's id is a credential, so neither a dump of Redis nor a logged command may show it. */
  #key(id: string): string {
    return this.#prefix + createHash('sha256').update(id).digest('base64url');
  }
}
