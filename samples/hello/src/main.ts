import { Controller, createApp, Get, Injectable, Module, Name, Param, Urls } from 'holdfast';

@Injectable()
class Greeter {
  greet(name: string): string {
    return `Hello, ${name}!`;
  }
}

@Controller()
class HelloController {
  constructor(
    private readonly greeter: Greeter,
    private readonly urls: Urls,
  ) {}

  @Get('/')
  index() {
    return { try: this.urls.reverse('hello', { name: 'world' }) };
  }

  @Get('/hello/:name')
  @Name('hello')
  hello(@Param('name') name: string) {
    return { message: this.greeter.greet(name) };
  }
}

@Module({ controllers: [HelloController], providers: [Greeter] })
export class AppModule {}

async function main(): Promise<void> {
  const app = await createApp(AppModule, { strict: true });
  const url = await app.listen({ port: Number(process.env.PORT || 3000), host: process.env.HOST || 'localhost' });
  console.log(`Try: curl ${url}/hello/world`);
}

// Tests and `holdfast routes` import this file for its module, and must not open a port.
if (require.main === module) void main();
