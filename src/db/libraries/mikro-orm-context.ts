import { isDeepStrictEqual } from 'node:util';
import type { WriteBuffer } from '../../transactions/attempt';
import { rolledBack } from '../../transactions/failures';
import { hasMethods, read, replace } from '../foreign-objects';

export type Entity = Record<string, unknown>;

interface UnitOfWork {
  getIdentityMap(): Iterable<Entity> & { store(entity: Entity): void; delete(entity: Entity): void };
  getPersistStack(): Set<Entity>;
  getRemoveStack(): Set<Entity>;
  getOrphanRemoveStack(): Set<Entity>;
  clear(): void;
}

export interface EntityManager {
  readonly name: string;
  readonly global: boolean;
  fork(options: object): EntityManager;
  getContext(validate: false): EntityManager;
  getUnitOfWork(useContext: false): UnitOfWork;
  getComparator(): { prepareEntity(entity: Entity): unknown };
  getConnection(): { getKnex(): unknown };
  getDriver(): object;
  getEventManager(): { registerSubscriber(subscriber: object): void };
  flush(): Promise<void>;
  execute(sql: string): Promise<unknown>;
}

const PENDING = ['getPersistStack', 'getRemoveStack', 'getOrphanRemoveStack'] as const;

/** The entities that `em` has now, and a function that tells whether they are still as they are now. */
function remember(em: EntityManager): { readonly known: ReadonlyMap<Entity, unknown>; unchanged(): boolean } {
  const work = em.getUnitOfWork(false);
  const items = (entity: Entity): Entity[][] =>
    ((read(entity, '__meta', 'relations') ?? []) as { name: string }[]).flatMap(({ name }) => {
      const relation = entity[name] as { getItems(check: false): Entity[] };
      return hasMethods(relation, 'getItems') ? [relation.getItems(false)] : [];
    });
  const stateOf = (entity: Entity): unknown => [em.getComparator().prepareEntity(entity), items(entity)];
  const known = new Map([...work.getIdentityMap()].map((entity) => [entity, stateOf(entity)]));
  const unchanged = (): boolean => {
    const gone = (entity: Entity): boolean =>
      read(entity, '__helper', '__managed') !== true || work.getRemoveStack().has(entity);
    return [...known].every(([entity, state]) => !gone(entity) && isDeepStrictEqual(stateOf(entity), state));
  };
  return { known, unchanged };
}

/** The entity manager of one transaction. MikroORM writes only on a flush, and keeps what it has read. */
export class Context implements WriteBuffer {
  readonly em: EntityManager;
  stored = false;
  /** The context that it began in, which gets its entities after a commit. */
  readonly #parent: EntityManager;
  readonly #inherited: ReturnType<typeof remember>;
  /** Whether it took over a `persist` or a `remove` that was not flushed yet. */
  #tookPending = false;
  /** Set when a rollback has left the entities that it took over as they were. */
  #gaveBack = false;

  /** It takes over the entities of `ambient`, the request's own context, such as a user whom a guard has loaded. */
  constructor(
    private readonly root: EntityManager,
    ambient: EntityManager | undefined,
  ) {
    this.#parent = root.getContext(false);
    this.em = root.fork({ useContext: true, clear: this.#parent !== ambient });
    const work = this.em.getUnitOfWork(false);
    for (const name of this.#parent === ambient ? PENDING : []) {
      const pending = this.#parent.getUnitOfWork(false)[name]();
      for (const entity of pending) work[name]().add(entity);
      this.#tookPending ||= pending.size > 0;
      pending.clear();
    }
    // The fork takes each entity in the map for stored, also a new one that has its key already.
    for (const entity of work.getPersistStack()) {
      const state = entity.__helper as { __managed: boolean; __originalEntityData?: unknown };
      state.__managed &&= state.__originalEntityData !== undefined;
    }
    this.#inherited = remember(this.em);
    // A pessimistic lock asks for a transaction. A flush must see none, so that its events fire and it fails as a whole.
    replace(this.em, { isInTransaction: () => read(work, 'working') !== true });
  }

  /** Whether a flush of `entity` by another context would store a part of this one's work. */
  owns(entity: Entity): boolean {
    if (this.stored || (this.#gaveBack && this.#inherited.known.has(entity))) return false;
    const work = this.em.getUnitOfWork(false);
    return work.getPersistStack().has(entity) || [...work.getIdentityMap()].includes(entity);
  }

  flush(): Promise<void> {
    // MikroORM would queue this one, and never answer it should the first fail.
    const busy = read(this.root.getContext(false).getUnitOfWork(false), 'working') === true;
    return busy ? Promise.reject(rolledBack('a flush was not awaited, and was still running.')) : this.root.flush();
  }

  mark(): () => boolean {
    const em = this.root.getContext(false);
    const before = remember(em);
    return () => {
      const work = em.getUnitOfWork(false);
      const unchanged = before.unchanged();
      const entities = work.getIdentityMap();
      for (const entity of [...entities]) if (!before.known.has(entity)) entities.delete(entity);
      // A new entity with the key of one of these has taken its place.
      for (const entity of before.known.keys()) entities.store(entity);
      for (const name of PENDING) work[name]().clear();
      return unchanged;
    };
  }

  keep(): void {
    this.stored = true;
    if (this.#parent.global) return;
    const entities = this.#parent.getUnitOfWork(false).getIdentityMap();
    const before = [...entities];
    for (const entity of before) entities.delete(entity);
    const managed = [...this.em.getUnitOfWork(false).getIdentityMap(), ...before].filter(
      (entity) => !this.#inherited.known.has(entity) || read(entity, '__helper', '__managed') === true,
    );
    for (const entity of managed) entities.store(entity);
  }

  abandon(): boolean {
    this.#gaveBack = !this.#tookPending && this.#inherited.unchanged();
    // Or a later flush of the request's context would store what was rolled back.
    if (!this.#gaveBack) this.#parent.getUnitOfWork(false).clear();
    return this.#gaveBack;
  }
}
