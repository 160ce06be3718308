const { default: Sequencer } = require('@jest/test-sequencer');

// With a cold cache Jest starts with the largest files, and would leave these short, slow ones to run alone at the end.
// The first imports nothing from src/, so that the other worker compiles that alone and not both at once.
const FIRST = ['examples', 'samples', 'conduit', 'outcome', 'libraries', 'build', 'signals', 'sqlite', 'check'];
const rank = ({ path }) => FIRST.findIndex((name) => path.endsWith(`${name}.test.ts`)) >>> 0;

module.exports = class extends Sequencer {
  async sort(tests) {
    return (await super.sort(tests)).sort((a, b) => rank(a) - rank(b));
  }
};
