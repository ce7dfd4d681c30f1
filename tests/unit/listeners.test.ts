import { expect, test } from 'vitest';
import { parseLsof, parseSocketTable } from '../../remote/supervisor/listeners';

test.each([
  ['00000000:0BB8', '0A', '127.0.0.1'],
  ['0200007F:0BB8', '0A', '127.0.0.2'],
  ['00000000000000000000000000000000:0BB8', '0A', '::1'],
  ['0000000000000000FFFF00000100007F:0BB8', '0A', '::ffff:7f00:1'],
  ['0100007F:0BB8', '01', undefined],
])("the kernel's %s in state %s is dialled at %s", (local, state, address) => {
  const table = `  sl  local_address rem_address   st\n   0: ${local} 0:0 ${state} 0:0 00:0 0 1000 0 77 1\n`;
  expect(parseSocketTable(table)).toEqual(address ? [['socket:[77]', { port: 3000, address }]] : []);
});

test("lsof's listeners are read with their processes", () => {
  expect(parseLsof('p7\nf3\ntIPv4\nn*:3000\nf4\ntIPv6\nn*:3001\np8\nf5\ntIPv6\nn[::1]:80\n')).toEqual([
    [7, { port: 3000, address: '127.0.0.1' }],
    [7, { port: 3001, address: '::1' }],
    [8, { port: 80, address: '::1' }],
  ]);
});
