// One of the two processes behind nginx.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  Auth,
  Cache,
  CacheStore,
  Controller,
  createApp,
  Delete,
  Get,
  Ip,
  Module,
  Post,
  RateLimit,
  Route,
  User,
  type Context,
  type Next,
} from 'holdfast';
import { redisStores } from 'holdfast/redis';
import { Session, sessionAuth, sessions } from 'holdfast/web';
import { Redis } from 'ioredis';

const window = 3_600_000;
const redis = new Redis(String(process.env.REDIS_URL)).on('error', () => undefined);
let runs = 0;

@Controller()
class Pages {
  constructor(private readonly cache: CacheStore) {}

  @Get('/ip') ip(@Ip() ip: string) {
    return ip;
  }
  @Get('/fixed') @RateLimit({ limit: 25, window }) fixed() {
    return 'ok';
  }
  @Get('/smooth') @RateLimit({ limit: 25, window, algorithm: 'smooth' }) smooth() {
    return 'ok';
  }
  @Get('/open') @RateLimit({ limit: 25, window, failOpen: true }) @Cache({ ttl: window }) open() {
    return 'ok';
  }
  @Get('/page') @Cache({ ttl: window }) page() {
    return `${process.pid} ${++runs}`;
  }
  @Delete('/page') forget() {
    return this.cache.delete('/page');
  }
  @Post('/login') login(@Session() session: Session) {
    session.regenerate();
    session.set('user', 'ann');
  }
  @Post('/logout') logout(@Session() session: Session) {
    session.destroy();
  }
  @Get('/me') @Auth() me(@User() user: unknown) {
    return user;
  }
  @Route(['GET', 'POST'], '/work') @Auth() @RateLimit({ limit: 1_000_000, window }) work() {
    return sleep(20, 'done');
  }
}

@Module({
  authenticator: sessionAuth({ verify: (session) => session.get('user') }),
  interceptors: [(ctx: Context, next: Next) => (ctx.response.header('x-pid', process.pid), next())],
  controllers: [Pages],
  providers: [...redisStores(redis), { provide: Redis, useFactory: () => redis, dispose: () => redis.disconnect() }],
})
class AppModule {}

async function main(): Promise<void> {
  const plugins = [sessions({ keys: ['a key of at least thirty-two bytes'], store: 'server' })];
  const app = await createApp(AppModule, { logger: false, plugins, clientIp: { trustedProxies: ['127.0.0.1'] } });
  console.log(await app.listen({ port: Number(process.env.PORT), host: '127.0.0.1' }));
}

void main();
