// These run npm, which fetches what its cache lacks. So they are no part of `npm test`; CI runs them.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openBareLab, ROOT, start, writeFile } from '../lab';

const WAYS = {
  'install.sh': 'sh clone/install.sh --prefix "$PREFIX" && sh clone/install.sh --prefix="$PREFIX"',
  'the packed file': '(cd clone && npm pack) && npm install -g --prefix "$PREFIX" ./clone/hawser-*.tgz',
  'a git URL': 'npm install -g --prefix "$PREFIX" "git+file://$PWD/clone"',
};

test.each(Object.keys(WAYS))(
  'installing by %s, with no compiler, gives a hawser that runs a remote session',
  async (way) => {
    const lab = await openBareLab();
    const prefix = join(lab.dir, 'my prefix');
    for (const name of ['cc', 'c++', 'gcc', 'g++', 'clang', 'make'])
      writeFile(join(lab.dir, 'no-compiler', name), '#!/bin/sh\nexit 127\n', 0o755);
    const own = Object.fromEntries(
      Object.entries(process.env).filter(
        ([name]) => !/^npm_(package|lifecycle|command|config_(local_)?prefix)|^NODE_ENV/.test(name),
      ),
    );
    const path = [
      join(lab.dir, 'no-compiler'),
      ...process.env.PATH.split(':').filter((directory) => !directory.includes('node_modules')),
    ].join(':');
    const shell = async (script) => {
      const { code, stderr } = await start(['sh', '-ec', script], {
        cwd: lab.dir,
        env: { ...own, PATH: path, PREFIX: prefix, ROOT, npm_config_prefer_offline: 'true' },
      }).done;
      expect(code, stderr).toBe(0);
    };
    await shell(`git clone -q "$ROOT" clone; ${WAYS[way]}; mv clone moved-away`);

    const terminal = lab.laptop.pane([join(prefix, 'bin/hawser'), 'new', 'devbox:s'], { cwd: '/' });
    await terminal.see('host$');
    terminal.line('echo $((6 * 7))');
    await terminal.see('42');
    if (way !== 'install.sh') return;
    expect(fs.readFileSync(join(prefix, 'share/man/man1/hawser.1'), 'utf8')).toContain('.TH HAWSER');
    await shell('sh moved-away/install.sh --prefix "$PREFIX" --uninstall');
    expect(fs.readdirSync(prefix, { recursive: true }).filter((name) => name.includes('hawser'))).toEqual([]);
  },
  600_000,
);
