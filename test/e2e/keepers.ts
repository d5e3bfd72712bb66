import { MANAGED_KEEPER_LABEL } from '../../src/operator/sidecar-of.ts';
import { clientOf, type Fleet } from './fleet.ts';

export const isKept = ({ Kept }) => Kept?.status === 'True';

export function keepersOf({ cluster, namespace }: Fleet) {
  return cluster.pods('', namespace).filter(({ object }) => object.metadata.labels?.[MANAGED_KEEPER_LABEL]);
}

export async function workloadsOf({ cluster, namespace }: Fleet) {
  const lists = ['deployments', 'statefulsets'].map((kind) => cluster.list(kind, namespace, MANAGED_KEEPER_LABEL));
  return (await Promise.all(lists)).flat();
}

/** Waits until the namespace has one keeper of the operator's, and that serves just these tables. */
export function keeperOf(fleet: Fleet, tables: string[]) {
  return fleet.until(`one keeper of ${tables}`, async () => {
    const [keeper, ...others] = keepersOf(fleet);
    const served = Object.entries((await clientOf(keeper).status()).tables).flatMap(([name, { serving }]) =>
      serving ? name : [],
    );
    const isAlone = others.length === 0 && (await workloadsOf(fleet)).length === 1;
    return isAlone && String(served.sort()) === String(tables.toSorted()) && keeper;
  });
}
