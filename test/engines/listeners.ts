import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import type { Cluster } from '../cluster/cluster.ts';

export interface Listener {
  container: string;
  /** As /proc/net has it: hexadecimal, with each group of four bytes reversed. */
  address: string;
  port: number;
}

const LISTENING = '0A';

/** 127.0.0.0/8, plain or mapped into IPv6, and ::1. */
export const isOnLoopback = (address: string) => /^((0{16}FFFF0000)?\w{6}7F|0{24}01000000)$/.test(address);

function socketsOf(pid: number): string[] {
  const attempt = (read) => {
    try {
      return read();
    } catch (error) {
      // The process has ended, or has closed that file.
      if (error.code === 'ENOENT' || error.code === 'ESRCH') return [];
      throw error;
    }
  };
  return attempt(() => readdirSync(`/proc/${pid}/fd`)).flatMap((fd) =>
    attempt(() => readlinkSync(`/proc/${pid}/fd/${fd}`)),
  );
}

/** The machine's listening TCP sockets, by the name that a process's link to each has. */
function listeningSockets(): Map<string, Omit<Listener, 'container'>> {
  const tables = readdirSync('/proc/net').filter((name) => /^tcp6?$/.test(name));
  const rows = tables.flatMap((name) => readFileSync(`/proc/net/${name}`, 'utf8').split('\n'));
  const listening = rows.map((row) => row.trim().split(/\s+/)).filter((fields) => fields[3] === LISTENING);
  return new Map(
    listening.map((fields) => {
      const [address, port] = fields[1].split(':');
      return [`socket:[${fields[9]}]`, { address, port: Number.parseInt(port, 16) }];
    }),
  );
}

/** Notes every port on which a container listens, five times a second. One that listens beyond loopback is killed. */
export function watchListeners(cluster: Cluster): () => Listener[] {
  const seen = new Map<string, Listener>();
  setInterval(() => {
    const listening = listeningSockets();
    for (const { spec, child } of cluster.pods('', '').flatMap((pod) => pod.containers)) {
      for (const socket of child?.running ? socketsOf(child.pid).filter((each) => listening.has(each)) : []) {
        const listener = { container: spec.name, ...listening.get(socket) };
        seen.set(socket, listener);
        if (!isOnLoopback(listener.address)) child.signal('SIGKILL');
      }
    }
  }, 200).unref();
  return () => [...seen.values()];
}
