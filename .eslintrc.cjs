// What only some apps need is loaded with `require` on first use, which keeps it out of start-up.
const LAZY = [
  '^node:(inspector|zlib)$',
  '^(@bufbuild/protobuf(/.+)?|fast-xml-parser|msgpackr|prom-client)$',
  '^@fastify/',
  '^class-(validator|transformer)/',
  '^(helmet|jsonc-parser|light-my-request|lru-cache|negotiator)$',
];

module.exports = {
  root: true,
  env: { node: true, es2023: true },
  parserOptions: { ecmaVersion: 2023 },
  extends: ['eslint:recommended'],
  ignorePatterns: ['dist', '.built', 'node_modules', 'test/services/orm/**/generated'],
  overrides: [
    { files: ['*.mjs'], parserOptions: { sourceType: 'module' } },
    {
      files: ['*.ts', '*.mts'],
      extends: ['plugin:@typescript-eslint/recommended'],
      rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }] },
    },
    {
      files: ['src/**/*.ts'],
      extends: ['plugin:@typescript-eslint/strict-type-checked'],
      parserOptions: { project: './tsconfig.json', tsconfigRootDir: __dirname },
      rules: {
        // Abstract classes such as Context are injection tokens, which their implementations do not extend.
        '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
        '@typescript-eslint/explicit-module-boundary-types': 'error',
        '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
        '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
        '@typescript-eslint/no-require-imports': ['error', { allow: LAZY }],
        '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
        // A step returns `void | Promise<void>`, so that it can stay synchronous; and it passes on whatever users throw.
        '@typescript-eslint/no-invalid-void-type': 'off',
        '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
      },
    },
    { files: ['test/**', '*.test.ts'], env: { jest: true }, rules: { '@typescript-eslint/no-explicit-any': 'off' } },
  ],
};
