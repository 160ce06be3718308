import type { Names } from './names';
import type { Part } from './part-templates';

export function resource(names: Names): Part {
  const files = {
    module: moduleFile(names),
    controller: controllerFile(names),
    service: serviceFile(names),
    dto: dtoFile(names),
    'controller.test': testFile(names),
  };
  return { files, symbol: `${names.type}Module`, exportedBy: 'module', key: 'imports' };
}

function moduleFile({ file, type }: Names): string {
  return `import { Module } from 'holdfast';
import { ${type}Controller } from './${file}.controller';
import { ${type}Service } from './${file}.service';

@Module({ controllers: [${type}Controller], providers: [${type}Service] })
export class ${type}Module {}
`;
}

function dtoFile({ item }: Names): string {
  return `import { IsInt, IsString, Length } from 'class-validator';
import { PartialType } from 'holdfast';

export class Create${item}Dto {
  @IsString()
  @Length(1, 200)
  name!: string;
}

export class Update${item}Dto extends PartialType(Create${item}Dto) {}

export class ${item}Dto {
  @IsInt()
  id!: number;

  @IsString()
  name!: string;
}
`;
}

function serviceFile({ file, type, item }: Names): string {
  return `import { Injectable, NotFoundError } from 'holdfast';
import type { Create${item}Dto, Update${item}Dto, ${item}Dto } from './${file}.dto';

/** Keeps its records in memory, until you give it a database. */
@Injectable()
export class ${type}Service {
  readonly #records = new Map<number, ${item}Dto>();
  #lastId = 0;

  list(): ${item}Dto[] {
    return [...this.#records.values()];
  }

  get(id: number): ${item}Dto {
    const record = this.#records.get(id);
    if (!record) throw new NotFoundError(\`${item} \${id} does not exist\`);
    return record;
  }

  create(input: Create${item}Dto): ${item}Dto {
    const record = { ...input, id: ++this.#lastId };
    this.#records.set(record.id, record);
    return record;
  }

  update(id: number, changes: Update${item}Dto): ${item}Dto {
    return Object.assign(this.get(id), changes);
  }

  remove(id: number): void {
    this.#records.delete(this.get(id).id);
  }
}
`;
}

function controllerFile({ path, file, type, item }: Names): string {
  const route = path.replaceAll('/', '.');
  return `import { Body, Controller, Delete, Get, Name, Param, Patch, Post, Res, Returns, Urls } from 'holdfast';
import type { ResponseBuffer } from 'holdfast';
import { Create${item}Dto, Update${item}Dto, ${item}Dto } from './${file}.dto';
import { ${type}Service } from './${file}.service';

@Controller('/${path}')
export class ${type}Controller {
  constructor(
    private readonly service: ${type}Service,
    private readonly urls: Urls,
  ) {}

  @Get()
  @Name('${route}.list')
  @Returns([${item}Dto])
  list() {
    return this.service.list();
  }

  @Post()
  @Name('${route}.create')
  @Returns(${item}Dto)
  create(@Body() input: Create${item}Dto, @Res() response: ResponseBuffer) {
    const record = this.service.create(input);
    response.header('location', this.urls.reverse('${route}.get', { id: record.id }));
    return record;
  }

  @Get('/:id')
  @Name('${route}.get')
  @Returns(${item}Dto)
  get(@Param('id') id: number) {
    return this.service.get(id);
  }

  @Patch('/:id')
  @Name('${route}.update')
  @Returns(${item}Dto)
  update(@Param('id') id: number, @Body() changes: Update${item}Dto) {
    return this.service.update(id, changes);
  }

  @Delete('/:id')
  @Name('${route}.remove')
  remove(@Param('id') id: number): void {
    this.service.remove(id);
  }
}
`;
}

function testFile({ path, file, type }: Names): string {
  return `import type { App } from 'holdfast';
import { createTestApp } from 'holdfast/testing';
import { ${type}Module } from './${file}.module';

let app: App;

beforeEach(async () => {
  app = await createTestApp(${type}Module);
});
afterEach(() => app.close());

const create = (name: unknown) => app.inject({ method: 'POST', url: '/${path}', payload: { name } });

test('a created record is at its Location, and in the list', async () => {
  const created = await create('first');

  expect(created.statusCode).toBe(201);
  expect(created.headers.location).toBe('/${path}/1');
  expect((await app.inject({ url: '/${path}/1' })).json()).toEqual({ id: 1, name: 'first' });
  expect((await app.inject({ url: '/${path}' })).json()).toEqual([{ id: 1, name: 'first' }]);
});

test('an invalid record is refused', async () => {
  expect((await create(5)).statusCode).toBe(400);
});

test('an update changes only what it is given', async () => {
  await create('first');
  const update = (payload: object) => app.inject({ method: 'PATCH', url: '/${path}/1', payload });

  expect((await update({})).json()).toEqual({ id: 1, name: 'first' });
  expect((await update({ name: 'second' })).json()).toEqual({ id: 1, name: 'second' });
});

test('a deleted record is gone', async () => {
  await create('first');

  expect((await app.inject({ method: 'DELETE', url: '/${path}/1' })).statusCode).toBe(204);
  expect((await app.inject({ url: '/${path}/1' })).statusCode).toBe(404);
});
`;
}
