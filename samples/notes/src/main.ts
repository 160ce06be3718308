import { createApp } from 'holdfast';
import { AppModule } from './app.module';
import { plugins } from './plugins';

async function main(): Promise<void> {
  const app = await createApp(AppModule, { strict: true, plugins: plugins(process.env) });
  const url = await app.listen({ port: Number(process.env.PORT ?? 3000), host: process.env.HOST ?? 'localhost' });
  console.log(`Notes is at ${url}`);
}

main().catch((error: unknown) => {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
});
