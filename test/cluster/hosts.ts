import { renameSync, writeFileSync } from 'node:fs';
import type { Json } from './api.ts';
import type { Pod } from './pod.ts';

/** Stands in for the cluster's DNS. A headless Service's name gives its ready pods. */
export function writeHosts(pod: Pod, services: Json[], readyPodsOf: (service: Json) => Pod[]): void {
  const lines = services.flatMap((service) => {
    const { name, namespace } = service.metadata;
    const { clusterIP } = service.spec;
    const names = ['', '.svc', '.svc.cluster.local'].map((domain) => `${name}.${namespace}${domain}`);
    if (namespace === pod.namespace) names.push(name);
    const addresses = clusterIP === 'None' ? readyPodsOf(service).map(({ ip }) => ip) : [clusterIP];
    return addresses.map((address) => `${address} ${names.join(' ')}\n`);
  });
  writeFileSync(`${pod.hostsFile}.new`, [`${pod.address} ${pod.hostname} localhost\n`, ...lines].join(''));
  renameSync(`${pod.hostsFile}.new`, pod.hostsFile);
}
