import { drizzle } from './drizzle';
import { knex } from './knex';
import { kysely } from './kysely';
import { mikroOrm } from './mikro-orm';
import { pools } from './pools';
import { prisma } from './prisma';
import type { Library } from './seam';
import { sequelize } from './sequelize';
import { typeOrm } from './typeorm';

const LIBRARIES: readonly Library[] = [prisma, pools, kysely, drizzle, typeOrm, knex, sequelize, mikroOrm];

export function libraryOf(value: unknown): Library | undefined {
  return LIBRARIES.find((library) => library.is(value));
}
