import { Controller, Get, Injectable, Logger, Module, token, TransactionFactory } from 'holdfast';
import { createTestApp, recordingTransactions, type TestApp } from 'holdfast/testing';
import { Unguarded } from '../app/fixtures/unguarded';

const built: string[] = [];
const SENDER = token<string>('sender');

@Injectable()
class Mailer {
  constructor() {
    built.push('Mailer');
  }
  send() {
    return 'real';
  }
}

@Module({ providers: [Mailer, { provide: SENDER, useValue: 'private' }], exports: [Mailer] })
class MailModule {}

@Controller()
class MailController {
  constructor(
    private readonly mailer: Mailer,
    private readonly log: Logger,
  ) {}

  @Get()
  send() {
    this.log.info({ to: 'a' }, 'sending');
    return this.mailer.send();
  }
}

@Module({ imports: [MailModule], controllers: [MailController] })
class AppModule {}

const open: TestApp[] = [];
async function testApp(options?: Parameters<typeof createTestApp>[1]) {
  const app = await createTestApp(AppModule, options);
  open.push(app);
  return app;
}
beforeEach(() => (built.length = 0));
afterEach(() => Promise.all(open.splice(0).map((app) => app.close())));

test('an override replaces a provider of any module, which is then never built', async () => {
  const overrides = [
    { provide: Mailer, useFactory: () => ({ send: () => 'fake' }) },
    { provide: SENDER, useValue: 'replaced' },
  ];
  const app = await testApp({ overrides });
  expect([(await app.inject('/')).body, app.get(SENDER), built]).toEqual(['fake', 'replaced', []]);
  expect((await (await testApp()).inject('/')).body).toBe('real');
});

test('an override that replaces nothing is a start-up problem', async () => {
  await expect(testApp({ overrides: [{ provide: token('misspelt'), useValue: 1 }] })).rejects.toThrow('misspelt');
});

test("logs has the app's own lines from debug up, with levels by name", async () => {
  const [app, other] = [await testApp({ requestId: true }), await testApp()];
  const requestId = (await app.inject('/')).headers['x-request-id'];
  expect(app.logs).toMatchObject([
    { level: 'info', msg: 'sending', to: 'a', requestId },
    { level: 'debug', msg: 'request', status: 200, requestId },
  ]);
  expect(other.logs).toEqual([]);
});

test("logs follows the option 'logger'", async () => {
  const elsewhere: string[] = [];
  const stream = { write: (line: string) => void elsewhere.push(line) };
  const counts: number[] = [];
  for (const logger of [{ level: 'info' }, false, { stream }]) {
    const app = await testApp({ logger });
    await app.inject('/');
    counts.push(app.logs.length);
  }
  expect([...counts, elsewhere.length]).toEqual([1, 0, 0, 1]);
});

test('a warning is in logs, stops a strict test app, and goes with the provider that is replaced', async () => {
  @Module({ providers: [{ provide: TransactionFactory, useValue: new Unguarded('TypeORM') }] })
  class Warned {}
  const code = 'UNGUARDED_DATABASE';
  const overrides = [{ provide: TransactionFactory, useValue: recordingTransactions() }];
  open.push(await createTestApp(Warned), await createTestApp(Warned, { strict: true, overrides }));
  expect(open.map((app) => app.logs)).toMatchObject([[{ level: 'warn', code }], []]);
  await expect(createTestApp(Warned, { strict: true })).rejects.toMatchObject({ problems: [{ code }] });
});

test('a test app leaves signals alone', async () => {
  const before = process.listenerCount('SIGTERM');
  await (await testApp()).listen(0);
  expect(process.listenerCount('SIGTERM')).toBe(before);
});
