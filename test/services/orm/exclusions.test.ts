/** `@Exclude`, masks and exposed getters on real entities, loaded as each other's relations. */
import { Collection, EntitySchema as MikroSchema, MikroORM, type Ref } from '@mikro-orm/postgresql';
import { Exclude, Expose, Transform, Type } from 'class-transformer';
import { Returns, UseCodecs } from 'holdfast';
import { json, msgpack, xml } from 'holdfast/codecs';
import { DataTypes, Model, Sequelize } from 'sequelize';
import * as typeOrm1 from 'typeorm';
import * as typeOrm03 from 'typeorm-0.3';
import { serve } from '../../output/serve';
import { startPostgres, type Postgres } from '../../support/postgres';

let postgres: Postgres;
beforeAll(async () => void (postgres = await startPostgres()), 120_000);
afterAll(() => postgres?.close());

const Masked = () => Transform(({ value }) => `*${value.slice(-2)}`, { toPlainOnly: true });
const stored = { name: 'Ada', password: 'secret', card: 'secret34' };
const ada = { id: 1, name: 'Ada', card: '*34', initial: 'A' };

class Author {
  @Expose() name!: string;
  @Expose() password!: string;
}

class Article {
  @Type(() => Author) author!: Author;
}

/** The value as JSON, once no codec has been found to let a secret out. */
async function sent(value: unknown, ...decorators: MethodDecorator[]) {
  const send = await serve(UseCodecs(json(), msgpack(), xml()), ...decorators);
  for (const accept of ['application/msgpack', 'text/xml']) {
    expect(await send(value, accept)).toMatchObject({ statusCode: 200, body: expect.not.stringContaining('secret') });
  }
  return (await send(value)).json();
}

test('Sequelize: includes, through-tables and wrappers', async () => {
  class User extends Model {
    declare name: string;
    @Exclude() declare password: string;
    @Masked() declare card: string;
    @Expose() get initial() {
      return this.name[0];
    }
  }
  class Post extends Model {}
  class Like extends Model {
    @Exclude() declare token: string;
  }
  const sequelize = new Sequelize(await postgres.createDatabase(), { logging: false, define: { timestamps: false } });
  try {
    User.init({ name: DataTypes.TEXT, password: DataTypes.TEXT, card: DataTypes.TEXT }, { sequelize });
    Post.init({ data: DataTypes.JSONB }, { sequelize });
    Like.init({ token: DataTypes.TEXT }, { sequelize });
    Post.belongsTo(User, { as: 'author', foreignKey: 'authorId' });
    User.hasMany(Post, { as: 'posts', foreignKey: 'authorId' });
    Post.belongsToMany(User, { as: 'fans', through: Like });
    await sequelize.sync();
    const user = await User.create(stored);
    await Post.create({ authorId: 1, data: { id: 1, password: 'open' } });
    await Like.create({ PostId: 1, UserId: 1, token: 'secret' });

    const post = { id: 1, authorId: 1, data: { id: 1, password: 'open' } };
    const posts = await Post.findAll({ include: ['author', 'fans'] });
    const expected = [{ ...post, author: ada, fans: [{ ...ada, Like: { PostId: 1, UserId: 1 } }] }];
    expect(await sent(posts)).toEqual(expected);
    expect(await sent(posts.map(({ dataValues }) => dataValues))).toEqual(expected);
    expect(await sent({ posts, toJSON: () => ({ rows: posts.map((one) => one.toJSON()) }) })).toEqual({
      rows: expected,
    });
    expect(await sent({ toJSON: () => posts[0] })).toEqual(expected[0]);
    expect(await sent(posts, Returns([Article]))).toEqual([{ author: { name: 'Ada' } }]);
    expect(await sent(await User.findOne({ include: { association: 'posts', include: ['author'] } }))).toEqual({
      ...ada,
      posts: [{ ...post, author: ada }],
    });

    const bare = (await Post.findOne())!;
    bare.setDataValue('editor', user);
    expect(await sent(bare)).toEqual({ ...post, editor: ada });
  } finally {
    await sequelize.close();
  }
});

