import { createApp, StartupError } from 'holdfast';
import { AppModule, appOptions } from './app.module';
import { Config } from './config/config';

async function main(): Promise<void> {
  const app = await createApp(AppModule, appOptions);
  const { port, host } = app.get(Config);
  const url = await app.listen({ port, host });

  const user = { username: 'reader', email: 'reader@example.com', password: 'change me soon' };
  console.log(`
Conduit is listening on ${url}
Its API is described at ${url}/docs

Try:
  curl ${url}${app.urls.reverse('tags')}
  curl ${url}${app.urls.reverse('users')} -H 'content-type: application/json' -d '${JSON.stringify({ user })}'
`);
}

main().catch((error: unknown) => {
  console.error(error instanceof StartupError ? error.message : error);
  process.exit(1);
});
