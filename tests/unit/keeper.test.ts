import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Activity, classifiers } from '../../remote/keeper/classifiers';
import { Input } from '../../remote/keeper/input';
import { membersOf } from '../../remote/keeper/termination';
import { usableLocale } from '../../remote/starter/terminal-environment';
import { Records } from '../../remote/state/records';
import { Log, MAX_LOG_BYTES } from '../../src/state/log';
import { Places } from '../../src/state/paths';
import { pause } from '../lab/until';

function scratch() {
  const directory = fs.mkdtempSync(join(tmpdir(), 'hawser-'));
  onTestFinished(() => fs.rmSync(directory, { recursive: true }));
  return directory;
}

describe('the claude classifier', () => {
  const reads = (sizes, gaps) => {
    let at = 0;
    return sizes.map((bytes, index) => {
      at += gaps[index] ?? gaps;
      return { at, bytes };
    });
  };
  const times = (count, ...sizes) => Array.from({ length: count }, (_, index) => sizes[index % sizes.length]);

  test.each([
    ['one large read', reads([4096], 1), 'tool_use'],
    ['a large read that is six reads back', reads([4096, ...times(5, 200)], 10), 'streaming'],
    ['under three reads', reads([2000, 2000], 500), 'thinking'],
    ['a pause and then a burst', reads([10, 10, 1025], [0, 10, 201]), 'tool_use'],
    ['a pause that is just too short', reads([10, 10, 1025], [0, 10, 200]), 'thinking'],
    ['a spinner', reads(times(10, 110, 115), 100), 'thinking'],
    ['the same sizes, too fast for a spinner', reads(times(10, 110, 115), 10), 'streaming'],
    ['small reads that vary', reads(times(10, 5, 150), 50), 'streaming'],
    ['large reads that come slowly', reads(times(10, 500), 250), 'thinking'],
    ['small even reads', reads(times(10, 10), 10), 'thinking'],
  ])('takes %s for what it is', (_, history, state) => {
    expect(classifiers.claude(history)).toBe(state);
  });
});

test('a state must last the debounce time, and idle comes at the threshold without being asked twice', () => {
  const activity = new Activity({ classifier: 'simple', idleThresholdMs: 3000, debounceMs: 200 }, 0);
  const at = (time) => [activity.advance(time), activity.state];
  expect([at(0), at(200)]).toEqual([
    [200, 'idle'],
    [3000, 'active'],
  ]);
  activity.record(1000, 1);
  expect([at(3000), at(4000)]).toEqual([
    [4000, 'active'],
    [undefined, 'idle'],
  ]);
  activity.record(5000, 1);
  expect([at(5000), activity.resting]).toEqual([[5200, 'idle'], false]);

  const none = new Activity({ classifier: 'none', idleThresholdMs: 3000, debounceMs: 0 }, 0);
  none.record(1, 9000);
  expect([none.advance(2), none.state]).toEqual([undefined, 'idle']);
});

describe("a session's processes", () => {
  const entry = (pid, parent, session, started = 'then') => ({ pid, parent, group: pid, session, started });
  const leader = { pid: 10, started: 'then' };
  const pids = (table, known = []) => membersOf(table, leader, known, (pid) => pid === 14).map(({ pid }) => pid);

  test('are its members, orphans too, and their descendants, but not a daemon of hawser', () => {
    expect(
      pids([
        entry(10, 1, 10),
        entry(11, 1, 10),
        entry(12, 11, 12),
        entry(13, 12, 12),
        entry(14, 10, 14),
        entry(15, 14, 15),
        entry(16, 1, 16),
      ]),
    ).toEqual([10, 11, 12, 13]);
  });

  test('are found by terminal on macOS, but only while the leader has that terminal', () => {
    const onTerminal = (pid, group = pid) => ({ pid, parent: 1, group, terminal: 'ttys001', started: 'then' });
    expect(pids([onTerminal(10), onTerminal(11)])).toEqual([10, 11]);
    expect(pids([onTerminal(20), onTerminal(21), { ...onTerminal(11, 10), terminal: undefined }])).toEqual([11]);
  });

  test('never include a reused pid', () => {
    expect(
      pids([entry(10, 1, 10, 'later'), entry(20, 10, 10), entry(12, 1, 12, 'later')], [entry(12, 11, 12)]),
    ).toEqual([]);
  });
});

test('input for a program that does not read waits without spinning', async () => {
  let [tries, taking] = [0, false];
  const input = new Input((bytes) => (++tries && taking ? bytes.length : 0));
  expect(input.write(Buffer.alloc(100_000))).toBe(false);
  await pause(300);
  expect(tries).toBeLessThan(100);
  taking = true;
  await new Promise((resolve) => input.once('drain', resolve));
});

test('a locale that the host lacks becomes a UTF-8 one that it has', () => {
  const env = { LANG: 'de_DE.UTF-8', LC_CTYPE: 'UTF-8', LC_TIME: 'en_GB.UTF-8', PATH: '/' };
  expect(usableLocale(env, ['C', 'en_GB.utf8'])).toEqual({
    LANG: 'en_GB.utf8',
    LC_CTYPE: 'en_GB.utf8',
    LC_TIME: 'en_GB.UTF-8',
  });
});

test('a log stays bounded and cannot be forged by what it quotes', () => {
  const directory = scratch();
  const log = new Log(() => join(directory, 'log'));
  for (let line = 0; line < 4000; line++) log.info(`a\nb${'x'.repeat(5000)}`);
  const sizes = fs.readdirSync(directory).map((name) => fs.statSync(join(directory, name)).size);
  expect([sizes.length, Math.max(...sizes) < MAX_LOG_BYTES + 2000]).toEqual([2, true]);
  expect(fs.readFileSync(join(directory, 'log'), 'utf8')).not.toContain('\nb');
});

test('records and remains of format 1 open, and fields from later versions are kept', () => {
  const directory = scratch();
  const id = '0123456789ab';
  const record = `{"format":1,"id":"${id}","name":"w","keeper":{"pid":7,"birthmark":"b 1"},"bundle":"0","version":"0.1.0","createdAt":1,"pid":8,"command":"sh","cwd":"/","size":{"cols":80,"rows":24},"restarts":0,"ending":{"at":2,"code":3},"later":true}`;
  fs.mkdirSync(join(directory, 'sessions'));
  fs.writeFileSync(join(directory, `sessions/${id}.json`), record);
  fs.writeFileSync(join(directory, `sessions/${id}.remains`), '{"format":1,"paintingBytes":2,"ringStart":5}\nppring');
  const records = new Records(new Places(directory));
  expect(records.readRemains(id)).toEqual({ painting: Buffer.from('pp'), ring: Buffer.from('ring'), ringStart: 5 });
  records.hide(id, true);
  expect(records.all()).toEqual([{ ...JSON.parse(record), hidden: true }]);
});
