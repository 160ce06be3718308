// node bind-once.js holdfast|libraries LINES OTHER_CLASSES: prints the microseconds that binding one order takes.
import { bind } from 'holdfast';
import assert from 'node:assert/strict';
import { plainToInstance } from 'class-transformer';
import { IsInt, IsString, validateSync } from 'class-validator';
import { orderOf } from './scenarios';
import { Line, Order } from './servers/dtos';

const [binder, lines, otherClasses] = process.argv.slice(2);

function withLibraries(plain: object): Order {
  const order = plainToInstance(Order, plain);
  if (validateSync(order, { whitelist: true, forbidNonWhitelisted: true }).length > 0) throw new Error('Invalid');
  return order;
}

for (let index = 0; index < Number(otherClasses); index++) {
  class Other {
    @IsString() name!: string;
    @IsInt() count!: number;
  }
  bind(Other, { name: 'other', count: index });
}

const bindOrder = binder === 'holdfast' ? (plain: object) => bind(Order, plain) : withLibraries;
const plain = orderOf(Number(lines));
assert.throws(() => bindOrder({ ...plain, lines: [...plain.lines, { sku: 'A', quantity: 0, price: 1 }] }));

function time(milliseconds: number): number {
  const batch = Math.ceil(500 / Number(lines));
  const began = performance.now();
  let count = 0;
  let last: Order | undefined;
  for (; performance.now() - began < milliseconds; count += batch) {
    for (let index = 0; index < batch; index++) last = bindOrder(plain);
  }
  const elapsed = performance.now() - began;
  assert.ok(last?.lines[Number(lines) - 1] instanceof Line);
  return (elapsed * 1000) / count;
}

time(400);
console.log(time(400));
