import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { writeFile } from './lab';

/**
 * Has the laptop log in as an ordinary user, through PAM with its limits and variables. The account and the files
 * in /etc exist only in sshd's own mount namespace. Returns the function that rewrites one of them. Needs root.
 */
export async function withOrdinaryUser(lab) {
  const files = {
    passwd: `${fs.readFileSync('/etc/passwd', 'utf8')}pat:x:4321:4321::${lab.hostHome}:/bin/bash\n`,
    shadow: 'pat:*:19000:0:99999:7:::\n',
    group: 'root:x:0:\ntty:x:5:\npat:x:4321:\n',
    environment: '',
    'security/limits.conf': 'pat hard nofile 2000\npat soft nofile 700\n',
    'pam.d/sshd': `${['auth', 'account'].map((kind) => `${kind} required pam_permit.so\n`).join('')}session required pam_limits.so\nsession required pam_env.so\n`,
  };
  const rewrite = (name, text) => writeFile(join(lab.dir, 'etc', name), text, 0o644);
  const mounts = Object.entries(files).map(([name, text]) => `mount --bind ${rewrite(name, text)} /etc/${name}`);
  lab.sshd.wrapper = await lab.namespaces(['-m'], mounts.join('\n'));
  lab.sshd.options = ['UsePAM yes'];
  fs.chmodSync(lab.dir, 0o755);
  execFileSync('chown', ['-R', '4321:4321', lab.hostHome]);
  lab.configureSsh('User pat');
  return rewrite;
}
