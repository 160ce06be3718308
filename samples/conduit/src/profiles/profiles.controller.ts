import { Auth, Controller, Delete, Get, HttpCode, Name, Param, Post, Returns, Transactional, User } from 'holdfast';
import { Describe } from 'holdfast/openapi';
import { Refuses } from '../common/errors';
import type { Account } from '../users/users.service';
import { ProfileResponse } from './profiles.dto';
import { ProfilesService } from './profiles.service';

@Controller('/profiles/:username')
@Describe({ tags: ['Profile'] })
export class ProfilesController {
  constructor(private readonly profiles: ProfilesService) {}

  @Get()
  @Name('profile')
  @Auth('optional')
  @Returns(ProfileResponse)
  @Refuses(404)
  @Describe({ summary: "Show a user's profile" })
  async get(@Param('username') username: string, @User() viewer?: Account): Promise<ProfileResponse> {
    return { profile: await this.profiles.get(username, viewer) };
  }

  @Post('/follow')
  @HttpCode(200)
  @Transactional()
  @Returns(ProfileResponse)
  @Refuses(401, 404)
  @Describe({ summary: 'Start following a user' })
  async follow(@Param('username') username: string, @User() me: Account): Promise<ProfileResponse> {
    return { profile: await this.profiles.follow(username, me) };
  }

  @Delete('/follow')
  @Transactional()
  @Returns(ProfileResponse)
  @Refuses(401, 404)
  @Describe({ summary: 'Stop following a user' })
  async unfollow(@Param('username') username: string, @User() me: Account): Promise<ProfileResponse> {
    return { profile: await this.profiles.unfollow(username, me) };
  }
}
