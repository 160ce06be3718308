import { IsString } from 'class-validator';
import { Auth, Controller, Get, Name, Returns } from 'holdfast';
import { Kysely } from 'kysely';
import { Describe } from 'holdfast/openapi';
import type { Tables } from '../database/tables';

class TagsResponse {
  @IsString({ each: true }) tags!: string[];
}

@Controller('/tags')
@Describe({ tags: ['Tags'] })
export class TagsController {
  constructor(private readonly db: Kysely<Tables>) {}

  @Get()
  @Name('tags')
  @Auth('none')
  @Returns(TagsResponse)
  @Describe({ summary: 'List the tags in use, sorted' })
  async list(): Promise<TagsResponse> {
    const rows = await this.db.selectFrom('article_tags').select('tag').distinct().execute();
    // Sorted here, because each database has its own idea of alphabetical order.
    return { tags: rows.map((row) => row.tag).sort() };
  }
}
