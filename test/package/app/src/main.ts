import { createApp } from 'holdfast';
import { AppModule } from './app.js';

void createApp(AppModule, { logger: false }).then(async (app) => {
  console.log(await app.listen({ port: 0, host: '127.0.0.1' }));
});
