import { Controller, Get } from 'holdfast';
import { Board } from './board';

/** Public, and so readable by the pages of `CORS_ORIGINS`. */
@Controller('/api')
export class StatsController {
  constructor(private readonly board: Board) {}

  @Get('/stats')
  stats(): { notes: number } {
    return { notes: this.board.list().length };
  }
}
