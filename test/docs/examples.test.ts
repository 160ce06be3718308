import { readExamples, testExamples } from './examples';

const examples = readExamples();

test('there are examples, and they need only services that the tests can start', () => {
  expect(examples.length).toBeGreaterThan(0);
  expect(
    examples.flatMap(({ needs }) => needs).filter((need) => !['postgres', 'mariadb', 'redis', 'orm'].includes(need)),
  ).toEqual([]);
});

testExamples(examples.filter(({ needs }) => needs.length === 0));
