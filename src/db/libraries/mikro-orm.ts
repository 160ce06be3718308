import { isDeepStrictEqual } from 'node:util';
import { rolledBack } from '../../transactions/failures';
import { noteUse } from '../../transactions/inner-units';
import { detached, Outside, scopes } from '../../transactions/scope';
import type { WriteBuffer } from '../../transactions/work';
import { findLoan } from '../lending/loan';
import { hasMethods, read } from '../members';
import { knexDatabase } from './knex';
import { NO_REPLICAS, unknownDriver, type Library } from './seam';

type Entity = Record<string, unknown>;

interface UnitOfWork {
  getIdentityMap(): Iterable<Entity> & { store(entity: Entity): void; delete(entity: Entity): void };
  getPersistStack(): Set<Entity>;
  getRemoveStack(): Set<Entity>;
  getOrphanRemoveStack(): Set<Entity>;
  clear(): void;
}

interface EntityManager {
  readonly name: string;
  fork(options: object): EntityManager;
  getContext(validate: false): EntityManager;
  getUnitOfWork(useContext: false): UnitOfWork;
  getComparator(): { prepareEntity(entity: Entity): unknown };
  getConnection(): { getKnex(): unknown };
  flush(): Promise<void>;
  execute(sql: string): Promise<unknown>;
}

type FindContext = (name: string) => EntityManager | undefined;

interface Orm {
  readonly em: EntityManager;
  readonly config: { get(key: string): unknown; set(key: string, value: unknown): void };
}

/** For each ORM, how it found its context before: by `RequestContext`, unless the user said otherwise. */
const ambientContexts = new WeakMap<Orm, FindContext>();

/** Gives a function that tells whether the entities that `em` has now are still as they are now. */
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
class Context implements WriteBuffer {
  readonly em: EntityManager;
  readonly #root: EntityManager;
  /** The request's own context, whose entities the transaction takes over, such as a user whom a guard has loaded. */
  readonly #ambient: EntityManager | undefined;
  readonly #asInherited: () => boolean;

  constructor(root: EntityManager, ambient: EntityManager | undefined) {
    this.#root = root;
    this.#ambient = root.getContext(false) === ambient ? ambient : undefined;
    this.em = root.fork({ useContext: true, clear: this.#ambient === undefined });
    const inherited = remember(this.em);
    this.#asInherited = () => inherited.unchanged();
  }

  flush(): Promise<void> {
    // MikroORM would queue this one, and never answer it should the first fail.
    const busy = read(this.#root.getContext(false).getUnitOfWork(false), 'working') === true;
    return busy ? Promise.reject(rolledBack('a flush was not awaited, and was still running.')) : this.#root.flush();
  }

  mark(): () => boolean {
    const em = this.#root.getContext(false);
    const before = remember(em);
    return () => {
      const work = em.getUnitOfWork(false);
      const unchanged = before.unchanged();
      const entities = work.getIdentityMap();
      for (const entity of [...entities]) if (!before.known.has(entity)) entities.delete(entity);
      // A new entity with the key of one of these has taken its place.
      for (const entity of before.known.keys()) entities.store(entity);
      for (const stack of [work.getPersistStack(), work.getRemoveStack(), work.getOrphanRemoveStack()]) stack.clear();
      return unchanged;
    };
  }

  abandon(): boolean {
    if (this.#asInherited()) return true;
    // Or a later flush of the request's context would store what was rolled back.
    this.#ambient?.getUnitOfWork(false).clear();
    return false;
  }
}

function knexOf({ em }: Orm): unknown {
  return em.getConnection().getKnex();
}

function followTransactions(orm: Orm): FindContext {
  const ambient = orm.config.get('context') as FindContext;
  const outsiders = new WeakMap<Outside, EntityManager>();
  orm.config.set('context', (name: string) => {
    const scope = scopes.getStore();
    if (scope instanceof Outside) {
      const em = outsiders.get(scope) ?? detached(() => orm.em.fork({ useContext: true }));
      outsiders.set(scope, em);
      return em;
    }
    const found = scope && findLoan(knexDatabase(knexOf(orm)), scope);
    if (!(found?.loan.buffer instanceof Context)) return ambient(name);
    noteUse(found.unit);
    return found.loan.buffer.em;
  });
  ambientContexts.set(orm, ambient);
  return ambient;
}

export const mikroOrm: Library = {
  name: 'MikroORM',
  is: (value) => hasMethods(read(value, 'em'), 'fork', 'flush') && hasMethods(read(value, 'config'), 'get', 'set'),
  seam(value) {
    const orm = value as Orm;
    if (!hasMethods(orm.em.getConnection(), 'getKnex')) {
      throw new TypeError('it has no Knex inside. Holdfast knows version 6, with @mikro-orm/postgresql.');
    }
    const driver = read(knexOf(orm), 'client', 'driverName');
    if (driver !== 'pg') throw unknownDriver(driver, '@mikro-orm/postgresql');
    if (read(orm.config.get('replicas'), 'length')) throw new TypeError(NO_REPLICAS);
    const ambient = ambientContexts.get(orm) ?? followTransactions(orm);
    return {
      database: () => knexDatabase(knexOf(orm)),
      buffer: () => new Context(orm.em, ambient(orm.em.name)),
      probe(sql) {
        const { buffer } = findLoan(knexDatabase(knexOf(orm)), scopes.getStore())?.loan ?? {};
        if (orm.em.getContext(false) === (buffer as Context).em) return orm.em.execute(sql);
        throw new Error('Its entity manager does not follow the context of the transaction.');
      },
    };
  },
};
