import { execFileSync } from 'node:child_process';
import { createHmac } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { writeFile } from './lab';

export const PASSWORD = 'correct horse 9';
const TOKEN_SECRET = Buffer.from('a secret for the lab');

/** The one-time code with that number (RFC 4226). */
export function oneTimeCode(counter) {
  const digest = createHmac('sha1', TOKEN_SECRET)
    .update(Buffer.of(0, 0, 0, 0, 0, 0, 0, counter))
    .digest();
  return String((digest.readUInt32BE(digest[19] & 15) & 0x7fffffff) % 1e6).padStart(6, '0');
}

/** Gives the host's account a password and a token. They exist only in sshd's own mount namespace. Needs root. */
export async function withPasswords(lab, pamModule = 'pam_unix.so') {
  const hash = execFileSync('openssl', ['passwd', '-6', '-stdin'], { input: PASSWORD, encoding: 'utf8' }).trim();
  const shadow = writeFile(join(lab.dir, 'shadow'), `root:${hash}:19000:0:99999:7:::\n`, 0o600);
  const tokens = writeFile(join(lab.dir, 'tokens/users'), `HOTP root - ${TOKEN_SECRET.toString('hex')}\n`, 0o600);
  const auth = pamModule === 'pam_oath.so' ? `pam_oath.so usersfile=${tokens} window=10` : `${pamModule} nodelay`;
  writeFile(
    join(lab.dir, 'pam.d/sshd'),
    `auth required ${auth}\naccount required pam_permit.so\nsession required pam_permit.so\n`,
  );
  lab.sshd.wrapper = await lab.namespaces(
    ['-m'],
    `mount --bind ${shadow} /etc/shadow; mount --bind ${lab.dir}/pam.d /etc/pam.d`,
  );
}

/** Whether the text is in any file of the lab, or in any argument list or environment of its processes. */
export function leaks(lab, secret) {
  const inFiles = fs
    .readdirSync(lab.dir, { recursive: true })
    .map((name) => join(lab.dir, name))
    .filter(
      (path) => fs.lstatSync(path, { throwIfNoEntry: false })?.isFile() && fs.readFileSync(path).includes(secret),
    );
  const inProcesses = [...lab.laptop.processes(), ...lab.hostProcesses()].filter(({ command, environment }) =>
    (command + environment).includes(secret),
  );
  return [...inFiles, ...inProcesses.map(({ command }) => command)];
}
