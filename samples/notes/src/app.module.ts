import { join } from 'node:path';
import { Module, ViewEngine } from 'holdfast';
import { sessionAuth, staticFiles } from 'holdfast/web';
import { Accounts } from './accounts/accounts';
import { AccountsController } from './accounts/accounts.controller';
import { Board } from './notes/board';
import { NotesController } from './notes/notes.controller';
import { StatsController } from './notes/stats.controller';
import { errorPage } from './pages/error-page';
import { views } from './pages/views';

@Module({
  controllers: [AccountsController, NotesController, StatsController],
  providers: [Accounts, Board, { provide: ViewEngine, useValue: views }],
  mounts: [{ path: '/assets', handler: staticFiles({ root: join(__dirname, 'public') }) }],
  authenticator: sessionAuth({ verify: (session) => session.get('user') }),
  onError: errorPage,
})
export class AppModule {}
