import { noteUse } from '../../transactions/inner-units';
import { calledFrom, detached, Outside, scopes, type Scope } from '../../transactions/scope';
import { hasMethods, original, read, replace } from '../foreign-objects';
import { findLoan } from '../lending/loan';
import { knexDatabase } from './knex';
import { Context, type Entity, type EntityManager } from './mikro-orm-context';
import { NO_REPLICAS, unknownDriver, type Library } from './seam';

type FindContext = (name: string) => EntityManager | undefined;

interface Orm {
  readonly em: EntityManager;
  readonly config: { get(key: string): unknown; set(key: string, value: unknown): void };
}

/** For each ORM, how it found its context before: by `RequestContext`, unless the user said otherwise. */
const ambientContexts = new WeakMap<Orm, FindContext>();

function knexOf({ em }: Orm): unknown {
  return em.getConnection().getKnex();
}

function contextAt(orm: Orm, scope: Scope | undefined): Context | undefined {
  return scope && (findLoan(knexDatabase(knexOf(orm)), scope)?.loan.buffer as Context | undefined);
}

function followTransactions(orm: Orm, ambient: FindContext): void {
  const outsiders = new WeakMap<Outside, EntityManager>();
  /** A hook after a commit goes on with the transaction's entities. With no transaction around, nothing changes. */
  const managerFor = ({ around }: Outside, name: string): EntityManager => {
    const left = contextAt(orm, around);
    const known = left === undefined ? ambient(name) : left.stored ? left.em : undefined;
    return known ?? detached(() => orm.em.fork({ useContext: true }));
  };
  orm.config.set('context', (name: string) => {
    const scope = scopes.getStore();
    if (scope instanceof Outside) {
      const em = outsiders.get(scope) ?? managerFor(scope, name);
      outsiders.set(scope, em);
      return em;
    }
    const found = scope && findLoan(knexDatabase(knexOf(orm)), scope);
    if (!(found?.loan.buffer instanceof Context)) return ambient(name);
    noteUse(found.unit);
    return found.loan.buffer.em;
  });
}

/** A flush follows relations, so an audit row that names an entity would store that entity's changes with it. */
function refuseForeignEntities(orm: Orm): void {
  const onFlush = ({ uow }: { uow: { getChangeSets(): { entity: Entity; name: string }[] } }): void => {
    const scope = scopes.getStore();
    const own = contextAt(orm, scope);
    calledFrom(scope, (unit) => {
      const other = contextAt(orm, unit);
      const foreign = other === own ? undefined : uow.getChangeSets().find(({ entity }) => other?.owns(entity));
      if (foreign === undefined) return false;
      throw new Error(
        `This flush would store a ${foreign.name} of a transaction that has not committed. Refer to it by its key.`,
      );
    });
  };
  orm.em.getEventManager().registerSubscriber({ onFlush });
}

/** A query builder takes a pessimistic lock only if it was given a transaction of Knex's, for which it has no use here. */
function allowLocks(orm: Orm): void {
  const driver = orm.em.getDriver();
  const create = original(driver, 'createQueryBuilder');
  replace(driver, {
    createQueryBuilder(...args: unknown[]) {
      const builder = create(...args) as { context?: unknown };
      if (builder.context !== undefined || contextAt(orm, scopes.getStore()) === undefined) return builder;
      const lock = original(builder, 'setLockMode');
      const setLockMode = (...mode: unknown[]): unknown => {
        builder.context = true;
        try {
          return lock(...mode);
        } finally {
          builder.context = undefined;
        }
      };
      replace(builder, { setLockMode });
      return builder;
    },
  });
}

function install(orm: Orm): FindContext {
  const ambient = orm.config.get('context') as FindContext;
  ambientContexts.set(orm, ambient);
  followTransactions(orm, ambient);
  refuseForeignEntities(orm);
  allowLocks(orm);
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
    const ambient = ambientContexts.get(orm) ?? install(orm);
    return {
      database: () => knexDatabase(knexOf(orm)),
      buffer: () => new Context(orm.em, ambient(orm.em.name)),
      probe(sql) {
        if (orm.em.getContext(false) === contextAt(orm, scopes.getStore())?.em) return orm.em.execute(sql);
        throw new Error('Its entity manager does not follow the context of the transaction.');
      },
    };
  },
};
