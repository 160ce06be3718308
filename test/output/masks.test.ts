import { Exclude, Expose, instanceToPlain, Transform, Type } from 'class-transformer';
import { Returns } from 'holdfast';
import { serve } from './serve';

const sent = async (value: unknown, ...decorators: MethodDecorator[]) =>
  (await (await serve(...decorators))(value)).json();
const Masked = () => Transform(({ value }) => `**${value.slice(-2)}`, { toPlainOnly: true });

class User {
  id = 1;
  @Exclude() hash = 'secret';
  @Masked() card = 'secret42';
}
const row = () => ({ ...new User() });
const shown = { id: 1, card: '**42' };

describe('as class-transformer sends it', () => {
  class Card {
    @Exclude() raw = '4111';
    @Expose() @Transform(({ value }) => `**${value.slice(-2)}`) get number() {
      return this.raw;
    }
  }
  class Holder {
    @Exclude() row = row();
    @Expose() @Type(() => User) get user(): User {
      return this.row;
    }
  }
  class Team {
    @Type(() => User) lead: User = row();
    @Type(() => User) members: User[] = [row(), new User()];
  }
  class Club {
    @Type(() => Team) team: Team = { ...new Team() };
  }
  class Page {
    @Exclude() of = User;
    @Type((help) => (help!.object as Page).of) items: object[] = [row()];
  }
  class Base {
    toJSON() {
      return instanceToPlain(this);
    }
  }
  class Renamed extends Base {
    @Expose({ name: 'card_no' }) @Masked() card = 'secret42';
  }
  const team = { lead: shown, members: [shown, shown] };

  test.each([
    ['a getter with a transform for both directions', new Card(), { number: '**11' }],
    ['a row that a getter gives', new Holder(), { user: shown }],
    ['rows under @Type', new Team(), team],
    ['rows within a row', new Club(), { team }],
    ['rows of a class that the instance names', new Page(), { items: [shown] }],
    ['a renamed field in the result of instanceToPlain', new Renamed(), { card_no: '**42' }],
  ])('%s', async (_, value, expected) => {
    expect([await sent(value), instanceToPlain(value)]).toEqual([expected, expected]);
  });
});

test("a class's own toJSON keeps what it rewrote or left out, and what it copied is masked", async () => {
  class Employee {
    @Transform(({ value }) => value.toLowerCase(), { toPlainOnly: true }) email = 'ADA@example.com';
    @Masked() card = 'secret42';
    @Expose() get salary() {
      return 9000;
    }
    toJSON() {
      return { email: '[Hidden]', card: this.card };
    }
  }
  expect(await sent(new Employee())).toEqual({ email: '[Hidden]', card: '**42' });
});

test('@Type rounds a long fraction, and leaves a day that does not exist as it is', async () => {
  class Stats {
    @Type(() => Number) average!: number;
    @Type(() => Date) day!: Date;
  }
  expect(await sent({ average: '3.3333333333333333', day: '2024-02-30' }, Returns(Stats))).toEqual({
    average: Number('3.3333333333333333'),
    day: '2024-02-30',
  });
});
