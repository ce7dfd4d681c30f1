import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';

function linuxProcesses() {
  return readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => {
      try {
        const read = (file) => readFileSync(`/proc/${pid}/${file}`, 'utf8').replaceAll('\0', ' ');
        return [{ pid: Number(pid), command: read('cmdline').trim(), environment: read('environ') }];
      } catch {
        return [];
      }
    });
}

function bsdProcesses() {
  return execFileSync('ps', ['-axEww', '-o', 'pid=,command='], { encoding: 'utf8', maxBuffer: 2 ** 26 })
    .trim()
    .split('\n')
    .map((line) => ({
      pid: Number.parseInt(line, 10),
      command: line.replace(/^\s*\d+ | \w+=.*/g, ''),
      environment: `${line} `,
    }));
}

/** The processes that a lab started, however far they have wandered: all carry its mark in their environment. */
export function processesMarked(mark) {
  return (process.platform === 'linux' ? linuxProcesses() : bsdProcesses()).filter(({ environment }) =>
    environment.includes(`HAWSER_LAB=${mark}`),
  );
}

export function signal(pid, name) {
  try {
    return process.kill(pid, name);
  } catch {
    return false;
  }
}

export function isAlive(pid) {
  try {
    return !execFileSync('ps', ['-o', 'state=', '-p', String(pid)], { encoding: 'utf8' }).startsWith('Z');
  } catch {
    return false;
  }
}

/** Memory that belongs to this process alone, in bytes. Linux only. */
export function privateBytes(pid) {
  return Number(/^RssAnon:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024;
}

export function descriptorCount(pid) {
  return readdirSync(`/proc/${pid}/fd`).length;
}
