// Compiles a program that uses the tests' lab, and runs it. Usage: in-lab.mjs FILE [ARGUMENT...]
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const outfile = join(root, 'node_modules/.cache/in-lab.mjs');
await build({
  entryPoints: [join(root, ...process.argv.splice(2, 1))],
  outfile,
  bundle: true,
  platform: 'node',
  format: 'esm',
  packages: 'external',
  // The screen model loads xterm.js with require, which a module lacks.
  banner: { js: "const require = (await import('node:module')).createRequire(import.meta.url);" },
  define: { 'import.meta.dirname': JSON.stringify(join(root, 'tests/lab')) },
});
await import(pathToFileURL(outfile));
