const FROM_SOURCE = { '^holdfast$': '<rootDir>/src/index.ts', '^holdfast/(\\w+)$': '<rootDir>/src/$1/index.ts' };
const ORM = '<rootDir>/test/services/orm/';

/** `isolatedModules` makes ts-jest compile each file alone. Types are left to `npm run typecheck`. */
const project = (displayName, { ignore = ORM, ...own }) => ({
  displayName,
  transform: { '\\.ts$': ['ts-jest', { tsconfig: 'test/tsconfig.json' }] },
  modulePathIgnorePatterns: [
    '<rootDir>/dist/',
    '<rootDir>/samples/[^/]+/(dist|.built)/',
    '<rootDir>/test/bench/',
    ignore,
  ],
  ...own,
});

module.exports = {
  testTimeout: 30_000,
  // By default Jest leaves one core free, which on two cores means no workers at all.
  maxWorkers: '100%',
  testSequencer: '<rootDir>/test/support/sequencer.cjs',
  projects: [
    project('core', {
      moduleNameMapper: FROM_SOURCE,
      testEnvironment: '<rootDir>/test/support/environment.cjs',
      testMatch: ['<rootDir>/{test,samples}/**/*.test.ts'],
      testPathIgnorePatterns: ['/node_modules/', '/test/services/', '/test/package/'],
    }),
    project('services', {
      moduleNameMapper: FROM_SOURCE,
      testMatch: ['<rootDir>/test/services/**/*.test.ts'],
      ignore: `${ORM}ledger/.built/`,
    }),
    project('package', { testMatch: ['<rootDir>/test/package/*.test.ts'] }),
  ],
};
