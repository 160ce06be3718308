import { Body, Controller, Get, Injectable, Module, PartialType, Patch, Post, Query } from 'holdfast';
import { Exclude, Expose, Transform, Type } from 'class-transformer';
import { IsInt, IsString, ValidateNested } from 'class-validator';
import { inject } from 'tsyringe';

class User {
  name = 'Ada';
  @Exclude() password = 'secret';
}

class Line {
  @IsInt() count!: number;
}

class Order {
  @Expose({ name: 'order_code' }) @Transform(({ value }) => value?.trim()) @IsString() code!: string;
  @Type(() => Line) @ValidateNested({ each: true }) lines!: Line[];
}

class OrderPatch extends PartialType(Order) {}

class Search {
  // The compiler records `Object` for a union, so only the rule says that this is a number.
  @IsInt() limit: number | string = 10;
}

@Injectable()
class Greeter {
  constructor(@inject('greeting') readonly greeting: string) {}
}

@Controller()
class ShopController {
  constructor(private readonly greeter: Greeter) {}

  @Get('/user') user() {
    return { greeting: this.greeter.greeting, user: new User() };
  }
  @Get('/search') search(@Query() search: Search) {
    return search;
  }
  @Post('/orders') create(@Body() order: Order) {
    return [order.code, order.lines[0] instanceof Line];
  }
  @Patch('/orders') change(@Body() patch: OrderPatch) {
    return [patch.code];
  }
}

@Module({ controllers: [ShopController], providers: [Greeter, { provide: 'greeting', useValue: 'Hello' }] })
export class AppModule {}
