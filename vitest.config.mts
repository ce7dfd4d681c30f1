import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['tests/**/*.test.ts'],
    setupFiles: ['tests/lab/seed.ts'],
    testTimeout: 90_000,
    hookTimeout: 60_000,
    // End-to-end tests mostly wait, but each runs several processes.
    maxWorkers: 2,
  },
});
