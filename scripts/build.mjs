// Builds dist/: one file for each kind of process, the terminal binding for every platform, and a manifest.
// The same directory runs on the laptop and is uploaded to hosts. Usage: build.mjs [DIRECTORY [VERSION]]
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const readJson = (path) => JSON.parse(fs.readFileSync(path, 'utf8'));
const [target = join(root, 'dist'), version = readJson(join(root, 'package.json')).version] = process.argv.slice(2);
const draft = `${resolve(target)}.${process.pid}`;

const PROCESSES = {
  'hawser-main': 'bin/hawser.ts',
  'tunnel-main': 'local/tunnel/main.ts',
  background: 'local/background/main.ts',
  supervisor: 'remote/supervisor/main.ts',
  keeper: 'remote/keeper/main.ts',
  courier: 'remote/courier/main.ts',
  starter: 'remote/starter/main.ts',
  relay: 'remote/relay/main.ts',
  install: 'remote/relay/install.ts',
};
/** A user waits for these to start, so each is a few lines that load the rest through the code cache. */
const CACHED = ['hawser', 'tunnel'];
/** Each gets a file of its own, so that only a process that uses it pays for reading it. */
const LIBRARIES = {
  '@xterm/headless': 'xterm',
  socks: 'socks',
  ssh2: 'ssh2',
  'smol-toml': 'toml',
};
const PLATFORMS = ['linux-x64', 'linux-arm64', 'darwin-x64', 'darwin-arm64'];

const common = {
  absWorkingDir: root,
  outdir: draft,
  outExtension: { '.js': '.cjs' },
  bundle: true,
  platform: 'node',
  target: 'node20',
  format: 'cjs',
  minify: true,
  legalComments: 'none',
  metafile: true,
  logLevel: 'warning',
  supported: { 'dynamic-import': false },
  // ssh2's optional native parts. It falls back to Node's crypto.
  external: ['*.node', 'cpu-features'],
};

const separateLibraries = {
  name: 'separate-libraries',
  setup(bundler) {
    bundler.onResolve({ filter: /^(@xterm\/|(socks|ssh2|smol-toml)$)/ }, ({ path }) => ({
      path: `./${LIBRARIES[path]}.cjs`,
      external: true,
    }));
  },
};

const packetCrypto = {
  name: 'packet-crypto',
  setup(bundler) {
    bundler.onResolve({ filter: /^crypto$/ }, ({ importer }) =>
      importer.endsWith('ssh2/lib/protocol/crypto.js') ? { path: join(root, 'local/ssh/ssh2-crypto.ts') } : undefined,
    );
  },
};

/** Whatever bin/ imports lazily becomes a whole bundle too, so that a command reads two small files and no more. */
const commands = {};
const separateCommands = {
  name: 'separate-commands',
  setup(bundler) {
    bundler.onResolve({ filter: /^\.\.\/(local|remote)\// }, ({ path, kind, resolveDir }) => {
      if (kind !== 'dynamic-import') return undefined;
      const name = path.split('/').slice(-2).join('-');
      commands[name] = resolve(resolveDir, `${path}.ts`);
      return { path: `./${name}.cjs`, external: true };
    });
  },
};

const processes = await build({ ...common, entryPoints: PROCESSES, plugins: [separateLibraries, separateCommands] });
const results = await Promise.all([
  processes,
  build({ ...common, entryPoints: { ...commands, api: 'local/api/index.ts' }, plugins: [separateLibraries] }),
  build({
    ...common,
    entryPoints: Object.entries(LIBRARIES).map(([name, out]) => ({
      in: createRequire(import.meta.url).resolve(name),
      out,
    })),
    plugins: [packetCrypto],
  }),
]);

for (const file of fs.readdirSync(draft)) {
  const code = fs.readFileSync(join(draft, file), 'utf8');
  fs.writeFileSync(join(draft, file), `//${createHash('sha256').update(code).digest('hex').slice(0, 16)}\n${code}`);
}
for (const name of CACHED) {
  const contents = `import { loadCached } from './src/state/code-cache'; loadCached('${name}-main.cjs');`;
  await build({
    ...common,
    outdir: undefined,
    outfile: join(draft, `${name}.cjs`),
    stdin: { contents, resolveDir: root },
  });
}

const command = join(draft, 'hawser.cjs');
fs.writeFileSync(command, `#!/usr/bin/env node\n${fs.readFileSync(command, 'utf8')}`);
fs.chmodSync(command, 0o755);
for (const platform of PLATFORMS) {
  fs.cpSync(join(root, 'node_modules/node-pty/prebuilds', platform), join(draft, 'native', platform), {
    recursive: true,
  });
}

fs.writeFileSync(
  join(draft, 'api.mjs'),
  "import api from './api.cjs';\nexport const { connect, HawserError } = api;\n",
);
for (const name of ['api.d.cts', 'api.d.mts']) fs.copyFileSync(join(root, 'local/api/hawser.d.ts'), join(draft, name));

const inputs = results.flatMap(({ metafile }) => Object.keys(metafile.inputs));
const packages = new Set([
  'node_modules/node-pty',
  ...inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
]);
const notices = [...packages].sort().map((path) => {
  const directory = resolve(root, path);
  const { name, license } = readJson(join(directory, 'package.json'));
  const file = fs.readdirSync(directory).find((entry) => /^licen[cs]e/i.test(entry));
  return `== ${name} ==\n\n${file ? fs.readFileSync(join(directory, file), 'utf8') : `Licence: ${license}\n`}`;
});
fs.writeFileSync(join(draft, 'LICENSES.txt'), notices.join('\n'));

const files = fs
  .readdirSync(draft, { recursive: true })
  .filter((file) => fs.statSync(join(draft, file)).isFile())
  .sort();
const hash = createHash('sha256').update(version);
for (const file of files) hash.update(file).update(fs.readFileSync(join(draft, file)));
const id = hash.digest('hex').slice(0, 16);
const forHosts = files.filter((file) => !/^(api|mcp-server)\./.test(file));
fs.writeFileSync(join(draft, 'manifest.json'), JSON.stringify({ version, id, builtAt: Date.now(), files: forHosts }));
fs.writeFileSync(join(draft, 'hawser.1'), execFileSync(process.execPath, [command, 'manual']));

// An unchanged build is left alone, and a changed one is swapped in whole, because processes may be running from it.
const manifest = join(target, 'manifest.json');
if (
  !fs.existsSync(manifest) ||
  readJson(manifest).id !== id ||
  files.some((file) => !fs.existsSync(join(target, file)))
) {
  fs.mkdirSync(dirname(target), { recursive: true });
  if (fs.existsSync(target)) fs.renameSync(target, `${draft}.old`);
  fs.renameSync(draft, target);
}
for (const leftover of [draft, `${draft}.old`]) fs.rmSync(leftover, { recursive: true, force: true });
