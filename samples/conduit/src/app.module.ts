import { Module, ValidationError, type AppOptions } from 'holdfast';
import { openapi } from 'holdfast/openapi';
import { cors } from 'holdfast/web';
import { ArticlesModule } from './articles/articles.module';
import { CommentsModule } from './comments/comments.module';
import { realWorldError } from './common/errors';
import { refuseNulInUrl } from './common/text';
import { constraintErrors } from './database/constraint-errors';
import { DatabaseModule } from './database/database.module';
import { ProfilesModule } from './profiles/profiles.module';
import { TagsModule } from './tags/tags.module';
import { tokenAuthenticator } from './users/token.authenticator';
import { UsersModule } from './users/users.module';

/** The settings here hold for every route, unless a controller or a method says otherwise. */
@Module({
  imports: [DatabaseModule, UsersModule, ProfilesModule, ArticlesModule, CommentsModule, TagsModule],
  prefix: '/api',
  // A new route is closed until it is opened with `@Auth('optional')` or `@Auth('none')`.
  auth: 'required',
  authenticator: tokenAuthenticator,
  // RealWorld's clients send back whole objects in an update, with fields that cannot be changed.
  unknownFields: 'strip',
  interceptors: [refuseNulInUrl, constraintErrors],
  errors: [[ValidationError, 422]],
  onError: realWorldError,
})
export class AppModule {}

/** What concerns the server, and not the routes. The tests use the same. */
export const appOptions: AppOptions = {
  strict: true,
  plugins: [
    // RealWorld's front ends run on origins of their own. They send a token and no cookie, so any origin is safe.
    cors({ origins: '*' }),
    openapi({ title: 'Conduit', version: '1.1.0', description: 'The API that the RealWorld project specifies.' }),
  ],
};
