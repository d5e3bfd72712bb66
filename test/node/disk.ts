import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';
import { root, tempFolder } from '../support/folders.ts';
import { output } from '../support/processes.ts';
import { LAST_RELEASE, releaseCommand } from '../support/release.ts';
import { NODE_IP, POD_RANGE } from './addresses.ts';
import { followDockerfile, saveImages } from './image.ts';

export const IMAGE = { repository: 'images.test/dimtable', tag: 'checkout' };
/** Further tags of that repository: the last release, and a program that ends at once. */
export const TAGS = { released: 'released', crashing: 'crashing' };
/** For the jobs, and for every pod's sandbox. */
export const BUSYBOX_IMAGE = 'images.test/busybox:guest';

/** Debian's packages, the kubelet and kube-proxy, as `scripts/tools.sh node` unpacked them. */
const SYSTEM = join(root, '.local/tools/guest');
const BUSYBOX = join(SYSTEM, 'bin/busybox');
const MODULES = 'virtio_ring virtio virtio_pci_legacy_dev virtio_pci_modern_dev virtio_pci virtio_console virtio_blk';

const KUBELET = {
  apiVersion: 'kubelet.config.k8s.io/v1beta1',
  kind: 'KubeletConfiguration',
  authentication: { anonymous: { enabled: true }, webhook: { enabled: false } },
  authorization: { mode: 'AlwaysAllow' },
  cgroupDriver: 'cgroupfs',
  resolvConf: '',
  runtimeRequestTimeout: '10m',
  // How often an emptyDir is measured, which an eviction waits for. The default is a minute.
  volumeStatsAggPeriod: '20s',
};

const CONTAINERD = `version = 2
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "${BUSYBOX_IMAGE}"
cni = { bin_dir = "/usr/lib/cni" }
`;

const ipam = { type: 'host-local', subnet: POD_RANGE, routes: [{ dst: '0.0.0.0/0' }] };
const NETWORK = { cniVersion: '1.0.0', name: 'pods', plugins: [{ type: 'bridge', isGateway: true, ipam }] };

export interface BootFiles {
  kernel: string;
  initramfs: string;
  disk: string;
}

const guestFile = (name: string) => fs.readFileSync(join(import.meta.dirname, 'guest', name));

function write(folder: string, files: Record<string, string | Buffer>): void {
  for (const [path, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(folder, path)), { recursive: true });
    fs.writeFileSync(join(folder, path), content, { mode: 0o755 });
  }
}

function link(folder: string, names: string[], target: string): void {
  fs.mkdirSync(folder, { recursive: true });
  for (const name of names) fs.symlinkSync(target, join(folder, name));
}

/** Makes what QEMU boots. The guest reaches the host's `ports` at its own address. */
export async function makeBootFiles(kubeconfig: string, ports: number[]): Promise<BootFiles> {
  const [work, files] = [tempFolder('boot'), tempFolder('guest')];
  await output('cp', ['--archive', `${SYSTEM}/.`, files]);
  const [release] = fs.readdirSync(join(files, 'lib/modules'));
  await finishSystem(files, release);
  await addImages(files);
  const agent = {
    entryPoints: [join(import.meta.dirname, 'guest/agent.ts')],
    outfile: join(files, 'etc/node/agent.mjs'),
  };
  await build({ ...agent, bundle: true, platform: 'node', format: 'esm' });
  write(files, {
    init: guestFile('init.sh'),
    'etc/node/settings': `NODE_IP=${NODE_IP} HOST_PORTS='${ports.join(' ')}' NODE='/opt/image${process.execPath}'\n`,
    'etc/node/kubeconfig': kubeconfig,
    'etc/node/kubelet.json': JSON.stringify(KUBELET),
    'etc/containerd/config.toml': CONTAINERD,
    'etc/cni/net.d/pods.conflist': JSON.stringify(NETWORK),
  });
  const [initramfs, disk] = [join(work, 'initramfs'), join(work, 'disk')];
  await output('mke2fs', ['-q', '-t', 'ext4', '-O', '^has_journal', '-d', files, disk, '16G']);
  fs.rmSync(files, { recursive: true });
  await makeInitramfs(initramfs);
  return { kernel: join(SYSTEM, `boot/vmlinuz-${release}`), initramfs, disk };
}

