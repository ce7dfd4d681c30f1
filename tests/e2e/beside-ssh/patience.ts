// These rows spend their time waiting, so they run side by side.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { pause, until, writeFile } from '../../lab';
import { approveKeys, lockAgent, proxyCommand } from '../../lab/worlds';

const LINK = 'https://sso.example/sign-in';
const connections = (lab) => ({ connections: lab.link.connections });

export const PATIENCE = {
  'a ProxyCommand that prints a link and waits 20 s for the sign-in': {
    arrange: (lab) => {
      lab.proxy = proxyCommand(lab, `echo Open ${LINK} >&2; until [ -e ${lab.dir}/signed-in ]; do sleep 0.5; done`);
      return lab.proxy.line;
    },
    answers: [[LINK, (lab) => pause(20_000).then(() => writeFile(join(lab.dir, 'signed-in'), ''))]],
    observe: (lab) => ({ starts: lab.proxy.starts() }),
    outcome: { starts: 1 },
  },
  'a server that takes 25 s to approve': {
    arrange: (lab) => approveKeys(lab, `mkdir ${lab.dir}/asked && sleep 25`),
    observe: connections,
    outcome: { connections: 1 },
  },
  'a server that takes 20 s to greet': {
    arrange: (lab) => {
      lab.sshd.wrapper = ['sh', '-c', 'sleep 20; exec "$@"', 'sh'];
    },
    observe: connections,
    outcome: { connections: 1 },
  },
  'an agent that takes 8 s to unlock': {
    arrange: async (lab) => {
      await lab.laptop.startAgent(lab.key);
      lockAgent(lab, 8000);
      lab.identity = '/no/such';
    },
  },
  'a ControlMaster, and a .bashrc that takes 2 s': {
    ownHome: true,
    arrange: (lab) => {
      writeFile(lab.hostPath('.bashrc'), 'sleep 2\n');
      return `ControlMaster auto\nControlPath ${lab.dir}/master`;
    },
    ready: async (lab) => {
      lab.laptop.spawn(['ssh', '-F', lab.sshConfig, '-N', 'devbox']);
      await until(() => fs.existsSync(join(lab.dir, 'master')));
      writeFile(lab.sshd.authorizedKeys, '');
    },
    observe: (lab) => ({ logins: lab.sshd.logins }),
    outcome: { logins: 1 },
    transport: 'openssh',
  },
  'a silent server, and a ConnectTimeout': {
    arrange: (lab) => {
      lab.link.silence();
      return 'ConnectTimeout 2';
    },
    outcome: { loggedIn: false, code: 255 },
  },
};
