import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CONNECT_KEYS, SESSION_KEYS, spelling } from '../../src/config/keys';
import { openLab, ROOT, until, writeFile } from '../lab';

test('info and protocol-version say what is installed and where things are', async () => {
  const { laptop } = await openLab();
  const { version } = JSON.parse(fs.readFileSync(join(ROOT, 'package.json')));
  expect(await laptop.json('info')).toMatchObject({
    version,
    protocol: 1,
    configExists: false,
    supervisorPid: null,
    stateDir: expect.stringContaining(laptop.home),
  });
  expect([await laptop.must('protocol-version'), await laptop.must('--version'), laptop.processes()]).toEqual([
    '1\n',
    `${version}\n`,
    [],
  ]);
});

test('doctor checks laptop and host, and gives a fix for each finding', async () => {
  const lab = await openLab();
  const findings = await lab.laptop.json('doctor', 'devbox');
  expect(findings).toContainEqual(expect.objectContaining({ machine: 'devbox', check: 'terminals', level: 'ok' }));
  expect(findings).toContainEqual(expect.objectContaining({ machine: 'laptop', check: 'agent', level: 'warning' }));
  expect(findings.filter(({ level, fix }) => level !== 'ok' && !fix)).toEqual([]);
  writeFile(lab.sshd.authorizedKeys, '');
  expect(await lab.laptop.run('doctor', 'direct')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/error +direct connection: .*permission denied.*\n +fix: check your keys/),
  });
});

test('clean is a dry run until forced, and spares what is running or recent', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'devbox:running');
  await laptop.must('new', '-d', 'devbox:ended', '--', 'true');
  await laptop.must('wait', 'devbox:ended');
  expect(await laptop.json('clean', 'devbox', '--force')).toEqual([]);
  expect(await laptop.must('clean', 'devbox', '--older-than', '0')).toMatch(/^would remove +ended session +ended\n$/);
  expect(await laptop.json('ls')).toHaveLength(2);
  await laptop.must('clean', 'devbox', '--older-than', '0', '--force');
  expect(await laptop.json('ls')).toMatchObject([{ name: 'running', alive: true }]);
});

test('config-edit starts from the template and checks the result, and a bad config stops every command', async () => {
  const { laptop } = await openLab();
  const edit = (script) => laptop.start(['config-edit'], { env: { EDITOR: laptop.fake('edit', script) } }).done;
  expect(await edit('grep -q "^# forward-agent = true" "$1"')).toMatchObject({ code: 0 });
  const refusal = { code: 1, stderr: expect.stringMatching(/config\.toml:\d+: .*did you mean transport/) };
  expect(await edit('echo "transprt = 1" >> "$1"')).toMatchObject(refusal);
  expect(await laptop.run('new', '-d', 'devbox')).toMatchObject(refusal);
});

test('the config names hosts and shapes sessions, and a file in the current directory counts only when named', async () => {
  const lab = await openLab();
  const text =
    '[host.box]\nsession-env-var = "JOB"\nenv = { A = "config", B = "config" }\n[host.box.connect]\ndestination = "devbox"';
  for (const name of ['config.toml', 'hawser.toml']) writeFile(lab.laptop.path(name), text);
  expect(await lab.laptop.json('connect', 'box', '--dry-run')).toMatchObject({
    route: expect.stringContaining('port 22'),
  });
  await lab.laptop.must('--config', 'hawser.toml', 'new', '-d', 'box:s', '-e', 'B=flag', '-c', 'echo $JOB $A $B');
  expect(await lab.laptop.must('tail', 'box:s')).toBe('s config flag\r\n');
});

test.each([
  ['bash', ['bash', '--norc'], 'source <(hawser completions bash)'],
  ['zsh', ['zsh', '-f'], 'autoload compinit; compinit -u; source <(hawser completions zsh)'],
  ['fish', ['fish', '--no-config'], 'hawser completions fish | source'],
])('%s completes commands, options, hosts, live sessions and files', async (_, shell, setUp) => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'devbox:working');
  writeFile(laptop.path('report.txt'), '');
  const pane = laptop.pane(shell, { cols: 120 });
  pane.line(`${setUp}; echo loaded | tr a-z A-Z`);
  await pane.see('LOADED');
  for (const [typed, completed] of [
    ['atta', 'attach'],
    ['attach --rea', '--read-only'],
    ['ls dire', 'ls direct'],
    ['attach devbox:w', 'attach devbox:working'],
    ['kill dev', 'kill devbox:working'],
    ['send repo', 'report.txt'],
  ]) {
    pane.type(`hawser ${typed}`);
    // A Tab gives a host little time to answer, so on a busy machine it may take another.
    await until(() => {
      pane.keys('Tab');
      return pane.see(completed, 3000).catch(() => false);
    }, pane.screen.bind(pane));
    pane.keys('C-u');
  }
});

test('elvish and PowerShell get scripts that ask the same command', async () => {
  const { laptop } = await openLab();
  for (const shell of ['elvish', 'powershell'])
    expect(await laptop.must('completions', shell)).toContain('hawser complete');
  expect((await laptop.run('completions', 'cmd')).code).toBe(2);
});

test('every command has help with examples, and the man page and the docs have every option and key', async () => {
  const { laptop } = await openLab();
  const [manual, commandsPage, configPage] = ['dist/hawser.1', 'docs/commands.md', 'docs/config.md'].map((file) =>
    fs.readFileSync(join(ROOT, file), 'utf8').replaceAll('\\-', '-'),
  );
  const commands = (await laptop.must('complete', '--', ''))
    .trim()
    .split('\n')
    .filter((name) => name !== 'help');
  expect(commands.length).toBeGreaterThan(25);
  for (const name of commands) {
    const help = await laptop.must(name, '--help');
    expect(help).toMatch(/\nExamples:\n/);
    for (const word of [name, ...help.match(/(?<=^ {2}(-\w, )?)--[\w-]+/gm).filter((option) => option !== '--help')]) {
      expect([word, manual.includes(word), commandsPage.includes(word.replace(/^--(no-)?/, ''))]).toEqual([
        word,
        true,
        true,
      ]);
    }
  }
  for (const key of Object.keys({ ...SESSION_KEYS, ...CONNECT_KEYS }).map(spelling))
    expect([key, manual.includes(key), configPage.includes(`\`${key}\``)]).toEqual([key, true, true]);
});
