import { defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** The end-to-end tests that every change runs: sessions, outages, files, commands, and the last release. */
const CORE = ['sessions', 'resume', 'transfer-integrity', 'run', 'release'].map((name) => `tests/e2e/${name}.test.ts`);

/** Vitest takes small files for quick ones, but the comparisons with ssh and rsync are small and take longest. */
class ComparisonsFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification): number => (/beside-\w+\.test\.ts$/.test(moduleId) ? 0 : 1);
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  test: {
    setupFiles: ['tests/lab/seed.ts'],
    testTimeout: 90_000,
    hookTimeout: 60_000,
    // End-to-end tests mostly wait, but each runs several processes.
    maxWorkers: 3,
    sequence: { sequencer: ComparisonsFirst },
    projects: [
      { name: 'quick', include: ['tests/unit/*.test.ts', ...CORE] },
      { name: 'long', include: ['tests/e2e/*.test.ts'], exclude: CORE },
      { name: 'install', include: ['tests/install/*.test.ts'] },
      { name: 'arm64', include: ['tests/arm64/*.test.ts'] },
    ].map((test) => ({ extends: true, test })),
  },
});
