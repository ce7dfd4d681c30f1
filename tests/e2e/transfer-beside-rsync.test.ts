// Random trees are sent, changed and sent again, by hawser and by rsync -a.
import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { openLab, signal, until } from '../lab';
import { changeTree, differences } from '../lab/random-trees';
import { seededRandom } from '../lab/until';

const DISTURBANCES = ['none', 'SIGINT', 'SIGKILL', 'courier killed', 'link cut', 'two at once', 'stopped'];

test('the trees end equal, or the exit code is not 0 and the file is named', async () => {
  const lab = await openLab();
  const { laptop, link } = lab;
  await laptop.must('connect', 'devbox');
  const [seed] = fc.sample(fc.nat(), 1);
  const random = seededRandom(seed);
  let succeeded = 0;
  for (const [index, direction] of ['send', 'receive'].entries()) {
    const [from, to] = direction === 'send' ? [laptop.home, lab.hostHome] : [lab.hostHome, laptop.home];
    const [source, ours, theirs] = [`${from}/t${index}`, `${to}/in/t${index}`, `${lab.dir}/rsync/t${index}`];
    const args =
      direction === 'send'
        ? ['send', '-r', `t${index}`, '--to', 'devbox:in']
        : ['receive', '-r', '--from', `devbox:t${index}`, 'in'];
    const start = () => laptop.start([...args, '--overwrite']);
    for (const disturbance of DISTURBANCES) {
      changeTree(source, random);
      execFileSync('rsync', ['-a', '--checksum', '--force', '--modify-window=-1', source, `${lab.dir}/rsync/`]);
      link.reshape({ bitsPerSecond: 100e6, roundTripMs: 2 });
      const passed = () => link.up.bytes + link.down.bytes;
      const [first, mark] = [start(), passed() + 10_000 + random() * 1e6];
      let last = disturbance === 'two at once' ? start() : first;
      await until(() => passed() > mark || first.code !== undefined);
      if (disturbance.startsWith('SIG')) signal(first.pid, disturbance);
      if (disturbance === 'link cut') link.reset();
      if (disturbance === 'courier killed')
        for (const { pid } of lab.hostProcesses('courier.cjs')) signal(pid, 'SIGKILL');
      if (disturbance === 'stopped') signal(first.pid, 'SIGSTOP');
      link.reshape({});
      if (/SIG|killed|stopped/.test(disturbance)) {
        if (disturbance !== 'stopped')
          await until(() => first.code !== undefined && lab.hostProcesses('courier.cjs').length === 0);
        last = start();
      }
      await last.done;
      signal(first.pid, 'SIGCONT');
      await first.done;
      const runs = disturbance === 'two at once' || disturbance === 'stopped' ? [first, last] : [last];
      for (const { code, stderr } of runs) {
        const unnamed = differences(ours, theirs).filter(
          (name) => code === 0 || !stderr.includes(`t${index}${name}: `),
        );
        expect({ seed, direction, disturbance, unnamed, stderr }).toMatchObject({ unnamed: [] });
        if (code === 0) succeeded++;
      }
      // rsync puts a file where a directory was, and hawser names it. The next round starts from equal trees.
      for (const name of differences(ours, theirs)) expect(runs[0].stderr).toMatch(/is in the way/, name);
      execFileSync('rsync', ['-a', '--checksum', '--force', '--modify-window=-1', `${theirs}/`, ours]);
    }
  }
  expect(succeeded).toBeGreaterThan(DISTURBANCES.length);
}, 180_000);
