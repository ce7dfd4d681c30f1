import { expect, test } from 'vitest';
import { afterMiss } from '../../local/tunnel/nodes';
import { chooseDirectory } from '../../src/state/machine';

const owner = { format: 1, name: 'old', system: 's', boot: 'b', container: 'c', cards: ['card'] };
const idle = () => ({ sessions: 0, sockets: 0 });

test.each([
  ['the same machine', {}, '@old'],
  ['a rename', { name: 'new' }, '@old'],
  ['a reboot', { boot: 'later' }, '@old'],
  ['a rename and a reboot', { name: 'new', boot: 'later' }, '@old'],
  ['a sandbox that hides the machine id', { system: '', container: 'other' }, '@old'],
  ['a restarted container', { container: 'other', cards: [] }, '@old'],
  ['a container on the same kernel', { name: 'new', container: 'other', cards: [] }, '@new'],
  ['a node made from the same image', { name: 'new', boot: 'other', cards: ['other'] }, '@new'],
  ['another machine', { name: 'new', system: 'other', boot: 'other' }, '@new'],
  ['another machine of the same name', { system: 'other', boot: 'other' }, expect.stringMatching(/^@old-\w{6}$/)],
])('%s gets the right directory', (_, change, expected) => {
  expect(chooseDirectory({ ...owner, ...change }, [{ name: '@old', owner }], idle)).toEqual(expected);
});

test.each([
  ['its name, if nothing runs', {}, '@new'],
  ['the one in which its processes listen', { '@old': [0, 1] }, '@old'],
  ['the one with its sessions', { '@old': [1, 3], '@new': [0, 1] }, '@old'],
  ['its name, if both have sessions', { '@old': [2, 5], '@new': [1, 3] }, '@new'],
  ["not the one with another machine's sessions", { '@old': [2, 0] }, '@new'],
])("of an older version's directories, a machine takes %s", (_, found, expected) => {
  const running = (name) => ({ sessions: found[name]?.[0] ?? 0, sockets: found[name]?.[1] ?? 0 });
  expect(chooseDirectory({ ...owner, name: 'new' }, [{ name: '@old' }, { name: '@new' }], running)).toBe(expected);
});

test.each([
  ["a host's tunnel tries again", [7, false, false, false], 'again'],
  ['it stays after the eighth', [8, false, false, false], 'stay'],
  ['it spends no code', [1, false, true, false], 'stay'],
  ["a node's tunnel asks for one", [1, true, true, false], 'again'],
  ['it reports every eighth', [16, true, false, false], 'fail'],
  ['it gives a silent node up', [8, true, false, true], 'stay'],
])('after a login to the wrong node, %s', (_, [misses, insists, neededPerson, silent], expected) => {
  expect(afterMiss(misses, insists, neededPerson, { silent })).toBe(expected);
});