test.each([
  ['1', typeOrm1],
  ['0.3', typeOrm03 as unknown as typeof typeOrm1],
])('TypeORM %s: eager and lazy relations', async (_version, typeOrm) => {
  // The two versions keep their decorators' data in one global, and cannot read each other's.
  Reflect.deleteProperty(globalThis, 'typeormMetadataArgsStorage');
  const { Column, DataSource, Entity, ManyToOne, PrimaryGeneratedColumn } = typeOrm;
  @Entity()
  class User {
    @PrimaryGeneratedColumn() id!: number;
    @Column() name!: string;
    @Column() @Exclude() password!: string;
    @Column() @Masked() card!: string;
    @Expose() get initial() {
      return this.name[0];
    }
  }
  @Entity()
  class Post {
    @PrimaryGeneratedColumn() id!: number;
    @ManyToOne(() => User) author!: User;
    @ManyToOne(() => User, { lazy: true }) @Expose() editor!: Promise<User>;
    @ManyToOne(() => User, { lazy: true }) @Exclude() reporter!: Promise<User>;
  }
  const url = await postgres.createDatabase();
  const source = await new DataSource({
    type: 'postgres',
    url,
    entities: [User, Post],
    synchronize: true,
  }).initialize();
  try {
    await source.manager.insert(User, { ...stored });
    await source.query('insert into post ("authorId", "editorId", "reporterId") values (1, 1, 1)');
    const load = () => source.manager.findOneOrFail(Post, { where: { id: 1 }, relations: { author: true } });
    const post = await load();
    expect(await sent(post)).toEqual({ id: 1, author: ada });
    await Promise.all([post.editor, post.reporter]);
    expect(await sent(post)).toEqual({ id: 1, author: ada, __editor__: ada, __has_editor__: true });
    expect(await sent(post, Returns(Article))).toEqual({ author: { name: 'Ada' } });

    const loading = await load();
    loading.editor = loading.reporter = new Promise(() => {});
    expect(await sent(loading)).toEqual({ id: 1, author: ada });
  } finally {
    await source.destroy();
  }
});

test('MikroORM: collections, references, renamed fields and circles', async () => {
  class User {
    id!: number;
    name!: string;
    @Exclude() password!: string;
    @Masked() card!: string;
    posts = new Collection<Post>(this);
    @Expose() get initial() {
      return this.name[0];
    }
  }
  class Post {
    id!: number;
    @Exclude() draft!: string;
    author!: User;
    editor!: Ref<User>;
    fans = new Collection<User>(this);
  }
  const [id, text] = [{ type: 'number', primary: true }, { type: 'string' }] as const;
  const entities = [
    new MikroSchema<any>({
      class: User,
      properties: {
        id,
        name: text,
        password: { ...text, serializedName: 'hash' },
        card: text,
        posts: { kind: '1:m', entity: () => Post, mappedBy: 'author' },
      },
    }),
    new MikroSchema<any>({
      class: Post,
      properties: {
        id,
        draft: text,
        author: { kind: 'm:1', entity: () => User },
        editor: { kind: 'm:1', entity: () => User, ref: true, serializedName: 'checkedBy' },
        fans: { kind: 'm:n', entity: () => User },
      },
    }),
  ];
  const orm = await MikroORM.init({ clientUrl: await postgres.createDatabase(), entities });
  try {
    await orm.schema.createSchema();
    const writer = orm.em.fork();
    const user = writer.create(User, { ...stored } as never);
    writer.create(Post, { draft: 'secret', author: user, editor: user, fans: [user] } as never);
    await writer.flush();

    const post = await orm.em.fork().findOneOrFail(Post, 1, { populate: ['author', 'editor', 'fans'] });
    expect(await sent(post)).toEqual({ id: 1, author: ada, checkedBy: ada, fans: [ada] });
    expect(await sent({ fans: post.fans, editor: post.editor })).toEqual({ fans: [ada], editor: ada });
    expect(await sent(post, Returns(Article))).toEqual({ author: { name: 'Ada' } });
    expect(await sent({ author: post.editor }, Returns(Article))).toEqual({ author: { name: 'Ada' } });
    expect(await sent(await orm.em.fork().findOneOrFail(Post, 1))).toEqual({ id: 1, author: 1, checkedBy: 1 });
    const circle = await orm.em.fork().findOneOrFail(User, 1, { populate: ['posts.fans.posts', 'posts.editor'] });
    expect(await sent(circle)).toMatchObject({ ...ada, posts: [{ id: 1, fans: [ada], checkedBy: ada }] });
    expect(await sent(user)).toMatchObject(ada);
  } finally {
    await orm.close();
  }
});
