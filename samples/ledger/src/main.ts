import { createApp } from 'holdfast';
import { AppModule } from './app.module';

async function main(): Promise<void> {
  const app = await createApp(AppModule, { strict: true });
  const url = await app.listen({ port: Number(process.env.PORT ?? 3000), host: process.env.HOST ?? 'localhost' });
  console.log(`The ledger is at ${url}`);
}

main().catch((error: unknown) => {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
});