/** Does what the packages' own scripts would have done at an install. */
async function finishSystem(files: string, release: string): Promise<void> {
  const libraries = ['lib', 'usr/lib'].map((folder) => join(SYSTEM, folder, 'x86_64-linux-gnu'));
  const depmod = ['--library-path', libraries.join(':'), '--argv0', 'depmod', join(SYSTEM, 'bin/kmod')];
  await output(join(libraries[0], 'ld-linux-x86-64.so.2'), [...depmod, '--basedir', files, release]);
  const iptables = ['iptables', 'iptables-save', 'iptables-restore'];
  link(join(files, 'usr/sbin'), iptables, 'xtables-legacy-multi');
  link(join(files, 'busybox'), await applets(), '/bin/busybox');
  link(join(files, 'bin'), ['sh'], 'busybox');
  link(join(files, 'var'), ['run'], '/run');
  fs.mkdirSync(join(files, 'dev'));
  write(files, {
    'etc/passwd': 'root:x:0:0::/:/bin/sh\n',
    'etc/hosts': '127.0.0.1 localhost\n',
    'etc/machine-id': `${'1'.repeat(32)}\n`,
  });
}

async function applets(): Promise<string[]> {
  return (await output(BUSYBOX, ['--list'])).split('\n').filter((name) => name && name !== 'busybox');
}

async function addImages(files: string): Promise<void> {
  fs.mkdirSync(join(files, 'images'));
  const dimtable = await followDockerfile();
  // The agent runs on the image's Node.
  fs.cpSync(dimtable.folder, join(files, 'opt/image'), { recursive: true, verbatimSymlinks: true });
  const folder = tempFolder('busybox');
  write(folder, { 'bin/busybox': fs.readFileSync(BUSYBOX) });
  link(join(folder, 'bin'), await applets(), 'busybox');
  const config = { Env: ['PATH=/bin'], Cmd: ['sleep', '1000000'] };
  const released = tempFolder('released');
  fs.cpSync(dirname(await releaseCommand(LAST_RELEASE)), join(released, 'app'), { recursive: true });
  await output('chmod', ['-R', 'a+rX', released, folder]);
  const tagged = (tag: string) => `${IMAGE.repository}:${tag}`;
  const images = {
    [BUSYBOX_IMAGE]: { folders: [folder], config },
    [tagged(IMAGE.tag)]: { folders: [dimtable.folder], config: dimtable.config },
    [tagged(TAGS.released)]: { folders: [dimtable.folder, released], config: dimtable.config },
    [tagged(TAGS.crashing)]: { folders: [folder], config: { ...dimtable.config, Entrypoint: ['/bin/false'] } },
  };
  await saveImages(images, join(files, 'images/all.tar'));
}

async function makeInitramfs(archive: string): Promise<void> {
  const cwd = tempFolder('initramfs');
  write(cwd, { init: guestFile('initramfs.sh'), 'bin/busybox': fs.readFileSync(BUSYBOX) });
  for (const folder of ['dev', 'root']) fs.mkdirSync(join(cwd, folder));
  // Numbered, since each needs those before it.
  for (const [index, name] of MODULES.split(' ').entries()) {
    const [module] = fs.globSync(`lib/modules/*/kernel/drivers/**/${name}.ko`, { cwd: SYSTEM });
    write(cwd, { [`modules/${index}-${name}.ko`]: fs.readFileSync(join(SYSTEM, module)) });
  }
  const input = fs.readdirSync(cwd, { recursive: true }).toSorted().join('\n');
  await output(BUSYBOX, ['cpio', '-o', '-H', 'newc', '-F', archive], { cwd, input });
}
