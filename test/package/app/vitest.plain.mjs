import { defineConfig } from 'vitest/config';

export default defineConfig({ test: { include: ['test/{vitest,enums}.spec.mjs'] } });
