import type { ColumnDefinitionBuilder, CreateTableBuilder, Kysely, Migration } from 'kysely';

type Engine = 'sqlite' | 'postgres';

const required = (column: ColumnDefinitionBuilder) => column.notNull();
const unique = (column: ColumnDefinitionBuilder) => column.notNull().unique();
const belongsTo = (key: string) => (column: ColumnDefinitionBuilder) =>
  column.notNull().references(key).onDelete('cascade');

/**
 * The versions of the schema, in order. To change it, add one: never edit one that a database may have had.
 * Kysely runs them outside a transaction on SQLite, so each step must be safe to repeat after a crash.
 */
export function migrations(engine: Engine): Record<string, Migration> {
  return {
    '001-users': { up: createUsers },
    '002-articles': { up: (db) => createArticles(db, engine) },
  };
}

async function createUsers(db: Kysely<unknown>): Promise<void> {
  await table(db, 'users')
    .addColumn('id', 'text', (column) => column.notNull().primaryKey())
    .addColumn('username', 'text', unique)
    .addColumn('email', 'text', unique)
    .addColumn('password_hash', 'text', required)
    .addColumn('bio', 'text', required)
    .addColumn('image', 'text', required)
    .execute();
  await table(db, 'follows')
    .addColumn('follower_id', 'text', belongsTo('users.id'))
    .addColumn('followed_id', 'text', belongsTo('users.id'))
    .addPrimaryKeyConstraint('follows_key', ['follower_id', 'followed_id'])
    .execute();
}

async function createArticles(db: Kysely<unknown>, engine: Engine): Promise<void> {
  const serial = (column: ColumnDefinitionBuilder) =>
    engine === 'sqlite' ? column.primaryKey().autoIncrement() : column.primaryKey().generatedAlwaysAsIdentity();

  await table(db, 'articles')
    .addColumn('id', 'integer', serial)
    .addColumn('slug', 'text', unique)
    .addColumn('author_id', 'text', belongsTo('users.id'))
    .addColumn('title', 'text', required)
    .addColumn('description', 'text', required)
    .addColumn('body', 'text', required)
    .addColumn('created_at', 'text', required)
    .addColumn('updated_at', 'text', required)
    .execute();
  await table(db, 'article_tags')
    .addColumn('article_id', 'integer', belongsTo('articles.id'))
    .addColumn('tag', 'text', required)
    .addPrimaryKeyConstraint('article_tags_key', ['article_id', 'tag'])
    .execute();
  await table(db, 'favorites')
    .addColumn('article_id', 'integer', belongsTo('articles.id'))
    .addColumn('user_id', 'text', belongsTo('users.id'))
    .addPrimaryKeyConstraint('favorites_key', ['article_id', 'user_id'])
    .execute();
  await table(db, 'comments')
    .addColumn('id', 'integer', serial)
    .addColumn('article_id', 'integer', belongsTo('articles.id'))
    .addColumn('author_id', 'text', belongsTo('users.id'))
    .addColumn('body', 'text', required)
    .addColumn('created_at', 'text', required)
    .execute();

  const indexed = { articles: 'author_id', article_tags: 'tag', favorites: 'user_id', comments: 'article_id' };
  for (const [name, column] of Object.entries(indexed)) {
    await db.schema.createIndex(`${name}_by_${column}`).ifNotExists().on(name).column(column).execute();
  }
}

function table(db: Kysely<unknown>, name: string): CreateTableBuilder<string> {
  return db.schema.createTable(name).ifNotExists();
}
