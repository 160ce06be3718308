import { Controller, Get, Module, Query } from 'holdfast';
import { Colour } from './colour.js';

@Controller()
class PaintController {
  @Get('/paint')
  paint(@Query('colour', { type: Colour }) colour: Colour) {
    return { colour };
  }
}

@Module({ controllers: [PaintController] })
export class PaintModule {}
